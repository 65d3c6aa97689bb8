/* image.h - an open filesystem image as it is at home, with its journal. */
#ifndef EJ_JOURNAL_IMAGE_H
#define EJ_JOURNAL_IMAGE_H

#include <limits.h>

#include "device/target.h"
#include "journal/journal.h"

struct ej_image {
	struct ej_dev *dev;
	struct ext2_super_block super; /* its geometry is checked, its checksum is not */
	uint32_t block_size;
	uint64_t block_count;
	struct ej_mmp *mmp;	/* see mmp.h; may be NULL */
	struct ej_share *share; /* see share.h; may be NULL */

	/* NULL if there is none, or it cannot be found. Unusable for replay after any error. */
	struct ej_journal *journal;
	errcode_t journal_error;
	char journal_fault[EJ_MESSAGE_MAX];
	bool journal_from_backup;  /* its inode is damaged */
	bool may_reclaim_journal;  /* see ej_target */
	bool journal_is_reclaimed; /* as yet only in memory */
};

/* Trouble with the journal does not fail this: see ej_image_need_journal(). */
errcode_t ej_image_open(const struct ej_target *target, enum ej_access access,
			struct ej_image **image_out);
/* The first half of that: no journal is looked for. Takes over `dev`, on failure too. */
errcode_t ej_image_from_device(struct ej_dev *dev, struct ej_image **image_out);
/* The second half. `journal_path` may be NULL. */
errcode_t ej_image_find_journal(struct ej_image *image, const char *journal_path,
				enum ej_access access);
/* Does not flush. Accepts NULL. */
errcode_t ej_image_close(struct ej_image *image);

/* Fails, with the cause, unless the image has a usable journal. */
errcode_t ej_image_need_journal(const struct ej_image *image);
/* The device of its external journal, or NULL. */
struct ej_dev *ej_image_journal_dev(const struct ej_image *image);
/* Where the external journal's part goes, of a copy or undo file that is called `path`. */
void ej_journal_companion_path(const char *path, char companion[PATH_MAX]);
/* EJ_ET_SHORT_IMAGE unless the device holds all of the filesystem with this superblock. */
errcode_t ej_image_check_size(const struct ej_image *image, const struct ext2_super_block *super);
/* Reads a reserved inode from its home. */
errcode_t ej_image_read_inode(const struct ej_image *image, uint32_t number,
			      struct ext2_inode *inode);
/* Seals and writes the superblock, in one atomic unit. Does not flush. */
errcode_t ej_image_write_super(struct ej_image *image, const struct ext2_super_block *super);
/* The block that holds the superblock, and where in it. */
uint64_t ej_super_home(uint32_t block_size);
uint32_t ej_super_offset(uint32_t block_size);

/* Opens the file of an external journal, and reads its ext superblock. */
errcode_t ej_external_journal_open(const char *path, enum ej_access access, uint32_t block_size,
				   struct ext2_super_block *super, struct ej_journal **journal);

#endif
