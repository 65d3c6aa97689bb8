#include "sqlite-vfs.h"

#include <errno.h>
#include <string.h>

#include <sqlite3.h>

static struct {
	sqlite3_vfs vfs;
	ej_engine *engine;
	ej_editor *editor;
} image;

struct file {
	sqlite3_file base;
	const char *path; /* SQLite keeps it until the file is closed */
};

static const char *path_of(sqlite3_file *file)
{
	return ((struct file *)file)->path;
}

static int result(errcode_t err, int failure)
{
	if (!err)
		return SQLITE_OK;
	return err == ENOSPC ? SQLITE_FULL : failure;
}

static int file_close(sqlite3_file *file)
{
	(void)file;
	return SQLITE_OK;
}

static int file_read(sqlite3_file *file, void *data, int length, sqlite3_int64 offset)
{
	size_t got;

	if (ej_read(image.editor, path_of(file), (uint64_t)offset, data, (size_t)length, &got))
		return SQLITE_IOERR_READ;
	memset((char *)data + got, 0, (size_t)length - got);
	return got == (size_t)length ? SQLITE_OK : SQLITE_IOERR_SHORT_READ;
}

static int file_write(sqlite3_file *file, const void *data, int length, sqlite3_int64 offset)
{
	return result(ej_write(image.editor, path_of(file), (uint64_t)offset, data, (size_t)length),
		      SQLITE_IOERR_WRITE);
}

static int file_truncate(sqlite3_file *file, sqlite3_int64 size)
{
	return result(ej_truncate(image.editor, path_of(file), (uint64_t)size),
		      SQLITE_IOERR_TRUNCATE);
}

/* A rollback journal needs only order to be consistent.
 * Durability follows by the engine's timer. */
static int file_sync(sqlite3_file *file, int flags)
{
	(void)file;
	(void)flags;
	return result(ej_osync(image.engine), SQLITE_IOERR_FSYNC);
}

static int file_size(sqlite3_file *file, sqlite3_int64 *size)
{
	uint64_t bytes = 0;
	const errcode_t err = ej_stat(image.editor, path_of(file), NULL, &bytes);

	*size = (sqlite3_int64)bytes;
	return result(err, SQLITE_IOERR_FSTAT);
}

/* The engine has the whole image locked. */
static int file_lock(sqlite3_file *file, int level)
{
	(void)file;
	(void)level;
	return SQLITE_OK;
}

static int file_is_reserved(sqlite3_file *file, int *reserved)
{
	(void)file;
	*reserved = 0;
	return SQLITE_OK;
}

static int file_control(sqlite3_file *file, int operation, void *argument)
{
	(void)file;
	(void)operation;
	(void)argument;
	return SQLITE_NOTFOUND;
}

static int file_sector_size(sqlite3_file *file)
{
	(void)file;
	return (int)ej_engine_block_size(image.engine);
}

static int file_characteristics(sqlite3_file *file)
{
	(void)file;
	return SQLITE_IOCAP_POWERSAFE_OVERWRITE;
}

static const sqlite3_io_methods methods = {
	.iVersion = 1,
	.xClose = file_close,
	.xRead = file_read,
	.xWrite = file_write,
	.xTruncate = file_truncate,
	.xSync = file_sync,
	.xFileSize = file_size,
	.xLock = file_lock,
	.xUnlock = file_lock,
	.xCheckReservedLock = file_is_reserved,
	.xFileControl = file_control,
	.xSectorSize = file_sector_size,
	.xDeviceCharacteristics = file_characteristics,
};

static int vfs_open(sqlite3_vfs *vfs, const char *path, sqlite3_file *file, int flags, int *granted)
{
	errcode_t err = path ? ej_stat(image.editor, path, NULL, NULL)
			     : EINVAL; /* temporary files stay in memory */

	(void)vfs;
	if (err == ENOENT && flags & SQLITE_OPEN_CREATE)
		err = ej_append(image.editor, path, "", 0);
	*(struct file *)file = (struct file){ { err ? NULL : &methods }, path };
	if (granted)
		*granted = flags;
	return result(err, SQLITE_CANTOPEN);
}

static int vfs_delete(sqlite3_vfs *vfs, const char *path, int sync_directory)
{
	errcode_t err = ej_remove(image.editor, path, 0);

	(void)vfs;
	if (!err && sync_directory)
		err = ej_osync(image.engine);
	return result(err, err == ENOENT ? SQLITE_IOERR_DELETE_NOENT : SQLITE_IOERR_DELETE);
}

static int vfs_access(sqlite3_vfs *vfs, const char *path, int flags, int *answer)
{
	const errcode_t err = ej_stat(image.editor, path, NULL, NULL);

	(void)vfs;
	(void)flags;
	*answer = !err;
	return result(err == ENOENT ? 0 : err, SQLITE_IOERR_ACCESS);
}

static int vfs_full_path(sqlite3_vfs *vfs, const char *path, int size, char *full)
{
	(void)vfs;
	sqlite3_snprintf(size, full, "%s%s", *path == '/' ? "" : "/", path);
	return SQLITE_OK;
}

int register_image_vfs(ej_engine *engine, ej_editor *editor)
{
	image.engine = engine;
	image.editor = editor;
	/* Time and randomness come from the default VFS. */
	image.vfs = *sqlite3_vfs_find(NULL);
	image.vfs.zName = "ejournal";
	image.vfs.szOsFile = sizeof(struct file);
	image.vfs.xOpen = vfs_open;
	image.vfs.xDelete = vfs_delete;
	image.vfs.xAccess = vfs_access;
	image.vfs.xFullPathname = vfs_full_path;
	return sqlite3_vfs_register(&image.vfs, 0);
}
