lib_libcore_la_SOURCES += \
	lib/create/create.c \
	lib/create/create.h \
	lib/create/external.c \
	lib/create/format.c \
	lib/create/internal.c \
	lib/create/place.c \
	lib/create/seal.c \
	lib/create/seal.h \
	lib/create/steps.h
