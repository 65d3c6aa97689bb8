ACLOCAL_AMFLAGS = -I m4

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I$(srcdir)/lib -Ilib \
	$(CORE_CFLAGS) $(ARCHIVE_CFLAGS) $(ISAL_CFLAGS) $(JSON_CFLAGS) $(EDIT_CFLAGS) $(FUSE_CFLAGS) $(CMOCKA_CFLAGS) $(SQLITE_CFLAGS) \
	$(LIBNBD_CFLAGS) $(LIBEWF_CFLAGS)
# On-disk structures are read in place from byte buffers, as libext2fs does.
AM_CFLAGS = -std=c11 -pthread -fno-strict-aliasing -Wall -Wextra -Wshadow -Wconversion \
	-Wstrict-prototypes -Wmissing-prototypes -Wvla $(WERROR)
AM_LDFLAGS = -Wl,--as-needed

CLEANFILES =
EXTRA_DIST = bench completion debian scripts
check_PROGRAMS =

include lib/local.mk

# The tools carry the library inside: they start faster, and may use more than its public API.
TOOL_LIBS = lib/libcli.la lib/libcore.la $(JSON_LIBS)
# Nothing in a tool refers to it, so it would not be taken from an archive.
TOOL_CRC = lib/cli/fast_crc.c
bin_PROGRAMS = mkjfs/mkjfs jreplay/jreplay jfsck/jfsck jdebug/jdebug

mkjfs_mkjfs_SOURCES = mkjfs/mkjfs.c $(TOOL_CRC)
mkjfs_mkjfs_LDADD = $(TOOL_LIBS)
jreplay_jreplay_SOURCES = jreplay/jreplay.c $(TOOL_CRC)
jreplay_jreplay_LDADD = $(TOOL_LIBS)
jfsck_jfsck_SOURCES = jfsck/jfsck.c jfsck/fleet.c jfsck/fleet.h $(TOOL_CRC)
jfsck_jfsck_LDADD = $(TOOL_LIBS)
include jdebug/local.mk
include jmount/local.mk

dist_doc_DATA = README.md
manualdir = $(docdir)/docs
dist_manual_DATA = docs/architecture.md docs/benchmarks.md docs/format.md docs/guarantees.md \
	docs/inspecting.md docs/json.md docs/limits.md docs/recipes.md docs/report.png

completiondir = $(datadir)/bash-completion/completions
install-data-local: install-pkgconfig
	$(MKDIR_P) "$(DESTDIR)$(completiondir)"
	for tool in $(notdir $(bin_PROGRAMS)); do \
		$(INSTALL_DATA) "$(srcdir)/completion/ejournal.bash" "$(DESTDIR)$(completiondir)/$$tool" || exit; \
	done
uninstall-local:
	rm -f "$(DESTDIR)$(pkgconfigdir)/ejournal.pc"
	for tool in $(notdir $(bin_PROGRAMS)); do rm -f "$(DESTDIR)$(completiondir)/$$tool"; done

dist-hook:
	cp "$(srcdir)"/tests/*.bats "$(distdir)/tests/"
	rm -rf "$(distdir)/bench/__pycache__"

include examples/local.mk
include man/local.mk
include tests/local.mk
