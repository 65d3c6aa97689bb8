lib_libcore_la_SOURCES += \
	lib/block/cache.c \
	lib/block/cache.h \
	lib/block/member_store.c \
	lib/block/member_store.h \
	lib/block/store.c \
	lib/block/store.h \
	lib/block/versions.c \
	lib/block/versions.h \
	lib/block/view.c \
	lib/block/view.h
