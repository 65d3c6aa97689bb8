lib_libcore_la_SOURCES += \
	lib/block/store.c \
	lib/block/store.h \
	lib/block/versions.c \
	lib/block/versions.h \
	lib/block/view.c \
	lib/block/view.h
