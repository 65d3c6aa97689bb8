/*
 * protect - has Linux protect a file.
 * usage: protect seal FILE       with fs-verity
 *        protect lock FOLDER     with a fixed key. If it has that key already, this unlocks it.
 */
#include <fcntl.h>
#include <linux/fscrypt.h>
#include <linux/fsverity.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>

static int seal(int fd)
{
	const struct fsverity_enable_arg request = { .version = 1,
						     .hash_algorithm = FS_VERITY_HASH_ALG_SHA256,
						     .block_size = 4096 };

	return ioctl(fd, FS_IOC_ENABLE_VERITY, &request);
}

static int lock(int fd)
{
	static union {
		struct fscrypt_add_key_arg request;
		char room[sizeof(struct fscrypt_add_key_arg) + FSCRYPT_MAX_KEY_SIZE];
	} key = { .request = { .key_spec.type = FSCRYPT_KEY_SPEC_TYPE_IDENTIFIER,
			       .raw_size = FSCRYPT_MAX_KEY_SIZE } };
	struct fscrypt_policy_v2 policy = { .version = FSCRYPT_POLICY_V2,
					    .contents_encryption_mode = FSCRYPT_MODE_AES_256_XTS,
					    .filenames_encryption_mode = FSCRYPT_MODE_AES_256_CTS };

	if (ioctl(fd, FS_IOC_ADD_ENCRYPTION_KEY, &key))
		return -1;
	memcpy(policy.master_key_identifier, key.request.key_spec.u.identifier,
	       sizeof(policy.master_key_identifier));
	return ioctl(fd, FS_IOC_SET_ENCRYPTION_POLICY, &policy);
}

int main(int argc, char **argv)
{
	if (argc != 3) {
		fputs("usage: protect seal FILE | lock FOLDER\n", stderr);
		return 2;
	}

	const int fd = open(argv[2], O_RDONLY);
	if (fd < 0 || (strcmp(argv[1], "seal") ? lock : seal)(fd)) {
		perror(argv[2]);
		return 1;
	}
	return 0;
}
