/* entries.h - reading the entries in any version of a directory block,
 * or of an inline directory. */
#ifndef EJ_FORMAT_ENTRIES_H
#define EJ_FORMAT_ENTRIES_H

#include "history/inode_diff.h"

struct ej_entry {
	uint32_t inode;
	uint32_t offset;
	const char *name; /* inside the bytes that are read; not terminated */
	uint32_t length;
};

/* Set the first two members, and leave the rest zero. */
struct ej_entry_reader {
	const uint8_t *data;
	uint32_t size;
	uint32_t at;
	bool broken; /* the entries do not tile the bytes */
};

/* The next name in use, other than "." and "..". A hash tree's index blocks have none. */
bool ej_entry_next(struct ej_entry_reader *reader, struct ej_entry *entry);
/* The next deleted name that is still legible between the others. Newer kernels wipe them. */
bool ej_entry_next_remnant(struct ej_entry_reader *reader, struct ej_entry *entry);
bool ej_entries_are_sound(const uint8_t *data, uint32_t size);

enum { EJ_INLINE_PARTS = 2 };
/* An inline directory's entries. The parts are empty for other inodes. */
void ej_inline_entries(struct ej_raw_inode inode, struct ej_entry_reader parts[EJ_INLINE_PARTS]);

#endif
