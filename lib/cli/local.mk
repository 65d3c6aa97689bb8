lib_libcli_la_SOURCES = \
	lib/cli/cli.c \
	lib/cli/cli.h \
	lib/cli/json.c \
	lib/cli/json.h \
	lib/cli/progress.c \
	lib/cli/progress.h \
	lib/cli/text.c \
	lib/cli/text.h \
	lib/cli/verdict.c \
	lib/cli/verdict.h \
	lib/cli/whole_disk.c \
	lib/cli/whole_disk.h
