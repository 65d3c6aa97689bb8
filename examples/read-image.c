/*
 * Read a crashed image without changing it: its transactions, or one of its files.
 * usage: read-image IMAGE [PATH [TRANSACTION]]
 * Names are printed as they are. Escape them if the image is not your own.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include <ejournal.h>

static errcode_t list_transactions(ej_reader *reader)
{
	const ej_txn *each;
	errcode_t err;

	for (size_t i = 0; !(err = ej_reader_transaction(reader, i, &each)) && each; i++)
		printf("%" PRIu32 " %s, %" PRIu32 " blocks, at %" PRId64 "\n", ej_txn_id(each),
		       ej_txn_is_old(each) ? "old" : "live", ej_txn_blocks(each),
		       ej_txn_time(each));
	return err;
}

static errcode_t print_contents(ej_file *file)
{
	const int64_t mode = ej_file_stat(file, EJ_STAT_MODE);
	const char *name;
	char data[65536];
	errcode_t err = 0;
	size_t got;

	if (S_ISLNK(mode) && !(err = ej_file_readlink(file, &name)))
		puts(name);
	for (size_t i = 0; S_ISDIR(mode) && !(err = ej_file_readdir(file, i, &name, NULL)) && name;
	     i++)
		puts(name);
	for (uint64_t at = 0;
	     S_ISREG(mode) && !(err = ej_file_read(file, at, data, sizeof(data), &got)) && got;
	     at += got)
		fwrite(data, 1, got, stdout);
	return err;
}

static errcode_t describe(ej_file *file)
{
	const char *name;
	const void *value;
	size_t length;
	errcode_t err;

	fprintf(stderr, "mode %" PRIo64 ", %" PRId64 " bytes, modified at %" PRId64 "\n",
		(uint64_t)ej_file_stat(file, EJ_STAT_MODE), ej_file_stat(file, EJ_STAT_SIZE),
		ej_file_stat(file, EJ_STAT_MTIME));
	for (size_t i = 0; !(err = ej_file_xattr(file, i, &name, &value, &length)) && name; i++)
		fprintf(stderr, "%s=%.*s\n", name, (int)length, (const char *)value);
	return err;
}

int main(int argc, char **argv)
{
	ej_target *target = NULL;
	ej_reader *reader = NULL;
	ej_file *file = NULL;

	if (argc < 2 || argc > 4) {
		fputs("usage: read-image IMAGE [PATH [TRANSACTION]]\n", stderr);
		return 16;
	}

	errcode_t err = ej_target_new(argv[1], &target);
	if (!err)
		err = argc == 4 ? ej_reader_open_at(target, (uint32_t)strtoul(argv[3], NULL, 10),
						    &reader)
				: ej_reader_open(target, &reader);
	if (!err)
		err = argc == 2 ? list_transactions(reader)
				: ej_file_open(reader, argv[2], EJ_FILE_NOFOLLOW, &file);
	if (!err && file)
		err = describe(file);
	if (!err && file)
		err = print_contents(file);

	const char *doubt = file ? ej_file_doubt(file) : NULL;
	if (err || doubt)
		fprintf(stderr, "%s: %s\n", argv[1], err ? ej_strerror(err) : doubt);
	ej_file_close(file);
	ej_reader_close(reader);
	ej_target_free(target);
	return err ? 8 : doubt ? 4 : 0;
}
