lib_libcore_la_SOURCES += \
	lib/format/acl.c \
	lib/format/acl.h \
	lib/format/blockmap.c \
	lib/format/blockmap.h \
	lib/format/compact_blocks.c \
	lib/format/compact_blocks.h \
	lib/format/crc.c \
	lib/format/crc.h \
	lib/format/entries.c \
	lib/format/entries.h \
	lib/format/ext.c \
	lib/format/ext.h \
	lib/format/extent_node.c \
	lib/format/extent_node.h \
	lib/format/extent_set.c \
	lib/format/extent_set.h \
	lib/format/fast_commit.c \
	lib/format/fast_commit.h \
	lib/format/jbd2.h \
	lib/format/jbd2_blocks.c \
	lib/format/jbd2_super.c \
	lib/format/raw_inode.c \
	lib/format/raw_inode.h \
	lib/format/trace_format.h \
	lib/format/xattr_area.c \
	lib/format/xattr_area.h
