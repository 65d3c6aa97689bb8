lib_libcore_la_SOURCES += \
	lib/base/array.c \
	lib/base/array.h \
	lib/base/bits.c \
	lib/base/bits.h \
	lib/base/bytes.h \
	lib/base/clock.c \
	lib/base/clock.h \
	lib/base/error.c \
	lib/base/error.h \
	lib/base/map.c \
	lib/base/map.h \
	lib/base/name.c \
	lib/base/name.h \
	lib/base/parallel.c \
	lib/base/parallel.h \
	lib/base/period.c \
	lib/base/period.h \
	lib/base/plugin.c \
	lib/base/plugin.h \
	lib/base/process.c \
	lib/base/process.h \
	lib/base/runs.c \
	lib/base/runs.h \
	lib/base/size.c \
	lib/base/size.h \
	lib/base/sort.c \
	lib/base/sort.h
