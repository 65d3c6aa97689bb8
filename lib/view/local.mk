lib_libcore_la_SOURCES += \
	lib/view/batch.c \
	lib/view/batch.h \
	lib/view/store.c \
	lib/view/store.h \
	lib/view/view.c \
	lib/view/view.h
