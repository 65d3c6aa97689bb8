/* aftermath.h - what may have been written after the log's last transaction, without a trace in it.
 */
#ifndef EJ_HISTORY_AFTERMATH_H
#define EJ_HISTORY_AFTERMATH_H

#include "block/versions.h"

struct ej_aftermath {
	/* Each is a reason in words, or NULL. */
	const char *bypass;	/* files were changed without the journal */
	const char *free_space; /* blocks that were free at the end may have been written */
};

errcode_t ej_aftermath_read(struct ej_versions *versions, struct ej_aftermath *aftermath);

#endif
