/* copy_out.c - cat, extract, dump and tar. */
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "archive/tar.h"
#include "base/bytes.h"
#include "base/name.h"
#include "base/size.h"
#include "format/entries.h"
#include "reading.h"
#include "vfs/extract.h"
#include "vfs/path.h"

/* Bytes that may be from another moment must not pass for those that were asked for. */
static void report_strictly(void *context, enum ej_concern_kind kind, const char *path,
			    const char *text)
{
	struct session *session = context;

	session->status |= kind == EJ_CONCERN_NEWER ? EJ_EXIT_REMAINS : 0;
	session_concerns(session).report(session, kind, path, text);
}

struct stream {
	const char *path;
	const struct ej_node *node;
	uint64_t done;
};

static errcode_t print_zeroes(struct stream *stream, uint64_t end)
{
	static const uint8_t zeroes[64 * EJ_KIB];

	while (stream->done < end) {
		const size_t length = ej_min(sizeof(zeroes), end - stream->done);

		fwrite(zeroes, 1, length, stdout);
		stream->done += length;
		EJ_TRY(check_output());
	}
	return 0;
}

static errcode_t print_data(void *context, uint64_t offset, const uint8_t *data, size_t length)
{
	struct stream *stream = context;

	if (ej_cli.json) {
		json_object *object = ej_json_new();

		ej_json_text(object, "path", stream->path);
		ej_json_number(object, "size", EXT2_I_SIZE(stream->node->inode));
		ej_json_number(object, "offset", offset);
		ej_json_hex(object, "hex", data, length);
		ej_json_bool(object, "exact", !stream->node->maybe_newer);
		ej_json_print(object);
	} else {
		EJ_TRY(print_zeroes(stream, offset));
		fwrite(data, 1, length, stdout);
	}
	stream->done = offset + length;
	return check_output();
}

static errcode_t print_file(struct ej_node *node, const char *path)
{
	const uint64_t size = EXT2_I_SIZE(node->inode);
	struct stream stream = { path, node, 0 };

	if (!LINUX_S_ISREG(node->inode->i_mode))
		return ej_fail(EINVAL, "it is a %s, not a file",
			       ej_mode_type_name(node->inode->i_mode));
	EJ_TRY(ej_node_read(node, print_data, &stream));
	return stream.done < size || !size ? print_data(&stream, size, (const uint8_t *)"", 0) : 0;
}

errcode_t run_cat(struct session *session, const struct call *call)
{
	const char *path = call->operands.items[0];
	const struct ej_concerns concerns = { report_strictly, session };
	struct ej_vfs *vfs;
	struct ej_node node;

	EJ_TRY(read_files(session, call, &vfs));

	errcode_t err = ej_node_find(vfs, path, true, &node);
	if (!err && (err = print_file(&node, path)))
		err = ej_fail_in(err, "%s", ej_word(path).text);
	if (!err)
		ej_concern_node(&concerns, path, &node);
	ej_node_close(&node);
	return err;
}

static void print_totals(const struct session *session, const struct ej_exporter *exporter,
			 const char *path, const char *out)
{
	ej_cli_result(
		session->image, "%" PRIu64 " file%s and %" PRIu64 " director%s (%s) copied to %s",
		exporter->files, exporter->files == 1 ? "" : "s", exporter->directories,
		exporter->directories == 1 ? "y" : "ies", ej_size_text(exporter->bytes).text, out);
	if (!ej_cli.json)
		return;

	json_object *object = ej_json_new();
	ej_json_text(object, "path", path);
	ej_json_text(object, "out", out);
	ej_json_number(object, "files", exporter->files);
	ej_json_number(object, "directories", exporter->directories);
	ej_json_number(object, "bytes", exporter->bytes);
	ej_json_bool(object, "exact", !exporter->maybe_newer);
	ej_json_print(object);
}

/* The path's last component; NULL for those, such as "/" and ".",
 * that mean a directory's contents. */
static errcode_t find_name(const char *path, char **name)
{
	size_t length;
	const char *start = ej_path_last_name(path, &length);

	if (!ej_name_is_valid(start, length))
		return 0;
	*name = strndup(start, length);
	return *name ? 0 : ENOMEM;
}

static errcode_t copy_out(struct session *session, const struct call *call, bool renames)
{
	const char *path = call->operands.items[0];
	const char *out = call->operands.items[1];
	const struct ej_concerns concerns = { report_strictly, session };
	struct ej_exporter exporter = { .concerns = &concerns };
	struct ej_vfs *vfs;
	struct ej_node node;
	char *name = NULL;

	EJ_TRY(read_files(session, call, &vfs));

	errcode_t err = ej_node_find(vfs, path, renames, &node);
	if (!err)
		err = renames ? ej_export_start_beside(&exporter, out, &name)
			      : find_name(path, &name);
	if (!err && !renames)
		err = ej_export_start(&exporter, out, true);
	if (!err)
		err = ej_export_tree(&exporter, &node, path, name);
	if (!err)
		print_totals(session, &exporter, path, out);
	ej_export_end(&exporter);
	ej_node_close(&node);
	free(name);
	return err;
}

errcode_t run_extract(struct session *session, const struct call *call)
{
	return copy_out(session, call, false);
}

errcode_t run_dump(struct session *session, const struct call *call)
{
	return copy_out(session, call, true);
}

static errcode_t write_tar(struct ej_node *top, const char *path,
			   const struct ej_concerns *concerns, const char *out)
{
	if (!strcmp(out, "-")) {
		if (ej_cli.json || isatty(STDOUT_FILENO))
			return ej_fail(
				EJ_ET_USAGE,
				"an archive cannot go to a terminal, or among JSON; name a file");
		return ej_tar(top, path, concerns, STDOUT_FILENO, "standard output");
	}

	const int fd = open(out, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
	if (fd < 0)
		return errno == EEXIST
			       ? ej_fail(EEXIST, "%s exists already; nothing is overwritten",
					 ej_word(out).text)
			       : ej_fail_errno("cannot create %s", ej_word(out).text);

	errcode_t err = ej_tar(top, path, concerns, fd, out);
	if (close(fd) && !err)
		err = ej_fail_errno("cannot write %s", ej_word(out).text);
	if (err)
		unlink(out);
	return err;
}

errcode_t run_tar(struct session *session, const struct call *call)
{
	const char *path = call->operands.items[0];
	const struct ej_concerns concerns = { report_strictly, session };
	struct ej_vfs *vfs;
	struct ej_node node;

	EJ_TRY(read_files(session, call, &vfs));

	errcode_t err = ej_node_find(vfs, path, true, &node);
	if (!err)
		err = write_tar(&node, path, &concerns, call->operands.items[1]);
	ej_node_close(&node);
	return err;
}
