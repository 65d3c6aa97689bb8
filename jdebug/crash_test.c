/* crash_test.c - the crash-test command. */
#include <inttypes.h>
#include <limits.h>
#include <unistd.h>

#include "crash/tester.h"
#include "script.h"
#include "writing.h"

enum { DEFAULT_STATES = 1000, MAX_STATES = 10000000 };

static errcode_t optional_number(const struct call *call, const char *name, uint64_t limit,
				 uint64_t *number)
{
	return option(call, name) ? parse_number(name, option(call, name), limit, number) : 0;
}

static errcode_t read_options(const struct call *call, struct ej_crash_test *test)
{
	const char *drop = option(call, "--drop-flush");
	const char *delay = option(call, "--delay");
	const struct ej_time now = ej_now();

	test->trace_path = call->operands.items[0];
	test->states = DEFAULT_STATES;
	test->seed = (now.seconds + now.nanoseconds) % 1000000;
	EJ_TRY(optional_number(call, "--states", MAX_STATES, &test->states));
	EJ_TRY(optional_number(call, "--seed", UINT64_MAX, &test->seed));
	EJ_TRY(optional_number(call, "--depth", UINT32_MAX, &test->depth));
	if (delay && strcmp(delay, "any") != 0) {
		if (strcmp(delay, "data") != 0 && strcmp(delay, "commit") != 0)
			return ej_fail(EJ_ET_USAGE, "--delay takes data, commit or any, not '%s'",
				       delay);
		test->delay = strcmp(delay, "data") != 0 ? EJ_DELAY_COMMIT : EJ_DELAY_DATA;
	}
	if (drop && !strcmp(drop, "all"))
		test->drop_flush = EJ_DROP_ALL_FLUSHES;
	else
		EJ_TRY(optional_number(call, "--drop-flush", UINT32_MAX, &test->drop_flush));
	return test->states ? 0 : ej_fail(EJ_ET_USAGE, "--states cannot be 0");
}

static errcode_t split_check(char *text, word_list *words)
{
	static const char *const shell_words[] = { "|", "||", "&&", ";", ">", "<" };

	EJ_TRY(split_words(text, words));
	for (size_t i = 0; i < words->count; i++)
		for (size_t at = 0; at < EJ_COUNT(shell_words); at++)
			if (!strcmp(words->items[i], shell_words[at]))
				return ej_fail(EJ_ET_USAGE,
					       "--check runs without a shell, so '%s' means "
					       "nothing; use a script, or sh -c '... \"$0\" ...'",
					       shell_words[at]);
	return words->count ? EJ_PUSH(words, NULL) : ej_fail(EJ_ET_USAGE, "--check is empty");
}

static void choose_save_path(const struct call *call, char path[PATH_MAX])
{
	const char *trace = call->operands.items[0];

	ej_format(path, PATH_MAX, "%s.failed.img", basename(trace));
	for (uint32_t number = 2; !access(path, F_OK); number++)
		ej_format(path, PATH_MAX, "%s.failed-%u.img", basename(trace), number);
	if (option(call, "--save"))
		ej_format(path, PATH_MAX, "%s", option(call, "--save"));
}

static uint64_t bucket_start(size_t bucket)
{
	return bucket ? UINT64_C(1) << (bucket - 1) : 0;
}

static void print_json(const struct session *session, const struct ej_crash_test *test,
		       const struct ej_crash_result *result)
{
	json_object *object = ej_json_new();

	ej_json_text(object, "image", session->image);
	ej_json_text(object, "trace", test->trace_path);
	ej_json_number(object, "seed", test->seed);
	ej_json_number(object, "writes", result->writes);
	ej_json_number(object, "flushes", result->flushes);
	ej_json_number(object, "states", result->tried);
	ej_json_number(object, "failed", result->failed);
	ej_json_bool(object, "exhaustive", result->exhaustive_epochs == result->epochs);

	json_object *causes = ej_json_object(object, "causes");
	for (enum ej_cause cause = 0; cause < EJ_CAUSES; cause++)
		ej_json_number(causes, ej_cause_name(cause), result->failed_by_cause[cause]);

	json_object *depths = ej_json_array(object, "depths");
	for (size_t bucket = 0; bucket < EJ_DEPTH_BUCKETS; bucket++) {
		json_object *row = ej_json_append_object(depths);

		ej_json_number(row, "from", bucket_start(bucket));
		ej_json_number(row, "states", result->tried_by_depth[bucket]);
		ej_json_number(row, "failed", result->failed_by_depth[bucket]);
	}
	if (result->failed) {
		ej_json_text(object, "reason", result->fault);
		ej_json_text(object, "saved", test->save_path);
	}
	ej_json_print(object);
}

