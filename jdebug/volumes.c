/* volumes.c - what a disk holds. */
#include "base/bytes.h"
#include "base/size.h"
#include "cli/text.h"
#include "device/probe.h"
#include "log_commands.h"

static const char *or_null(const char *text)
{
	return text && *text ? text : NULL;
}

static void print_json(const struct ej_target *target, const struct ej_part *part)
{
	json_object *object = ej_json_new();

	ej_json_text(object, "image", ej_cli_part_name(target, part).text);
	ej_json_text(object, "name", or_null(part->name));
	ej_json_number(object, "size", part->size);
	ej_json_text(object, "type", or_null(part->type));
	ej_json_text(object, "label", or_null(part->label));
	ej_json_text(object, "uuid", or_null(part->uuid));
	ej_json_text(object, "journal", part->is_ext ? part->journal : NULL);
	if (part->error)
		ej_json_text(object, "reason", part->reason);
	ej_json_print(object);
}

enum { COLUMNS = 6 };

struct row {
	struct ej_size_text size;
	const char *cells[COLUMNS];
};

static void fill_row(const struct ej_part *part, struct row *row)
{
	const char *const cells[] = {
		part->name[0] ? part->name : "(whole)", row->size.text, part->type,
		part->is_ext ? part->journal : "",	part->uuid,	part->label
	};

	row->size = ej_size_text(part->size);
	for (size_t i = 0; i < COLUMNS; i++)
		row->cells[i] = cells[i][0] ? cells[i] : "-";
}

static void print_row(const char *const *cells, const size_t *widths)
{
	for (size_t i = 0; i < COLUMNS; i++) {
		const size_t length = strlen(cells[i]);

		ej_print_text(stdout, cells[i], length);
		printf("%*s", i + 1 < COLUMNS ? (int)(widths[i] - length) + 2 : 0, "");
	}
	putchar('\n');
}

static void print_table(const struct ej_target *target, const ej_parts *parts)
{
	static const char *const titles[COLUMNS] = { "NAME",	"SIZE", "TYPE",
						     "JOURNAL", "UUID", "LABEL" };
	size_t widths[COLUMNS];
	struct row row;

	for (size_t column = 0; column < COLUMNS; column++) {
		widths[column] = strlen(titles[column]);
		for (size_t i = 0; i < parts->count; i++) {
			fill_row(&parts->items[i], &row);
			widths[column] = ej_max(widths[column], strlen(row.cells[column]));
		}
	}
	print_row(titles, widths);
	for (size_t i = 0; i < parts->count; i++) {
		fill_row(&parts->items[i], &row);
		print_row(row.cells, widths);
	}
	for (size_t i = 0; i < parts->count; i++)
		if (parts->items[i].error)
			ej_cli_message(ej_cli_part_name(target, &parts->items[i]).text, "%s",
				       parts->items[i].reason);
}

errcode_t run_volumes(struct session *session, const struct call *call)
{
	struct ej_dev *disk = session->target->disk;
	ej_parts parts = { 0 };
	errcode_t err = ej_parts_read(disk, &parts);

	(void)call;
	if (!err && !parts.items->name[0] && !parts.items->type[0] && !parts.items->is_ext)
		err = ej_probe_explain(disk);
	for (size_t i = 0; !err && ej_cli.json && i < parts.count; i++)
		print_json(session->target, &parts.items[i]);
	if (!err && !ej_cli.json)
		print_table(session->target, &parts);
	ej_parts_free(&parts);
	return err;
}
