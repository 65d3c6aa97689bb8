/* A SQLite VFS whose files are inside an image, and whose sync is ej_osync().
 * For one connection. */
#ifndef SQLITE_VFS_H
#define SQLITE_VFS_H

#include <ejournal.h>

/* Registers it under the name "ejournal". Returns an SQLite result code. */
int register_image_vfs(ej_engine *engine, ej_editor *editor);

#endif
