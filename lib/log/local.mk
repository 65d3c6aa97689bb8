lib_libcore_la_SOURCES += \
	lib/log/fast.c \
	lib/log/fast.h \
	lib/log/image.c \
	lib/log/image.h \
	lib/log/journal.c \
	lib/log/journal.h \
	lib/log/judge.c \
	lib/log/log.c \
	lib/log/log.h \
	lib/log/mmp.c \
	lib/log/mmp.h \
	lib/log/old.c \
	lib/log/old.h \
	lib/log/optimistic.c \
	lib/log/ring.c \
	lib/log/ring.h \
	lib/log/steps.h \
	lib/log/targets.c \
	lib/log/verify.c \
	lib/log/walk.c
