lib_libcore_la_SOURCES += \
	lib/archive/archive_acl.c \
	lib/archive/late_data.c \
	lib/archive/late_data.h \
	lib/archive/libarchive.c \
	lib/archive/libarchive.h \
	lib/archive/populate.c \
	lib/archive/populate.h \
	lib/archive/stream.c \
	lib/archive/stream.h \
	lib/archive/tar.c \
	lib/archive/tar.h \
	lib/archive/untar.c \
	lib/archive/untar.h \
	lib/archive/whiteout.c \
	lib/archive/whiteout.h
