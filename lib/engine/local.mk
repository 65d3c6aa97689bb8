lib_libcore_la_SOURCES += \
	lib/engine/engine.h \
	lib/engine/handle.c \
	lib/engine/home.c \
	lib/engine/home.h \
	lib/engine/io_manager.c \
	lib/engine/log_writer.c \
	lib/engine/open.c \
	lib/engine/ring.c \
	lib/engine/stage.c \
	lib/engine/stage.h \
	lib/engine/sync.c \
	lib/engine/transaction.c
