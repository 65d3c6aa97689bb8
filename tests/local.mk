EXTRA_DIST += tests/run tests/check-installed tests/helpers.bash tests/disks.bash tests/jdebug.bash tests/jmount.bash tests/shared.bash tests/images tests/tools


check_PROGRAMS += tests/tools/tree-digest
tests_tools_tree_digest_LDADD = $(CORE_LIBS)
check_PROGRAMS += tests/tools/io-floor tests/tools/write-unwritten
tests_tools_write_unwritten_LDADD = lib/libcore.la
check_PROGRAMS += tests/tools/file-facts
tests_tools_file_facts_LDADD = $(CORE_LIBS)

# A program of release 1, on the shared library.
check_PROGRAMS += tests/release-1/client tests/release-1/client-rebuilt
tests_release_1_client_SOURCES = tests/release-1/client.c tests/release-1/ejournal-1.h
tests_release_1_client_LDADD = lib/libejournal.la $(CORE_LIBS)
tests_release_1_client_rebuilt_SOURCES = tests/release-1/client.c
tests_release_1_client_rebuilt_CPPFLAGS = $(AM_CPPFLAGS) -DTODAYS_HEADER
tests_release_1_client_rebuilt_LDADD = $(tests_release_1_client_LDADD)
# tests/tools/differential builds its twin for Linux.
check_PROGRAMS += tests/tools/vfs-twin
tests_tools_vfs_twin_SOURCES = tests/tools/twin/bursts.c tests/tools/twin/choices.c \
	tests/tools/twin/choices.h tests/tools/twin/on_vfs.c tests/tools/twin/sequence.c \
	tests/tools/twin/survey.c tests/tools/twin/transcript.c tests/tools/twin/twin.h
tests_tools_vfs_twin_LDADD = $(TOOL_LIBS)

# Built by scripts/fuzz, with clang.
EXTRA_PROGRAMS = tests/fuzz/fuzz
tests_fuzz_fuzz_SOURCES = tests/fuzz/fuzz.h tests/fuzz/repair_journal.c tests/fuzz/repair_metadata.c \
	tests/fuzz/fuzz_blocks.c tests/fuzz/fuzz_disks.c tests/fuzz/specimen.c tests/fuzz/targets.c
tests_fuzz_fuzz_LDADD = $(jdebug_jdebug_LDADD)
tests_fuzz_fuzz_LDFLAGS = -fsanitize=fuzzer

installcheck-local:
	"$(srcdir)/tests/check-installed" "$(prefix)"

if HAVE_CMOCKA
check_PROGRAMS += tests/unit/unit
TESTS = tests/unit/unit
tests_unit_unit_LDADD = $(TOOL_LIBS) $(CMOCKA_LIBS)
include tests/unit/local.mk
endif

# `make check` runs the unit tests; scripts/test runs the bats tests too.
.PHONY: test-programs
test-programs: $(check_PROGRAMS) tests/tools/odd-disk.so

# It is preloaded, so it must not have the sanitizers' flags.
CLEANFILES += tests/tools/odd-disk.so
tests/tools/odd-disk.so: tests/tools/odd-disk.c
	$(AM_V_CCLD)$(MKDIR_P) tests/tools && \
		$(CC) -D_GNU_SOURCE $(AM_CFLAGS) -O2 -shared -fPIC -o $@ $(srcdir)/tests/tools/odd-disk.c
