lib_libcore_la_SOURCES += \
	lib/vfs/editor.c \
	lib/vfs/extract.c \
	lib/vfs/extract.h \
	lib/vfs/inherit.c \
	lib/vfs/namespace.c \
	lib/vfs/naming.c \
	lib/vfs/naming.h \
	lib/vfs/node.c \
	lib/vfs/node.h \
	lib/vfs/operation.c \
	lib/vfs/operation.h \
	lib/vfs/path.c \
	lib/vfs/path.h \
	lib/vfs/put.c \
	lib/vfs/remove.c \
	lib/vfs/rules.c \
	lib/vfs/rules.h \
	lib/vfs/setattr.c \
	lib/vfs/source.c \
	lib/vfs/source.h \
	lib/vfs/tree.c \
	lib/vfs/tree.h \
	lib/vfs/write.c
