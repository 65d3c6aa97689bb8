/* create_steps.h - the kinds of journal change, shared inside this folder. */
#ifndef EJ_CREATE_CREATE_STEPS_H
#define EJ_CREATE_CREATE_STEPS_H

#include "block/view.h"
#include "create/create.h"
#include "ext/contents.h"
#include "journal/image.h"

/* A change to a clean filesystem, as it is worked out in a view. */
struct ej_remaking {
	struct ej_image *image;
	struct ej_journal *old; /* taken from the image, so that its blocks can be freed */
	const char *journal_path;
	const struct ej_journal_request *request;
	struct ej_journal_outcome *outcome; /* has the sizes to aim for */
	struct ej_view *view;
	struct ej_volume *volume;
};

errcode_t ej_internal_change(struct ej_remaking *work);
errcode_t ej_external_change(struct ej_remaking *work);

/* Decides the blocks of a journal with the outcome's size, given the free runs. ENOSPC if none
 * fits. */
errcode_t ej_place_journal(ext2_filsys fs, const ej_runs *free_runs, uint64_t goal,
			   const struct ej_journal_outcome *size, struct ej_blockmap *map);
/* An empty journal's superblock, for the outcome's size. */
struct ej_jsb ej_new_jsb(const struct ej_journal_outcome *size, const uint8_t uuid[EJ_UUID_BYTES]);
/* Clears the fields that say where the journal is. */
void ej_super_unlink_journal(struct ext2_super_block *super);
/* Takes from the volume all that stands for a journal, and what depends on one. */
errcode_t ej_forget_journal(struct ej_volume *volume);
/* Makes the volume's changes the view's last batch. */
errcode_t ej_remaking_end_batch(struct ej_remaking *work, ej_batch **changes);

#endif
