lib_libcore_la_SOURCES += \
	lib/inspect/subject.c \
	lib/inspect/subject.h
