lib_libcore_la_SOURCES += \
	lib/crash/cause.c \
	lib/crash/cause.h \
	lib/crash/scratch.c \
	lib/crash/scratch.h \
	lib/crash/state.c \
	lib/crash/state.h \
	lib/crash/tester.c \
	lib/crash/tester.h \
	lib/crash/trace.c \
	lib/crash/trace.h \
	lib/crash/write_kind.c \
	lib/crash/write_kind.h
