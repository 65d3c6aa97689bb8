/*
 * A program from the time of release 1, which calls all of its API: client IMAGE HOST_FILE TRACE
 *
 * IMAGE is an ext4 filesystem with blocks of 1 KiB and no journal. The program is built against
 * that release's header, and again against today's.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/types.h>

#include <ext2fs/ext2fs.h>

#ifdef TODAYS_HEADER
#include "ejournal.h"
#else
#include "ejournal-1.h"
#endif

#define IS(constant, value) _Static_assert((constant) == (value), #constant " has changed")

/* All its structs are opaque, so these are the only sizes that a program depends on. */
IS(sizeof(enum ej_mode), sizeof(int));
IS(sizeof(enum ej_verdict), sizeof(int));
IS(sizeof(errcode_t), sizeof(long));
IS(EJ_JOURNAL_FAST_COMMIT, 1);
IS(EJ_RECOVER_DRY_RUN, 1);
IS(EJ_RECOVER_SALVAGE, 2);
IS(EJ_RECOVER_UNFLAGGED, 4);
IS(EJ_CLEAN, 0);
IS(EJ_RECOVERED, 1);
IS(EJ_REPAIRED, 2);
IS(EJ_NEEDS_RECOVERY, 3);
IS(EJ_DAMAGED, 4);
IS(EJ_MODE_ORDERED, 0);
IS(EJ_MODE_JOURNAL, 1);
IS(EJ_MODE_WRITEBACK, 2);
IS(EJ_MODE_OPTIMISTIC, 3);
IS(EJ_ENGINE_ASYNC_COMMIT, 1);
IS(EJ_MKDIR_PARENTS, 1);
IS(EJ_REMOVE_RECURSIVE, 1);
IS(EJ_KEEP_ID, 4294967295U);
IS(EJ_ET_NOT_EXT, 2118788608L);
IS(EJ_ET_SHORT_IMAGE, 2118788609L);
IS(EJ_ET_UNSUPPORTED, 2118788610L);
IS(EJ_ET_IN_USE, 2118788611L);
IS(EJ_ET_NO_PARTITION, 2118788612L);
IS(EJ_ET_NO_JOURNAL, 2118788613L);
IS(EJ_ET_WRONG_JOURNAL, 2118788614L);
IS(EJ_ET_LOG_DAMAGED, 2118788615L);
IS(EJ_ET_FS_DAMAGED, 2118788616L);
IS(EJ_ET_NOT_CLEAN, 2118788617L);
IS(EJ_ET_BAD_SIZE, 2118788618L);
IS(EJ_ET_NO_TRANSACTION, 2118788619L);
IS(EJ_ET_TOO_LARGE, 2118788620L);
IS(EJ_ET_PROGRAM, 2118788621L);
IS(EJ_ET_INTERRUPTED, 2118788622L);
IS(EJ_ET_USAGE, 2118788623L);

#define EXPECT(condition) expect((condition), #condition, 0)
#define FAILS(call, code) expect_code((call), (code), #call)
#define WORKS(call) FAILS(call, 0)

enum { BLOCK_BYTES = 1024, FREE_BLOCK = 7000 };

static void expect(int holds, const char *text, errcode_t err)
{
	if (holds)
		return;
	fprintf(stderr, "%s: %s\n", text, err ? ej_strerror(err) : "not as in release 1");
	exit(1);
}

static void expect_code(errcode_t got, errcode_t wanted, const char *text)
{
	expect(got == wanted, text, got);
}

static void use_targets(const char *path)
{
	ej_target *target;

	WORKS(ej_target_new(path, &target));
	ej_target_set_offset(target, BLOCK_BYTES);
	FAILS(ej_add_journal(target, 0, 0), EJ_ET_NOT_EXT);
	ej_target_set_offset(target, 0);
	ej_target_set_partition(target, 1);
	FAILS(ej_add_journal(target, 0, 0), EJ_ET_NO_PARTITION);
	ej_target_set_partition(target, 0);
	FAILS(ej_add_journal(target, 1024, 0), EJ_ET_BAD_SIZE);
	EXPECT(strstr(ej_strerror(EJ_ET_BAD_SIZE), "a journal must have") != NULL);
	ej_interrupt();
	FAILS(ej_add_journal(target, 0, 0), EJ_ET_INTERRUPTED);
	ej_clear_interrupt();
	WORKS(ej_add_journal(target, 0, EJ_JOURNAL_FAST_COMMIT));
	WORKS(ej_remove_journal(target));
	WORKS(ej_add_journal(target, 1 << 20, 0));
	WORKS(ej_target_set_journal(target, path));
	FAILS(ej_remove_journal(target), EJ_ET_WRONG_JOURNAL);
	ej_target_free(target);
}

