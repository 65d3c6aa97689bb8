#include "create/seal.h"

#include "base/bytes.h"
#include "journal/share.h"

enum { AVB_FOOTER_BYTES = 64, MAGIC_BYTES = 8 };

static errcode_t has_magic(const struct ej_dev *dev, uint64_t offset, const char *magic,
			   size_t length, bool *found)
{
	uint8_t bytes[MAGIC_BYTES];

	if (*found || offset + length > dev->size)
		return 0;
	EJ_TRY(ej_dev_read(dev, offset, bytes, length));
	*found = !memcmp(bytes, magic, length);
	return 0;
}

static errcode_t has_hashes(const struct ej_image *image, bool *found)
{
	const struct ej_dev *dev = ej_image_own_dev(image);
	const uint64_t end = image->block_count * image->block_size;

	*found = false;
	if (dev->size < end + AVB_FOOTER_BYTES)
		return 0;
	/* veritysetup's header, at the end or where an image builder would round that to. */
	for (uint64_t unit = EJ_KIB; unit <= EJ_MIB; unit *= 2)
		EJ_TRY(has_magic(dev, ej_div_up(end, unit) * unit, "verity\0\0", 8, found));
	/* Android's two forms. */
	EJ_TRY(has_magic(dev, end, "\x01\xB0\x01\xB0", 4, found));
	return has_magic(dev, dev->size - AVB_FOOTER_BYTES, "AVBf", 4, found);
}

errcode_t ej_seal_find(const struct ej_image *image, struct ej_seal *seal)
{
	bool hashed;

	*seal = (struct ej_seal){ 0 };
	EJ_TRY(has_hashes(image, &hashed));
	if (hashed)
		*seal = (struct ej_seal){
			"verity", "a dm-verity tree follows the filesystem, and a change breaks "
				  "that seal; make the tree and its root hash anew"
		};
	else if (EJ_HAS_RO_COMPAT(&image->super, EXT4_FEATURE_RO_COMPAT_READONLY))
		*seal = (struct ej_seal){ "read-only",
					  "the filesystem is marked read-only, and a change breaks "
					  "that seal; renew any hash or signature of it" };
	else if (EJ_HAS_RO_COMPAT(&image->super, EXT4_FEATURE_RO_COMPAT_SHARED_BLOCKS))
		*seal = (struct ej_seal){
			"shared_blocks",
			"the filesystem is read-only because of shared_blocks, and a change breaks "
			"that seal; renew any hash or signature of it"
		};
	return 0;
}
