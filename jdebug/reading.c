#include "reading.h"

#include "base/name.h"
#include "cli/text.h"
#include "journal/old_log.h"
#include "journal/share.h"

/* The log can be read without them, but only they can tell whether its last transactions stand. */
static void warn_of_members(const struct session *session)
{
	const struct ej_inspection *inspection = session->inspection;
	const struct ej_share *share = inspection->image->share;

	if (share && share->error && !share->mark.index && !inspection->log && !inspection->live)
		ej_cli_message(session->image, "warning: %s", share->fault);
}

errcode_t read_live(struct session *session)
{
	warn_of_members(session);

	const errcode_t err = ej_inspection_read_log(session->inspection);

	if (err && ej_journal_is_headless(session->inspection->image))
		return ej_fail(err, "%s; --all finds its transactions without it",
			       ej_strerror(err));
	return err;
}

errcode_t read_all(struct session *session)
{
	const struct ej_image *image = session->inspection->image;
	const bool is_first = !session->inspection->all;

	warn_of_members(session);
	EJ_TRY(ej_inspection_read_all(session->inspection));
	if (is_first && image->journal_error)
		ej_cli_message(session->image, "warning: %s; all transactions are shown as old",
			       image->journal_fault);
	return 0;
}

static void report_concern(void *context, enum ej_concern_kind kind, const char *path,
			   const char *text)
{
	static const struct {
		const char *name;
		enum ej_status status;
	} kinds[] = {
		[EJ_CONCERN_DAMAGE] = { "damage", EJ_EXIT_REMAINS },
		[EJ_CONCERN_FAILURE] = { "failure", EJ_EXIT_ERROR },
		[EJ_CONCERN_NEWER] = { "newer", EJ_EXIT_OK },
		[EJ_CONCERN_NOTE] = { "note", EJ_EXIT_OK },
	};
	struct session *session = context;

	session->status |= (int)kinds[kind].status;
	ej_cli_message(session->image, "%s%s%s", ej_word(path ? path : "").text, path ? ": " : "",
		       text);
	if (!ej_cli.json || !kinds[kind].status)
		return;

	json_object *object = ej_json_new();
	ej_json_text(object, "image", session->image);
	ej_json_text(object, "verdict", kind == EJ_CONCERN_DAMAGE ? "damaged" : "error");
	ej_json_text(object, "file", path);
	ej_json_text(object, "reason", text);
	ej_json_print(object);
}

struct ej_concerns session_concerns(struct session *session)
{
	return (struct ej_concerns){ report_concern, session };
}

/* For the transactions before `upto`. */
static void report_log_damage(struct session *session, size_t upto)
{
	const struct ej_log *log = session->inspection->all;
	char reason[EJ_MESSAGE_MAX];

	if (log->intact >= log->committed || log->intact >= upto)
		return;
	ej_txn_describe_fault(&log->txns.items[log->intact], reason, sizeof(reason));
	report_concern(session, EJ_CONCERN_DAMAGE, NULL, reason);
}

errcode_t read_history(struct session *session)
{
	EJ_TRY(read_all(session));
	EJ_TRY(ej_inspection_read_history(session->inspection));
	report_log_damage(session, SIZE_MAX);
	return 0;
}

errcode_t find_moment(struct session *session, const char *what, const char *text,
		      struct ej_moment *moment)
{
	*moment = (struct ej_moment){ 0 };
	if (text)
		EJ_TRY(ej_moment_parse(what, text, moment));
	if (!moment->is_time)
		return 0;
	EJ_TRY(read_all(session));
	EJ_TRY(ej_inspection_resolve(session->inspection, moment));
	if (moment->omits_fast || ej_cli.verbose)
		ej_cli_message(session->image, "%s %s is transaction %u%s", what, text, moment->tid,
			       moment->omits_fast ? ", without the fast commits made by then: they "
						    "can only be shown all together"
						  : "");
	return 0;
}

errcode_t moment_of(struct session *session, const struct call *call, struct ej_moment *moment)
{
	return find_moment(session, "--at",
			   option(call, "--at") ? option(call, "--at") : session->at, moment);
}

errcode_t read_files(struct session *session, const struct call *call, struct ej_vfs **vfs)
{
	char text[EJ_MESSAGE_MAX];
	struct ej_moment moment;

	EJ_TRY(moment_of(session, call, &moment));
	if (moment.is_past)
		EJ_TRY(read_all(session));
	EJ_TRY(ej_inspection_files(session->inspection, moment, vfs));

	const char *shortfall = ej_inspection_shortfall(session->inspection);
	if ((*vfs)->past) {
		report_log_damage(session, (*vfs)->past->upto);
	} else if (shortfall) {
		ej_format(text, sizeof(text), "the files may lack committed changes: %s",
			  shortfall);
		report_concern(session, EJ_CONCERN_DAMAGE, NULL, text);
	}
	return 0;
}

void print_name(const char *text)
{
	ej_print_name(stdout, text, strlen(text));
}

struct mode_text mode_text(uint16_t mode)
{
	struct mode_text result = { "?rwxrwxrwx" };

	result.text[0] = "?pc?d?b?-?l?s???"[mode >> 12];
	for (int bit = 0; bit < 9; bit++)
		if (!(mode & 0400 >> bit))
			result.text[1 + bit] = '-';
	for (int bit = 0; bit < 3; bit++)
		if (mode & 04000 >> bit)
			result.text[3 + 3 * bit] = (mode & 0100 >> 3 * bit ? "sst" : "SST")[bit];
	return result;
}

errcode_t check_output(void)
{
	return ferror(stdout) ? EPIPE : ej_check_interrupt();
}
