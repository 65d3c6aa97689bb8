/* store.h - anything that holds a filesystem's blocks, and libext2fs on top of it. */
#ifndef EJ_BLOCK_STORE_H
#define EJ_BLOCK_STORE_H

#include "format/ext.h"

/* The first member of the struct that implements it. */
struct ej_store {
	uint32_t block_size;
	errcode_t (*read)(struct ej_store *store, uint64_t block, uint64_t count, uint8_t *data);
	errcode_t (*write)(struct ej_store *store, uint64_t block, const uint8_t *data);
	uint64_t doubts; /* grows with each block read that may be from later than was asked for */
};

errcode_t ej_store_read_bytes(struct ej_store *store, uint64_t offset, void *data, size_t length);
errcode_t ej_store_write_bytes(struct ej_store *store, uint64_t offset, const void *data,
			       size_t length);
/* An ej_block_source's read function; the context is the store. */
errcode_t ej_store_read_block(void *store_context, uint64_t block, uint8_t *data);

/*
 * Opens the filesystem with libext2fs, whose every read and write then goes to the store.
 * `flags` are EXT2_FLAG_*. End it with ext2fs_free(), which writes nothing.
 */
errcode_t ej_store_open_fs(struct ej_store *store, int flags, ext2_filsys *fs);

/* For an io_manager that differs from that one only in how it finds its store. */
extern struct struct_io_manager ej_store_manager;
errcode_t ej_channel_new(io_manager manager, struct ej_store *store, io_channel *channel_out);

#endif
