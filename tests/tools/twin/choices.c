#include "choices.h"

#include <inttypes.h>
#include <string.h>

uint64_t pick(struct game *game, uint64_t choices)
{
	return mix(game->state += 0x9E3779B97F4A7C15U) % choices;
}

bool one_in(struct game *game, uint64_t choices)
{
	return !pick(game, choices);
}

struct held pick_held(struct game *game, uint32_t type)
{
	const uint64_t first = pick(game, HELD);

	for (uint64_t i = first; i < first + HELD; i++) {
		const struct held held = game->held[i % HELD];

		if (held.type && (!type || held.type == type))
			return held;
	}
	return game->held[0];
}

int64_t pick_regular(struct game *game)
{
	return pick_held(game, one_in(game, 40) ? S_IFDIR : S_IFREG).file;
}

int64_t pick_directory(struct game *game)
{
	if (one_in(game, 5))
		return game->held[0].file;
	return pick_held(game, one_in(game, 50) ? S_IFREG : S_IFDIR).file;
}

/* The number comes first. Those of a crowd are mostly long, so that few fill a block. */
struct name name_of(struct game *game, uint64_t index)
{
	/* Letters in two cases, one of them also in two pieces, and bytes that are no UTF-8. */
	static const char *const letters[] = { "n\xC3\xA9", "N\xC3\x89", "ne\xCC\x81", "n\xFF" };
	const uint64_t variant =
		game->settings->fold && one_in(game, 2) ? pick(game, game->settings->fold) : 0;
	const uint64_t shape = mix(index + 1);
	const size_t padding = (index < FEW_NAMES) == (shape % 5 > 0) ? shape % 7 : 240 - shape % 9;
	struct name name = { 0 };

	memset(name.text + sprintf(name.text, "%" PRIu64 "%s", index, letters[variant]),
	       variant == 1 ? 'X' : 'x', padding);
	return name;
}

struct name pick_name(struct game *game)
{
	struct name name =
		name_of(game, pick(game, one_in(game, 6) ? FEW_NAMES + game->crowd : FEW_NAMES));
	const size_t length = strlen(name.text);

	if (one_in(game, 100))
		memset(name.text + length, 'y', 255 - length + pick(game, 2));
	return name;
}

uint64_t pick_length(struct game *game)
{
	const uint64_t block = game->settings->block;

	switch (pick(game, 8)) {
	case 0:
		return 1 + pick(game, game->settings->longest);
	case 1:
	case 2:
		return 1 + pick(game, 100);
	case 3:
	case 4:
		return (1 + pick(game, 8)) * block;
	default:
		return 1 + pick(game, 6 * block);
	}
}

/* Around the places where an indirect map gains a level, and the end of what is allowed. */
static uint64_t pick_far(struct game *game)
{
	const uint64_t block = game->settings->block, each = block / 4;
	const uint64_t borders[] = { 12 + each, 12 + 2 * each, 12 + each + each * each,
				     12 + each + 2 * each * each, game->settings->far / block };
	const uint64_t border = borders[pick(game, 5)] * block;

	return border > game->settings->far ? 0 : border + block - pick(game, 8 * block);
}

uint64_t pick_offset(struct game *game, int64_t file)
{
	const uint64_t block = game->settings->block, size = size_of(file);

	switch (pick(game, 12)) {
	case 0:
		return pick_far(game);
	case 1:
		return 0;
	case 2:
	case 3:
		return size;
	case 4:
	case 5:
		return pick(game, size + 1);
	case 6:
		return size - pick(game, (size < 4 * block ? size : 4 * block) + 1);
	case 7:
		return pick(game, 200);
	case 8:
	case 9:
		return pick(game, 64) * block;
	default:
		return pick(game, 64 * block);
	}
}

const void *pick_bytes(struct game *game, size_t length)
{
	static uint64_t words[MOST_BYTES / 8 + 1];
	const uint64_t start = pick(game, UINT64_MAX);

	for (size_t i = 0; i <= length / 8; i++)
		words[i] = (start + i * 0x9E3779B97F4A7C15U) | 0x0101010101010101U;
	return words;
}

uint64_t size_of(int64_t file)
{
	must((struct call){ GETATTR, .file = file });
	return S_ISREG(answer.status.st_mode) ? (uint64_t)answer.status.st_size : 0;
}

struct held hold(struct game *game, int64_t directory, const char *name)
{
	struct held *slot = &game->held[1 + pick(game, HELD - 1)];

	if (play(game->twin, (struct call){ LOOKUP, directory, .name = name }))
		return (struct held){ 0 };

	const int64_t file = answer.file;
	if (slot->type) {
		describe_file(game->twin, slot->file, "let go");
		play(game->twin, (struct call){ FORGET, .file = slot->file });
	}
	must((struct call){ GETATTR, .file = file });
	return *slot = (struct held){ file, answer.status.st_mode & S_IFMT };
}
