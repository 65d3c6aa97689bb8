lib_libcore_la_SOURCES += \
	lib/create/create.c \
	lib/create/create.h \
	lib/create/create_steps.h \
	lib/create/external.c \
	lib/create/internal.c \
	lib/create/new_image.c \
	lib/create/placement.c \
	lib/create/seal.c \
	lib/create/seal.h
