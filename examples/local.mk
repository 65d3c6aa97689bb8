exampledir = $(docdir)/examples
dist_example_DATA = examples/Makefile.example examples/libext2fs-copy.c examples/read-image.c \
	examples/recover.c \
	examples/save-file.c examples/sqlite-in-image.c examples/sqlite-vfs.c examples/sqlite-vfs.h \
	examples/swap-blocks.c

# For the tests and the benchmarks. tests/check-installed builds them against the shared library.
check_PROGRAMS += examples/libext2fs-copy examples/read-image examples/recover examples/save-file examples/swap-blocks
examples_libext2fs_copy_LDADD = lib/libcore.la
examples_read_image_LDADD = lib/libcore.la
examples_recover_LDADD = lib/libcore.la
examples_save_file_LDADD = lib/libcore.la
examples_swap_blocks_LDADD = lib/libcore.la

if HAVE_SQLITE
check_PROGRAMS += examples/sqlite-in-image
examples_sqlite_in_image_SOURCES = examples/sqlite-in-image.c examples/sqlite-vfs.c
examples_sqlite_in_image_LDADD = lib/libcore.la $(SQLITE_LIBS)
endif
