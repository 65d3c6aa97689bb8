ACLOCAL_AMFLAGS = -I m4

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I$(srcdir)/lib -Ilib \
	$(CORE_CFLAGS) $(ISAL_CFLAGS) $(JSON_CFLAGS) $(EDIT_CFLAGS) $(CMOCKA_CFLAGS) $(SQLITE_CFLAGS)
# On-disk structures are read in place from byte buffers, as libext2fs does.
AM_CFLAGS = -std=c11 -pthread -fno-strict-aliasing -Wall -Wextra -Wshadow -Wconversion \
	-Wstrict-prototypes -Wmissing-prototypes -Wvla $(WERROR)
AM_LDFLAGS = -Wl,--as-needed

CLEANFILES =
EXTRA_DIST = README.md bench docs scripts
check_PROGRAMS =

include lib/local.mk

# The tools carry the library inside: they start faster, and may use more than its public API.
TOOL_LIBS = lib/libcli.la lib/libcore.la $(JSON_LIBS)
bin_PROGRAMS = mkjfs/mkjfs jreplay/jreplay jfsck/jfsck jdebug/jdebug

mkjfs_mkjfs_SOURCES = mkjfs/main.c
mkjfs_mkjfs_LDADD = $(TOOL_LIBS)
jreplay_jreplay_SOURCES = jreplay/main.c
jreplay_jreplay_LDADD = $(TOOL_LIBS)
jfsck_jfsck_SOURCES = jfsck/main.c jfsck/fleet.c jfsck/fleet.h
jfsck_jfsck_LDADD = $(TOOL_LIBS)
include jdebug/local.mk

include examples/local.mk
include man/local.mk
include tests/local.mk
