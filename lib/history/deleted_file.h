/* deleted_file.h - what can still be had of a deleted file. */
#ifndef EJ_HISTORY_DELETED_FILE_H
#define EJ_HISTORY_DELETED_FILE_H

#include "history/reuse.h"

/* Bytes of a file that are lost, or doubtful. */
struct ej_loss {
	uint64_t offset, length;
	enum ej_fate fate;
	const char *reason;
};

/* It points into itself, and must not be moved. */
struct ej_deleted_file {
	bool has_inode; /* if not, the rest is empty */
	struct ej_past past;
	struct ej_vfs vfs;
	struct ej_node node; /* its map has holes where bytes are lost */
	uint64_t size;
	uint64_t lost_bytes, doubtful_bytes;
	struct ej_finding worst; /* of its contents */
	bool lost_xattrs;
	EJ_ARRAY(struct ej_loss) losses;
};

/* The caller closes *remains in any case. A file that still has a name is given as it is now. */
errcode_t ej_deleted_file_open(struct ej_reuse *reuse, const struct ej_event *deletion,
			       struct ej_deleted_file *remains);
void ej_deleted_file_close(struct ej_deleted_file *remains);
/* "reused", "doubtful" and so on. */
const char *ej_fate_name(enum ej_fate fate);

#endif