static void print_shares(const struct ej_crash_result *result)
{
	printf("By cause:\n");
	for (enum ej_cause cause = 0; cause < EJ_CAUSES; cause++)
		if (result->failed_by_cause[cause])
			printf("  %-18s %7" PRIu64 "  %5.1f%% of all states\n",
			       ej_cause_name(cause), result->failed_by_cause[cause],
			       100.0 * (double)result->failed_by_cause[cause] /
				       (double)result->tried);
	printf("By how many writes a lost one was overtaken:\n");
	for (size_t bucket = 0; bucket < EJ_DEPTH_BUCKETS; bucket++)
		if (result->tried_by_depth[bucket])
			printf("  from %-13" PRIu64 " %7" PRIu64 "  %5.1f%% of %" PRIu64 "\n",
			       bucket_start(bucket), result->failed_by_depth[bucket],
			       100.0 * (double)result->failed_by_depth[bucket] /
				       (double)result->tried_by_depth[bucket],
			       result->tried_by_depth[bucket]);
}

static void print_text(const struct session *session, const struct ej_crash_test *test,
		       const struct ej_crash_result *result)
{
	ej_cli_result(session->image,
		      "%" PRIu64 " of %" PRIu64 " crash states failed (seed %" PRIu64 "; %" PRIu64
		      " writes, %" PRIu64 " flushes; %" PRIu64 " of %" PRIu64
		      " intervals tried exhaustively)",
		      result->failed, result->tried, test->seed, result->writes, result->flushes,
		      result->exhaustive_epochs, result->epochs);
	if (!result->failed)
		return;
	if (!ej_cli.quiet)
		print_shares(result);
	ej_cli_message(session->image, "%s", result->fault);
	if (test->save_path)
		ej_cli_message(session->image,
			       "the smallest failing state is saved as %s: cut after %" PRIu64
			       " writes and %" PRIu64 " flushes, with %" PRIu64 " KiB lost",
			       test->save_path, result->fault_writes, result->fault_flushes,
			       result->fault_lost_units);
}

static errcode_t run_test(struct session *session, const struct call *call,
			  const char *const *check)
{
	struct ej_crash_test test = { .members = &session->target->members,
				      .check = check,
				      .progress = session->inspection->progress };
	struct ej_crash_result result;
	char save_path[PATH_MAX];

	EJ_TRY(read_options(call, &test));
	choose_save_path(call, save_path);
	test.save_path = option(call, "--no-save") ? NULL : save_path;
	/* First, so that a run that is interrupted can be repeated too. */
	if (!option(call, "--seed"))
		ej_cli_result(session->image, "seed %" PRIu64, test.seed);
	EJ_TRY(ej_crash_test(session->inspection->image, &test, &result));
	(ej_cli.json ? print_json : print_text)(session, &test, &result);
	session->status |= result.failed ? EJ_EXIT_REMAINS : 0;
	return 0;
}

static errcode_t run_crash_test(struct session *session, const struct call *call)
{
	if (session->writing->enabled)
		return ej_fail(EJ_ET_USAGE, "crash-test only reads its image; leave out -w");
	if (!option(call, "--check"))
		return run_test(session, call, NULL);

	char *text = strdup(option(call, "--check"));
	word_list words = { 0 };
	errcode_t err = text ? split_check(text, &words) : ENOMEM;
	if (!err)
		err = run_test(session, call, (const char *const *)words.items);
	free(words.items);
	free(text);
	return err;
}

static const struct command commands[] = {
	{ .name = "crash-test",
	  .usage = "TRACE [--states N] [--seed S] [--check COMMAND] [OPTION...]",
	  .summary = "Try the states that a power cut during a recorded run could leave",
	  .details = "The image must be as it was when the recording began. Each state is "
		     "recovered, and\n"
		     "checked by e2fsck -fn and then by COMMAND, which gets its file for {} or as "
		     "the last\n"
		     "argument. A failing state gives status 4.\n"
		     "--drop-flush N|all   ignore the Nth flush, or all of them\n"
		     "--depth N            lose only among the last N writes\n"
		     "--delay data|commit  lose just one block of that kind\n"
		     "--save FILE          where the smallest failing state goes; or --no-save",
	  .min_operands = 1,
	  .max_operands = 1,
	  .options = { "--states=", "--seed=", "--check=", "--drop-flush=", "--depth=", "--delay=",
		       "--save=", "--no-save" },
	  .run = run_crash_test },
};

const struct command_group crash_commands = { "Crash testing", commands, EJ_COUNT(commands) };
