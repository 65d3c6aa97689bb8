lib_libcore_la_SOURCES += \
	lib/txn/fast_area.c \
	lib/txn/fast_area.h \
	lib/txn/handover.c \
	lib/txn/handover.h \
	lib/txn/writer.c \
	lib/txn/writer.h