static void use_handles(const ej_target *target, enum ej_mode mode)
{
	const uint64_t first = FREE_BLOCK + 3 * (uint64_t)mode;
	char blocks[2][BLOCK_BYTES] = { "data" };
	ej_engine *engine;
	ej_handle *handle;
	void *logged;

	WORKS(ej_engine_open(target, mode, mode == EJ_MODE_JOURNAL ? EJ_ENGINE_ASYNC_COMMIT : 0,
			     &engine));
	ej_engine_set_commit_interval(engine, 60000);
	EXPECT(ej_engine_block_size(engine) == BLOCK_BYTES);
	FAILS(ej_handle_start(engine, ej_engine_max_credits(engine) + 1, &handle), EJ_ET_TOO_LARGE);
	WORKS(ej_handle_start(engine, 2, &handle));
	WORKS(ej_handle_write_data(handle, first, 1, blocks[0]));
	WORKS(ej_handle_get_write_access(handle, first + 1, &logged));
	memcpy(logged, "logged", sizeof("logged"));
	WORKS(ej_handle_mark_dirty(handle, first + 1));
	WORKS(ej_handle_revoke(handle, first + 2));
	WORKS(ej_handle_stop(handle));
	WORKS(ej_osync(engine));
	WORKS(ej_dsync(engine));
	WORKS(ej_checkpoint(engine));
	memset(blocks, 0, sizeof(blocks));
	WORKS(ej_engine_read(engine, first, 2, blocks));
	EXPECT(!strcmp(blocks[0], "data") && !strcmp(blocks[1], "logged"));
	WORKS(ej_engine_close(engine));
}

static void edit(ej_editor *editor, const char *host_file)
{
	char text[16] = "";
	uint32_t mode;
	uint64_t size;
	size_t got;

	WORKS(ej_mkdir(editor, "/a/b", 0750, EJ_MKDIR_PARENTS));
	WORKS(ej_begin(editor));
	WORKS(ej_write(editor, "/a/b/new", 0, "one", 3));
	WORKS(ej_append(editor, "/a/b/new", " two three", 10));
	WORKS(ej_truncate(editor, "/a/b/new", 7));
	WORKS(ej_rename(editor, "/a/b/new", "/a/file"));
	WORKS(ej_end(editor));
	WORKS(ej_link(editor, "/a/file", "/kept"));
	WORKS(ej_symlink(editor, "kept", "/link"));
	WORKS(ej_chmod(editor, "/kept", 0640));
	WORKS(ej_chown(editor, "/kept", 77, 88));
	WORKS(ej_chown(editor, "/kept", EJ_KEEP_ID, 99));
	WORKS(ej_setxattr(editor, "/kept", "user.note", "value", 5));
	WORKS(ej_put(editor, host_file, "/put"));
	FAILS(ej_remove(editor, "/missing", 0), ENOENT);
	WORKS(ej_remove(editor, "/a", EJ_REMOVE_RECURSIVE));
	WORKS(ej_begin(editor));
	WORKS(ej_remove(editor, "/kept", 0));
	ej_cancel(editor);
	WORKS(ej_stat(editor, "/kept", &mode, &size));
	EXPECT(mode == (S_IFREG | 0640) && size == 7);
	WORKS(ej_read(editor, "/kept", 4, text, sizeof(text), &got));
	EXPECT(got == 3 && !strcmp(text, "two"));
}

static void use_editor(const char *path, const char *host_file, const char *trace)
{
	ej_target *target;
	ej_engine *engine;
	ej_editor *editor;

	WORKS(ej_target_new(path, &target));
	WORKS(ej_target_set_trace(target, trace));
	WORKS(ej_engine_open(target, EJ_MODE_ORDERED, 0, &engine));
	WORKS(ej_editor_open(engine, &editor));
	edit(editor, host_file);
	ej_editor_close(editor);
	WORKS(ej_engine_close(engine));
	ej_target_free(target);
}

static void use_libext2fs(const char *path)
{
	ext2_filsys fs;

	WORKS(ext2fs_open(path, EXT2_FLAG_RW | EXT2_FLAG_64BITS, 0, 0, ej_io_manager(), &fs));
	WORKS(ext2fs_read_bitmaps(fs));
	WORKS(ext2fs_mkdir(fs, EXT2_ROOT_INO, 0, "libext2fs"));
	WORKS(ext2fs_close_free(&fs));
}

static void use_recovery(const ej_target *target)
{
	ej_report *report;

	WORKS(ej_recover(target, EJ_RECOVER_DRY_RUN | EJ_RECOVER_SALVAGE | EJ_RECOVER_UNFLAGGED,
			 &report));
	EXPECT(ej_report_verdict(report) == EJ_CLEAN && !ej_report_transactions(report) &&
	       !ej_report_reason(report));
	ej_report_free(report);
}

int main(int argc, char **argv)
{
	ej_target *target;

	EXPECT(argc == 4);
	initialize_ejnl_error_table();
	EXPECT(!strcmp(error_message(EJ_ET_USAGE), "Wrong usage"));
	use_targets(argv[1]);
	WORKS(ej_target_new(argv[1], &target));
	for (enum ej_mode mode = EJ_MODE_ORDERED; mode <= EJ_MODE_OPTIMISTIC; mode++)
		use_handles(target, mode);
	use_editor(argv[1], argv[2], argv[3]);
	use_libext2fs(argv[1]);
	use_recovery(target);
	ej_target_free(target);
	return 0;
}
