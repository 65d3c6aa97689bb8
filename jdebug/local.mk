jdebug_jdebug_LDADD = $(TOOL_LIBS) $(EDIT_LIBS)
jdebug_jdebug_SOURCES = \
	jdebug/block.c \
	jdebug/command.c \
	jdebug/command.h \
	jdebug/crash_test.c \
	jdebug/info.c \
	jdebug/lines.c \
	jdebug/lines.h \
	jdebug/log.c \
	jdebug/log_commands.c \
	jdebug/log_commands.h \
	jdebug/main.c \
	jdebug/prompt.c \
	jdebug/script.c \
	jdebug/script.h \
	jdebug/show.c \
	jdebug/write_commands.c \
	jdebug/writing.c \
	jdebug/writing.h
