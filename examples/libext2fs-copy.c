/*
 * An ordinary libext2fs program, which copies standard input to a new file in the root directory.
 * One argument makes it crash-safe: ej_io_manager() in place of unix_io_manager.
 */
#include <stdio.h>
#include <sys/types.h>

#include <ejournal.h>
#include <ext2fs/ext2fs.h>

static errcode_t create(ext2_filsys fs, const char *name, ext2_ino_t *number)
{
	struct ext2_inode inode = { .i_mode = LINUX_S_IFREG | 0644, .i_links_count = 1 };
	errcode_t err = ext2fs_lookup(fs, EXT2_ROOT_INO, name, (int)strlen(name), NULL, number);

	if (err != EXT2_ET_FILE_NOT_FOUND)
		return err ? err : EXT2_ET_FILE_EXISTS;
	err = ext2fs_new_inode(fs, EXT2_ROOT_INO, inode.i_mode, NULL, number);
	if (err)
		return err;
	ext2fs_inode_alloc_stats2(fs, *number, 1, 0);
	err = ext2fs_write_new_inode(fs, *number, &inode);
	return err ? err : ext2fs_link(fs, EXT2_ROOT_INO, name, *number, EXT2_FT_REG_FILE);
}

static errcode_t fill(ext2_filsys fs, ext2_ino_t number)
{
	char buffer[65536];
	ext2_file_t file;
	errcode_t err = ext2fs_file_open(fs, number, EXT2_FILE_WRITE, &file);

	if (err)
		return err;
	for (size_t got; !err && (got = fread(buffer, 1, sizeof(buffer), stdin));)
		err = ext2fs_file_write(file, buffer, (unsigned int)got, NULL);

	const errcode_t closing = ext2fs_file_close(file);
	if (!err && ferror(stdin))
		err = EIO;
	return err ? err : closing;
}

int main(int argc, char **argv)
{
	ext2_filsys fs = NULL;
	ext2_ino_t number = 0;

	if (argc != 3) {
		fputs("usage: libext2fs-copy IMAGE NAME <CONTENTS\n", stderr);
		return 16;
	}

	errcode_t err =
		ext2fs_open(argv[1], EXT2_FLAG_RW | EXT2_FLAG_64BITS, 0, 0, ej_io_manager(), &fs);
	/* libext2fs does not keep quota right; ej_editor_open(), as in save-file.c, does. */
	if (!err && ext2fs_has_feature_quota(fs->super))
		err = EXT2_ET_RO_UNSUPP_FEATURE;
	if (!err)
		err = ext2fs_read_bitmaps(fs);
	if (!err)
		err = create(fs, argv[2], &number);
	if (!err)
		err = fill(fs, number);
	/* The close commits it all at once. Freeing the handle instead leaves no trace. */
	if (!err)
		err = ext2fs_close_free(&fs);
	if (err)
		fprintf(stderr, "%s: %s\n", argv[1], ej_strerror(err));
	if (fs)
		ext2fs_free(fs);
	return err ? 8 : 0;
}
