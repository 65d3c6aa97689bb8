/*
 * Prints what libext2fs alone can read of each file in an image, however damaged that is.
 * usage: file-facts IMAGE
 * A line has the path, the inode, and then all that only a change to that file may alter.
 */
#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#include <ext2fs/ext2fs.h>

enum { MOST_BYTES = 1 << 20, MOST_DEPTH = 6 };

struct walk {
	ext2_filsys fs;
	char path[PATH_MAX];
	int depth;
};

static uint32_t sum_contents(ext2_filsys fs, ext2_ino_t number, struct ext2_inode *inode)
{
	static unsigned char data[MOST_BYTES];
	unsigned int got = 0;
	ext2_file_t file;

	if (ext2fs_is_fast_symlink(inode))
		return ext2fs_crc32c_le(0, (unsigned char *)inode->i_block, sizeof(inode->i_block));
	if (ext2fs_file_open(fs, number, 0, &file))
		return 0;
	ext2fs_file_read(file, data, sizeof(data), &got);
	ext2fs_file_close(file);
	return ext2fs_crc32c_le(got, data, got < sizeof(data) ? got : sizeof(data));
}

static int add_attribute(char *name, char *value, size_t length, void *sum)
{
	if (strcmp(name, "system.data") != 0)
		*(uint32_t *)sum +=
			ext2fs_crc32c_le(ext2fs_crc32c_le(1, (unsigned char *)name, strlen(name)),
					 (unsigned char *)value, length);
	return 0;
}

static uint32_t sum_attributes(ext2_filsys fs, ext2_ino_t number)
{
	struct ext2_xattr_handle *handle;
	uint32_t sum = 0;

	if (ext2fs_xattrs_open(fs, number, &handle))
		return 0;
	if (!ext2fs_xattrs_read(handle))
		ext2fs_xattrs_iterate(handle, add_attribute, &sum);
	ext2fs_xattrs_close(&handle);
	return sum;
}

static int visit(struct ext2_dir_entry *entry, int offset, int size, char *block, void *context)
{
	struct walk *walk = context;
	const size_t end = strlen(walk->path);
	const int length = ext2fs_dirent_name_len(entry);
	struct ext2_inode inode;

	(void)offset, (void)size, (void)block;
	if ((length <= 2 && !memcmp(entry->name, "..", (size_t)length)) ||
	    ext2fs_read_inode(walk->fs, entry->inode, &inode))
		return 0;
	snprintf(walk->path + end, sizeof(walk->path) - end, "/%.*s", length, entry->name);
	for (char *at = walk->path + end; *at; at++)
		if (*at <= ' ')
			*at = '?';

	const bool is_directory = LINUX_S_ISDIR(inode.i_mode);
	printf("%s %u %o %u:%u %x %llu %x\n", walk->path, entry->inode, inode.i_mode,
	       inode_uid(inode), inode_gid(inode), sum_attributes(walk->fs, entry->inode),
	       is_directory ? 0 : EXT2_I_SIZE(&inode),
	       is_directory ? 0 : sum_contents(walk->fs, entry->inode, &inode));
	if (is_directory && walk->depth < MOST_DEPTH) {
		walk->depth++;
		ext2fs_dir_iterate(walk->fs, entry->inode, 0, NULL, visit, walk);
		walk->depth--;
	}
	walk->path[end] = '\0';
	return 0;
}

int main(int argc, char **argv)
{
	struct walk walk = { 0 };

	if (argc != 2 ||
	    ext2fs_open(argv[1], EXT2_FLAG_64BITS | EXT2_FLAG_IGNORE_CSUM_ERRORS | EXT2_FLAG_FORCE,
			0, 0, unix_io_manager, &walk.fs))
		return 2;
	ext2fs_dir_iterate(walk.fs, EXT2_ROOT_INO, 0, NULL, visit, &walk);
	ext2fs_free(walk.fs);
	return 0;
}
