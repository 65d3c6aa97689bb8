#include "event_text.h"

#include <inttypes.h>
#include <stdarg.h>

#include "cli/text.h"

EJ_PRINTF(2, 3) static void add_words(struct event_words *words, const char *format, ...)
{
	const size_t used = strlen(words->text);
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(words->text + used, sizeof(words->text) - used, format, arguments);
	va_end(arguments);
}

struct event_words event_changes(const struct ej_event *event)
{
	const struct ej_permissions old = event->old_permissions;
	const struct ej_permissions new = event->permissions;
	struct event_words words = { "" };

	if (event->kind == EJ_EVENT_WRITE)
		add_words(&words, "size %" PRIu64, event->size);
	for (uint32_t bits = event->differences; bits; bits &= bits - 1) {
		const uint32_t bit = bits & -bits;

		add_words(&words, "%s%s", *words.text ? ", " : "", ej_difference_name(bit));
		if (bit == EJ_DIFFERS_MODE)
			add_words(&words, " %04o to %04o", old.mode & 07777, new.mode & 07777);
		if (bit == EJ_DIFFERS_OWNER)
			add_words(&words, " %u:%u to %u:%u", old.user, old.group, new.user,
				  new.group);
	}
	return words;
}

static bool is_set_back(const struct ej_event *event, enum ej_stamp stamp)
{
	return stamp < EJ_STAMPS && event->set_back >> stamp & 1;
}

struct event_words event_set_back(const struct ej_event *event)
{
	struct event_words words = { "" };
	bool joins = false;

	for (enum ej_stamp stamp = 0; stamp < EJ_STAMPS; stamp++) {
		const int64_t to = event->shifts[stamp].to;

		if (!is_set_back(event, stamp))
			continue;
		add_words(&words, "%s%s",
			  joins		? " and "
			  : *words.text ? ", "
					: "",
			  ej_stamp_name(stamp));
		joins = is_set_back(event, stamp + 1) && event->shifts[stamp + 1].to == to;
		if (!joins)
			add_words(&words, " set back to %s",
				  to ? ej_time_text((struct ej_time){ (uint64_t)to, 0 }).text
				     : "1970-01-01T00:00:00Z");
	}
	return words;
}

const char *event_source(const struct ej_step *step)
{
	return step->is_fast ? "fast" : step->is_old ? "old" : "live";
}

uint64_t recoverable_bytes(const struct ej_deleted_file *file)
{
	return file->size - file->lost_bytes - file->doubtful_bytes;
}

uint64_t recoverable_share(const struct ej_deleted_file *file)
{
	if (!file->size)
		return file->has_inode ? 100 : 0;
	return (uint64_t)((long double)recoverable_bytes(file) * 100 / file->size);
}

void add_deleted_file(json_object *object, const struct ej_deleted_file *file)
{
	ej_json_text(object, "state", ej_fate_name(file->worst.fate));
	ej_json_text(object, "reason", file->worst.reason);
	ej_json_number(object, "recoverable", recoverable_bytes(file));
	ej_json_number(object, "doubtful", file->doubtful_bytes);

	json_object *ranges = ej_json_array(object, "ranges");
	for (size_t i = 0; i < file->losses.count; i++) {
		const struct ej_loss *loss = &file->losses.items[i];
		json_object *range = ej_json_append_object(ranges);

		ej_json_number(range, "offset", loss->offset);
		ej_json_number(range, "length", loss->length);
		ej_json_text(range, "state", ej_fate_name(loss->fate));
		ej_json_text(range, "reason", loss->reason);
	}
}

static void add_if_known(json_object *object, const char *key, bool is_known, uint64_t value)
{
	if (is_known)
		ej_json_number(object, key, value);
	else
		ej_json_text(object, key, NULL);
}

static void add_permissions(json_object *object, const struct ej_event *event)
{
	const struct ej_permissions old = event->old_permissions;
	const struct ej_permissions new = event->permissions;

	add_if_known(object, "uid", new.mode, new.user);
	add_if_known(object, "gid", new.mode, new.group);
	add_if_known(object, "mode", new.mode, new.mode & 07777);
	add_if_known(object, "old_uid", old.mode, old.user);
	add_if_known(object, "old_gid", old.mode, old.group);
	add_if_known(object, "old_mode", old.mode, old.mode & 07777);
}

static void add_by_kind(json_object *object, const struct ej_event *event)
{
	if (event->kind == EJ_EVENT_DELETE)
		ej_json_bool(object, "last_name", event->is_last);
	if (event->kind == EJ_EVENT_RENAME)
		ej_json_bool(object, "circular", event->circular);
	if (event->kind == EJ_EVENT_ATTR) {
		json_object *changed = ej_json_array(object, "changed");

		for (uint32_t bits = event->differences; bits; bits &= bits - 1)
			ej_json_append_text(changed, ej_difference_name(bits));
	}
	if (!event->set_back)
		return;

	json_object *set_back = ej_json_object(object, "set_back");
	for (enum ej_stamp stamp = 0; stamp < EJ_STAMPS; stamp++) {
		if (!is_set_back(event, stamp))
			continue;

		json_object *shift = ej_json_object(set_back, ej_stamp_name(stamp));
		ej_json_signed(shift, "from", event->shifts[stamp].from);
		ej_json_signed(shift, "to", event->shifts[stamp].to);
	}
}

json_object *event_to_json(const struct filter *filter, const struct ej_event *event,
			   const struct ej_deleted_file *file)
{
	const struct ej_step *step = &filter->history->steps.items[event->step];
	const struct ej_life *life = &filter->history->lives.items[event->life];
	json_object *object = ej_json_new();

	ej_json_number(object, "tid", step->tid);
	ej_json_time(object, step->time);
	ej_json_text(object, "event", ej_event_kind_name(event->kind));
	ej_json_number(object, "inode", life->inode);
	ej_json_text(object, "path", filter->path.items);
	if (event->kind == EJ_EVENT_RENAME)
		ej_json_text(object, "old_path", filter->old_path.items);
	ej_json_text(object, "type", ej_mode_type_name(life->mode));
	add_if_known(object, "size", event->has_size, event->size);
	ej_json_bool(object, "inferred", event->inferred);
	ej_json_text(object, "source", event_source(step));
	add_permissions(object, event);
	if (file)
		add_deleted_file(object, file);
	else
		add_by_kind(object, event);
	return object;
}
