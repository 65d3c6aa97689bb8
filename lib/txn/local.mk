lib_libcore_la_SOURCES += \
	lib/txn/handover.c \
	lib/txn/handover.h \
	lib/txn/writer.c \
	lib/txn/writer.h
