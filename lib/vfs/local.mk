lib_libcore_la_SOURCES += \
	lib/vfs/attributes.c \
	lib/vfs/editor.c \
	lib/vfs/editor.h \
	lib/vfs/extract.c \
	lib/vfs/extract.h \
	lib/vfs/fallocate.c \
	lib/vfs/inherit.c \
	lib/vfs/namespace.c \
	lib/vfs/node.c \
	lib/vfs/node.h \
	lib/vfs/operation.c \
	lib/vfs/operation.h \
	lib/vfs/path.c \
	lib/vfs/path.h \
	lib/vfs/put.c \
	lib/vfs/read.c \
	lib/vfs/remove.c \
	lib/vfs/rename.c \
	lib/vfs/rules.c \
	lib/vfs/rules.h \
	lib/vfs/setattr.c \
	lib/vfs/source.c \
	lib/vfs/source.h \
	lib/vfs/tree.c \
	lib/vfs/tree.h \
	lib/vfs/vfs.h \
	lib/vfs/write.c
