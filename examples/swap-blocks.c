/* Exchange two blocks with one handle: a power cut leaves both old or both new. */
#include <stdio.h>
#include <stdlib.h>

#include <ejournal.h>

static errcode_t swap(ej_handle *handle, const uint64_t blocks[2], uint32_t size)
{
	void *data[2];
	errcode_t err = 0;

	/* A handle cannot be taken back, so all that can fail comes before the first change. */
	for (int i = 0; !err && i < 2; i++)
		err = ej_handle_get_write_access(handle, blocks[i], &data[i]);
	for (uint32_t at = 0; !err && at < size; at++) {
		unsigned char *first = (unsigned char *)data[0] + at;
		unsigned char *second = (unsigned char *)data[1] + at;
		const unsigned char kept = *first;

		*first = *second;
		*second = kept;
	}
	for (int i = 0; !err && i < 2; i++)
		err = ej_handle_mark_dirty(handle, blocks[i]);
	return err;
}

int main(int argc, char **argv)
{
	ej_target *target = NULL;
	ej_engine *engine = NULL;
	ej_handle *handle = NULL;

	if (argc != 4) {
		fputs("usage: swap-blocks IMAGE BLOCK BLOCK\n", stderr);
		return 16;
	}

	const uint64_t blocks[2] = { strtoull(argv[2], NULL, 10), strtoull(argv[3], NULL, 10) };
	errcode_t err = ej_target_new(argv[1], &target);
	if (!err)
		err = ej_engine_open(target, EJ_MODE_ORDERED, 0, &engine);
	if (!err)
		err = ej_handle_start(engine, 2, &handle);
	if (!err) {
		err = swap(handle, blocks, ej_engine_block_size(engine));
		ej_handle_stop(handle); /* an abort is reported by the close too */
	}

	const errcode_t closing = ej_engine_close(engine);
	ej_target_free(target);
	if (err || closing)
		fprintf(stderr, "%s: %s\n", argv[1], ej_strerror(closing ? closing : err));
	return err || closing ? 8 : 0;
}
