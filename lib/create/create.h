/* create.h - adding, resizing and removing a journal. */
#ifndef EJ_CREATE_CREATE_H
#define EJ_CREATE_CREATE_H

#include "create/seal.h"
#include "device/target.h"

enum ej_journal_action { EJ_ACTION_ADD, EJ_ACTION_RESIZE, EJ_ACTION_REMOVE };

struct ej_journal_request {
	enum ej_journal_action action;
	uint64_t bytes; /* of the log; 0 for what mke2fs would choose */
	bool fast_commit;
	bool dry_run;
	bool overwrite; /* an external journal's file that holds something else */
};

struct ej_journal_outcome {
	bool changed; /* or in a dry run, would be */
	bool external;
	/* The journal afterwards; after a removal, the one that was removed. */
	uint32_t block_size;
	uint64_t blocks, fast_blocks;
	uint64_t pieces;
	uint64_t first_block;
	struct ej_seal broken_seal;
};

/* An external journal is the target's journal_path. */
errcode_t ej_change_journal(const struct ej_target *target,
			    const struct ej_journal_request *request,
			    struct ej_journal_outcome *outcome);

struct ej_format_request {
	uint64_t bytes;
	const char *type;	     /* "ext3" or "ext4" */
	const char *label, *uuid;    /* may be NULL */
	uint64_t block_size, inodes; /* 0 for what mke2fs would choose */
	const char *contents; /* a folder or an archive, "-" for standard input; may be NULL */
	/* Copies those in; `fd` has them open. It may be called twice. */
	errcode_t (*fill)(const struct ej_target *target, const char *name, int fd);
};

/* Makes a new filesystem with mke2fs, and adds the journal. A failure leaves no file. */
errcode_t ej_create_image(const struct ej_target *target, const struct ej_format_request *format,
			  const struct ej_journal_request *request,
			  struct ej_journal_outcome *outcome);

#endif
