/*
 * Digests an image's files with libext2fs alone, to compare them with random-script's model.
 * usage: tree-digest IMAGE            prints each file's line, and then the digest
 *        tree-digest STATES IMAGE     exits 0 if the digest is in STATES, and not from before
 *                                     $EJOURNAL_DSYNCS dsyncs; a line there is "DSYNCS DIGEST"
 * Of a file named loose*, whose overwrites need not be atomic, only the alphabet is checked.
 */
#include <inttypes.h>
#include <limits.h>
#include <stdbool.h>
#include <sys/types.h>

#include <ext2fs/ext2fs.h>

enum { LINE_BYTES = 8192 };

struct walk {
	ext2_filsys fs;
	char path[PATH_MAX];
	uint64_t digest;
	bool verbose;
};

static void require(errcode_t err, const char *what)
{
	if (!err)
		return;
	printf("%s: error %ld\n", what, err);
	exit(2);
}

static uint64_t hash(const void *data, size_t length)
{
	unsigned char sum[EXT2FS_SHA512_LENGTH];
	uint64_t start;

	ext2fs_sha512(data, length, sum);
	memcpy(&start, sum, sizeof(start));
	return start;
}

static uint64_t hash_contents(const struct walk *walk, ext2_ino_t number, struct ext2_inode *inode)
{
	const size_t size = EXT2_I_SIZE(inode);
	const bool is_loose = LINUX_S_ISREG(inode->i_mode) && strstr(walk->path, "/loose");
	ext2_file_t file;

	if (ext2fs_is_fast_symlink(inode))
		return hash(inode->i_block, size);

	char *data = calloc(1, size + 1);
	require(!data, "memory");
	require(ext2fs_file_open(walk->fs, number, 0, &file), walk->path);
	require(ext2fs_file_read(file, data, (unsigned int)size, NULL), walk->path);
	ext2fs_file_close(file);
	for (size_t i = 0; is_loose && i < size; i++)
		require(data[i] && (data[i] < 'a' || data[i] > 'z'), "stale bytes");

	const uint64_t result = hash(data, is_loose ? 0 : size);
	free(data);
	return result;
}

static int add_attribute(char *name, char *value, size_t length, void *sum)
{
	if (!strncmp(name, "user.", 5))
		*(uint64_t *)sum += hash(name, strlen(name)) ^ hash(value, length);
	return 0;
}

static uint64_t hash_attributes(const struct walk *walk, ext2_ino_t number)
{
	struct ext2_xattr_handle *handle;
	uint64_t sum = 0;

	require(ext2fs_xattrs_open(walk->fs, number, &handle), walk->path);
	require(ext2fs_xattrs_read(handle), walk->path);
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
	char line[LINE_BYTES];

	(void)offset, (void)size, (void)block;
	if (entry->name[0] == '.' || (length == 10 && !memcmp(entry->name, "lost+found", 10)))
		return 0;
	snprintf(walk->path + end, sizeof(walk->path) - end, "/%.*s", length, entry->name);
	require(ext2fs_read_inode(walk->fs, entry->inode, &inode), walk->path);

	const bool is_directory = LINUX_S_ISDIR(inode.i_mode);
	snprintf(line, sizeof(line), "%s %o %u:%u %u %" PRIu64 " %" PRIx64 " %" PRIx64, walk->path,
		 inode.i_mode, inode_uid(inode), inode_gid(inode),
		 is_directory ? 0 : inode.i_links_count,
		 is_directory ? 0 : (uint64_t)EXT2_I_SIZE(&inode),
		 is_directory ? 0 : hash_contents(walk, entry->inode, &inode),
		 hash_attributes(walk, entry->inode));
	walk->digest += hash(line, strlen(line));
	if (walk->verbose)
		puts(line);
	if (is_directory)
		require(ext2fs_dir_iterate(walk->fs, entry->inode, 0, NULL, visit, walk),
			walk->path);
	walk->path[end] = '\0';
	return 0;
}

static bool is_allowed(const char *states, uint64_t digest)
{
	const char *dsyncs = getenv("EJOURNAL_DSYNCS");
	const uint64_t least = dsyncs ? strtoull(dsyncs, NULL, 10) : 0;
	FILE *file = fopen(states, "r");
	char line[LINE_BYTES];
	bool found = false;

	require(!file, states);
	while (!found && fgets(line, sizeof(line), file)) {
		char *rest;

		found = strtoull(line, &rest, 10) >= least && strtoull(rest, NULL, 16) == digest;
	}
	fclose(file);
	if (!found)
		printf("the files are in no state of the script after %" PRIu64 " dsyncs\n", least);
	return found;
}

int main(int argc, char **argv)
{
	struct walk walk = { .verbose = argc == 2 };

	require(argc < 2 || argc > 3, "usage");
	require(ext2fs_open(argv[argc - 1], EXT2_FLAG_64BITS, 0, 0, unix_io_manager, &walk.fs),
		argv[argc - 1]);
	require(ext2fs_dir_iterate(walk.fs, EXT2_ROOT_INO, 0, NULL, visit, &walk), "/");
	ext2fs_free(walk.fs);
	if (!walk.verbose)
		return !is_allowed(argv[1], walk.digest);
	printf("%" PRIx64 "\n", walk.digest);
	return 0;
}
