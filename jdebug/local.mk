jdebug_jdebug_SOURCES = jdebug/jdebug.c $(TOOL_CRC)
jdebug_jdebug_LDADD = jdebug/libcommands.la $(TOOL_LIBS) $(EDIT_LIBS)

# Apart from main, so that the fuzzer can run them.
noinst_LTLIBRARIES += jdebug/libcommands.la
jdebug_libcommands_la_SOURCES = \
	jdebug/block.c \
	jdebug/by_number.c \
	jdebug/command.c \
	jdebug/command.h \
	jdebug/copy_out.c \
	jdebug/crash_test.c \
	jdebug/deleted.c \
	jdebug/event_export.c \
	jdebug/event_export.h \
	jdebug/event_text.c \
	jdebug/event_text.h \
	jdebug/filter.c \
	jdebug/filter.h \
	jdebug/habits.c \
	jdebug/habits.h \
	jdebug/info.c \
	jdebug/lines.c \
	jdebug/lines.h \
	jdebug/log_list.c \
	jdebug/log_commands.c \
	jdebug/log_commands.h \
	jdebug/ls.c \
	jdebug/journal_map.c \
	jdebug/prompt.c \
	jdebug/reading.c \
	jdebug/reading.h \
	jdebug/reading_commands.c \
	jdebug/html_report.c \
	jdebug/script.c \
	jdebug/script.h \
	jdebug/show.c \
	jdebug/timeline.c \
	jdebug/volumes.c \
	jdebug/words.c \
	jdebug/words.h \
	jdebug/working_dir.c \
	jdebug/working_dir.h \
	jdebug/write_commands.c \
	jdebug/writing.c \
	jdebug/writing.h

BUILT_SOURCES += jdebug/report_page.h
CLEANFILES += jdebug/report_page.h
EXTRA_DIST += jdebug/report.html

# The page's bytes, as the initializer of an array.
jdebug/report_page.h: jdebug/report.html
	$(AM_V_GEN)$(MKDIR_P) jdebug && \
		od -An -v -to1 "$(srcdir)/jdebug/report.html" | sed "s/ \([0-7]*\)/'\\\\\1',/g" >$@
