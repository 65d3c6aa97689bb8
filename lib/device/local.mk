lib_libcore_la_SOURCES += \
	lib/device/claim.c \
	lib/device/claim.h \
	lib/device/copy.c \
	lib/device/copy.h \
	lib/device/device.c \
	lib/device/device.h \
	lib/device/divert.c \
	lib/device/divert.h \
	lib/device/file_device.c \
	lib/device/foreign.c \
	lib/device/foreign.h \
	lib/device/probe.c \
	lib/device/probe.h \
	lib/device/recorder.c \
	lib/device/recorder.h \
	lib/device/spans.c \
	lib/device/spans.h \
	lib/device/target.c \
	lib/device/target.h \
	lib/device/undo.c \
	lib/device/undo.h \
	lib/device/watch.c \
	lib/device/watch.h
