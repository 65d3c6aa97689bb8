/*
 * write-unwritten.c - in optimistic mode: allocate the second block of /f, checkpoint, and write
 * it. usage: write-unwritten IMAGE TRACE
 */
#include <fcntl.h>
#include <stdio.h>

#include "vfs/vfs.h"

static errcode_t work(struct ej_vfs *vfs, struct ej_engine *engine)
{
	char block[4096];
	struct ej_attr attr;

	memset(block, 'N', sizeof(block));
	EJ_TRY(ej_vfs_open(vfs, engine));
	EJ_TRY(ej_vfs_lookup(vfs, EXT2_ROOT_INO, "f", &attr));
	EJ_TRY(ej_vfs_fallocate(vfs, attr.inode, FALLOC_FL_KEEP_SIZE, sizeof(block),
				sizeof(block)));
	EJ_TRY(ej_checkpoint(engine));
	EJ_TRY(ej_vfs_write(vfs, attr.inode, sizeof(block), block, sizeof(block), &(size_t){ 0 }));
	return ej_osync(engine);
}

int main(int argc, char **argv)
{
	struct ej_engine *engine = NULL;
	struct ej_vfs vfs = { 0 };

	if (argc != 3)
		return 16;

	errcode_t err =
		ej_engine_open(&(struct ej_target){ .path = argv[1], .trace_path = argv[2] },
			       EJ_MODE_OPTIMISTIC, 0, &engine);
	if (!err)
		err = work(&vfs, engine);
	err = ej_first_error(err, ej_vfs_close(&vfs));
	err = ej_first_error(err, ej_engine_close(engine));
	if (err)
		fprintf(stderr, "%s\n", ej_strerror(err));
	return err != 0;
}
