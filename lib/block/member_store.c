#include "block/member_store.h"

#include "base/bytes.h"

enum { PADDED_BLOCKS = 64 };

static errcode_t read_padded(const struct ej_member_store *member, uint64_t block, uint64_t count,
			     uint8_t *data, uint8_t *padded)
{
	const struct ej_window *window = &member->window;

	for (uint64_t done = 0, step; done < count; done += step) {
		step = ej_min(count - done, PADDED_BLOCKS);
		EJ_TRY(member->joined->read(member->joined, ej_window_at(window, block + done),
					    step, padded));
		ej_window_unpad(window, padded, step);
		memcpy(data + done * window->block_size, padded, step * window->block_size);
	}
	return 0;
}

static errcode_t read_blocks(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data)
{
	const struct ej_member_store *member = (struct ej_member_store *)store;
	const struct ej_window *window = &member->window;

	EJ_TRY(ej_check_inside(window->block_count, block, count));
	if (!ej_window_pads(window))
		return member->joined->read(member->joined, ej_window_at(window, block),
					    count * window->span, data);

	uint8_t *padded = malloc(ej_min(count + 1, PADDED_BLOCKS) * window->log_block_size);
	const errcode_t err = padded ? read_padded(member, block, count, data, padded) : ENOMEM;
	free(padded);
	return err;
}

static errcode_t write_block(struct ej_store *store, uint64_t block, const uint8_t *data)
{
	const struct ej_member_store *member = (struct ej_member_store *)store;
	const struct ej_window *window = &member->window;

	EJ_TRY(ej_check_inside(window->block_count, block, 1));

	uint8_t *padded = calloc(window->span, window->log_block_size);
	errcode_t err = padded ? 0 : ENOMEM;
	if (padded)
		memcpy(padded, data, window->block_size);
	for (size_t i = 0; !err && i < window->span; i++)
		err = member->joined->write(member->joined, ej_window_at(window, block) + i,
					    padded + i * window->log_block_size);
	free(padded);
	return err;
}

struct ej_member_store ej_member_store(struct ej_store *joined, struct ej_window window)
{
	return (struct ej_member_store){ .store = { window.block_size, read_blocks,
						    joined->write ? write_block : NULL, 0 },
					 .joined = joined,
					 .window = window };
}
