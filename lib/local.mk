noinst_LTLIBRARIES = lib/libcore.la lib/libcli.la
lib_LTLIBRARIES = lib/libejournal.la

lib_libcore_la_SOURCES =
nodist_lib_libcore_la_SOURCES = lib/ej_err.c
lib_libcore_la_LIBADD = $(CORE_LIBS) $(ISAL_LIBS)

# A folder includes only from the folders before it.
include lib/base/local.mk
include lib/format/local.mk
include lib/device/local.mk
include lib/journal/local.mk
include lib/block/local.mk
include lib/ext/local.mk
include lib/recover/local.mk
include lib/create/local.mk
include lib/engine/local.mk
include lib/vfs/local.mk
include lib/archive/local.mk
include lib/crash/local.mk
include lib/history/local.mk
include lib/cli/local.mk

lib_libejournal_la_SOURCES =
lib_libejournal_la_LIBADD = lib/libcore.la
lib_libejournal_la_LDFLAGS = $(AM_LDFLAGS) -version-info 2:0:1 \
	-Wl,--version-script=$(srcdir)/lib/ejournal.sym
EXTRA_lib_libejournal_la_DEPENDENCIES = lib/ejournal.sym

pkginclude_HEADERS = lib/ejournal.h
nodist_pkginclude_HEADERS = lib/ej_err.h
pkgconfigdir = $(libdir)/pkgconfig

# Written as it is installed, since `make install prefix=DIR` may differ from configure's.
install-pkgconfig:
	$(MKDIR_P) "$(DESTDIR)$(pkgconfigdir)"
	sed -e 's|@''VERSION@|$(VERSION)|' -e 's|@''prefix@|$(prefix)|' -e 's|@''exec_prefix@|$(exec_prefix)|' \
		-e 's|@''libdir@|$(libdir)|' -e 's|@''includedir@|$(includedir)|' \
		"$(srcdir)/lib/ejournal.pc.in" >"$(DESTDIR)$(pkgconfigdir)/ejournal.pc"
	chmod 644 "$(DESTDIR)$(pkgconfigdir)/ejournal.pc"
.PHONY: install-pkgconfig

BUILT_SOURCES = lib/ej_err.h lib/ej_err.c
CLEANFILES += $(BUILT_SOURCES)
EXTRA_DIST += lib/ej_err.et lib/ejournal.pc.in lib/ejournal.sym

# compile_et's source file does not include its own header, and so lacks the prototypes.
lib/ej_err.h: lib/ej_err.et
	$(AM_V_GEN)$(MKDIR_P) lib && cd lib && rm -f ej_err.[ch] && \
		$(COMPILE_ET) "$(abs_srcdir)/lib/ej_err.et" && \
		sed -i '1i #pragma GCC diagnostic ignored "-Wmissing-prototypes"' ej_err.c
lib/ej_err.c: lib/ej_err.h
	@:
