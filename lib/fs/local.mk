lib_libcore_la_SOURCES += \
	lib/fs/alloc.c \
	lib/fs/alloc.h \
	lib/fs/dir.c \
	lib/fs/dir.h \
	lib/fs/dirblock.c \
	lib/fs/dirblock.h \
	lib/fs/file.c \
	lib/fs/file.h \
	lib/fs/htree.c \
	lib/fs/htree.h \
	lib/fs/layout.c \
	lib/fs/layout.h \
	lib/fs/library_alloc.c \
	lib/fs/mapwrite.c \
	lib/fs/mapwrite.h \
	lib/fs/orphan.c \
	lib/fs/orphan.h \
	lib/fs/quota.c \
	lib/fs/quota.h \
	lib/fs/settle.c \
	lib/fs/settle.h \
	lib/fs/sweep.c \
	lib/fs/sweep.h \
	lib/fs/volume.c \
	lib/fs/volume.h \
	lib/fs/xattr.c \
	lib/fs/xattr.h
