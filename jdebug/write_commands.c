/* write_commands.c - the commands that change files. */
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "archive/untar.h"
#include "base/name.h"
#include "base/period.h"
#include "base/size.h"
#include "writing.h"

static struct ej_editor *editor_of(const struct session *session)
{
	return session->writing->editor;
}

static const char *operand(const struct call *call, size_t index)
{
	return call->operands.items[index];
}

/* As in mv and ln: a destination that is a directory stands for the source's name in it. */
static const char *destination(const struct session *session, const struct call *call,
			       char joined[PATH_MAX])
{
	const char *path = operand(call, 1);
	uint32_t mode;

	if (option(call, "-T") || ej_stat(editor_of(session), path, &mode, NULL) || !S_ISDIR(mode))
		return path;
	return ej_path_inside(path, operand(call, 0), joined);
}

static errcode_t parse_size(const char *what, const char *text, uint64_t *bytes)
{
	return ej_parse_size(text, 1, bytes)
		       ? 0
		       : ej_fail(EJ_ET_USAGE, "%s must be a size such as 100, 4K or 1G, not '%s'",
				 what, text);
}

static errcode_t run_put(struct session *session, const struct call *call)
{
	return ej_put_with(editor_of(session), operand(call, 0), operand(call, 1),
			   EJ_PUT_INTO_DIRECTORY |
				   (option(call, "--keep-owner") ? EJ_PUT_KEEP_OWNER : 0));
}

static errcode_t run_untar(struct session *session, const struct call *call)
{
	const bool is_piped = !strcmp(operand(call, 0), "-");
	struct ej_source source = { .fd = STDIN_FILENO, .name = "standard input" };

	if (!is_piped)
		EJ_TRY(ej_source_open(session->writing->engine->image, operand(call, 0), &source,
				      &(struct stat){ 0 }));

	const errcode_t err = ej_untar(editor_of(session), source.fd, source.name, operand(call, 1),
				       option(call, "--whiteouts") ? EJ_UNTAR_WHITEOUTS : 0);
	if (!is_piped)
		close(source.fd);
	return err;
}

static errcode_t run_append(struct session *session, const struct call *call)
{
	return ej_write_from_host(editor_of(session), operand(call, 0), operand(call, 1),
				  EJ_AT_END);
}

static errcode_t run_write(struct session *session, const struct call *call)
{
	uint64_t offset;

	/* Without an offset, this is debugfs's command of the same name. */
	if (call->operands.count == 2)
		return ej_put(editor_of(session), operand(call, 0), operand(call, 1));
	EJ_TRY(parse_size("OFFSET", operand(call, 2), &offset));
	return ej_write_from_host(editor_of(session), operand(call, 0), operand(call, 1), offset);
}

static errcode_t run_truncate(struct session *session, const struct call *call)
{
	uint64_t size;

	EJ_TRY(parse_size("SIZE", operand(call, 1), &size));
	return ej_truncate(editor_of(session), operand(call, 0), size);
}

static errcode_t run_mkdir(struct session *session, const struct call *call)
{
	return ej_mkdir_like_shell(editor_of(session), operand(call, 0),
				   option(call, "-p") ? EJ_MKDIR_PARENTS : 0);
}

static errcode_t find(const struct session *session, const char *path, struct ej_dentry *dentry)
{
	struct ej_editor *editor = editor_of(session);

	EJ_TRY(ej_editor_locate(&editor, &path, EJ_KEEP_LINK));
	return ej_dentry_need(editor->vfs.volume, path, EJ_KEEP_LINK, dentry);
}

static errcode_t run_rm(struct session *session, const struct call *call)
{
	struct ej_dentry dentry;

	if (option(call, "-f") && find(session, operand(call, 0), &dentry) == ENOENT)
		return 0;
	const errcode_t err =
		ej_remove(editor_of(session), operand(call, 0),
			  option(call, "-r") || option(call, "-R") ? EJ_REMOVE_RECURSIVE : 0);

	return err == ENOTEMPTY ? ej_fail(err, "%s; rm -r removes a tree", ej_strerror(err)) : err;
}

static errcode_t run_rmdir(struct session *session, const struct call *call)
{
	struct ej_dentry dentry;

	if (!find(session, operand(call, 0), &dentry) && !S_ISDIR(dentry.mode))
		return ej_fail_in(ENOTDIR, "%s", ej_word(operand(call, 0)).text);
	return ej_remove(editor_of(session), operand(call, 0), 0);
}

static errcode_t run_mv(struct session *session, const struct call *call)
{
	char joined[PATH_MAX];

	return ej_rename(editor_of(session), operand(call, 0), destination(session, call, joined));
}

static bool is_one_name(const struct session *session, const char *target, const char *path)
{
	struct ej_dentry left, right;
	const bool is_same = *target == '/' && !find(session, target, &left) &&
			     !find(session, path, &right) && left.parent == right.parent &&
			     !strcmp(left.name, right.name);

	ej_error_forget();
	return is_same;
}

static errcode_t run_ln(struct session *session, const struct call *call)
{
	const struct ej_new_file link = { .mode = S_IFLNK | 0777, .target = operand(call, 0) };
	struct ej_dentry dentry;
	char joined[PATH_MAX];
	const bool keeps_link = option(call, "-n") && !find(session, operand(call, 1), &dentry) &&
				S_ISLNK(dentry.mode);
	const char *path = keeps_link ? operand(call, 1) : destination(session, call, joined);

	if (option(call, "-s") && option(call, "-f") && is_one_name(session, link.target, path))
		return ej_fail(ELOOP, "%s would be replaced by a link to itself",
			       ej_word(path).text);
	return option(call, "-s")
		       ? ej_editor_create(editor_of(session), path, &link, option(call, "-f"))
		       : ej_editor_link(editor_of(session), operand(call, 0), path,
					option(call, "-f"));
}

static errcode_t run_symlink(struct session *session, const struct call *call)
{
	return ej_symlink(editor_of(session), operand(call, 1), operand(call, 0));
}

static errcode_t parse_mode(const char *text, uint32_t *mode)
{
	const unsigned long bits = strtoul(text, NULL, 8);

	if (!*text || text[strspn(text, "01234567")] || bits > 07777)
		return ej_fail(EJ_ET_USAGE, "MODE must be octal, such as 644, not '%s'", text);
	*mode = (uint32_t)bits;
	return 0;
}

static errcode_t run_chmod(struct session *session, const struct call *call)
{
	struct ej_attr attr = { 0 };

	EJ_TRY(parse_mode(operand(call, 0), &attr.mode));
	return ej_editor_setattr(editor_of(session), operand(call, 1), EJ_SET_MODE, &attr,
				 option(call, "-R"));
}

static errcode_t run_mknod(struct session *session, const struct call *call)
{
	const char *type = operand(call, 1);
	const bool is_device = !strcmp(type, "b") || !strcmp(type, "c");
	struct ej_new_file file = { .mode = 0666, .umask = 022 };
	uint64_t major = 0, minor = 0;

	if ((!is_device && strcmp(type, "p") != 0) || call->operands.count != (is_device ? 4 : 2))
		return ej_fail(EJ_ET_USAGE,
			       "mknod takes PATH and then p, or b or c with MAJOR and MINOR");
	if (is_device) {
		EJ_TRY(parse_number("MAJOR", operand(call, 2), EJ_MAX_MAJOR, &major));
		EJ_TRY(parse_number("MINOR", operand(call, 3), EJ_MAX_MINOR, &minor));
	}
	if (option(call, "-m")) {
		file = (struct ej_new_file){ .has_exact_mode = true };
		EJ_TRY(parse_mode(option(call, "-m"), &file.mode));
	}
	file.mode |= *type == 'p' ? S_IFIFO : *type == 'b' ? S_IFBLK : S_IFCHR;
	file.major = (uint32_t)major;
	file.minor = (uint32_t)minor;
	return ej_editor_create(editor_of(session), operand(call, 0), &file, false);
}

static errcode_t run_touch(struct session *session, const struct call *call)
{
	struct timespec time = { .tv_nsec = UTIME_NOW };
	struct ej_period period;

	if (option(call, "-d")) {
		EJ_TRY(ej_parse_period("-d", option(call, "-d"), &period));
		time = (struct timespec){ (time_t)(period.first_us / EJ_MICROSECONDS),
					  (long)(period.first_us % EJ_MICROSECONDS) * 1000 };
	}
	return ej_touch(editor_of(session), operand(call, 0), time);
}

static errcode_t parse_id(const char *text, size_t length, uint32_t *id)
{
	char *digits = strndup(text, length);
	uint64_t number = EJ_KEEP_ID;
	errcode_t err = digits ? 0 : ENOMEM;

	if (!err && length)
		err = parse_number("a user or group", digits, EJ_KEEP_ID - 1, &number);
	*id = (uint32_t)number;
	free(digits);
	return err;
}

static errcode_t run_chown(struct session *session, const struct call *call)
{
	const char *text = operand(call, 0);
	const size_t length = strcspn(text, ":");
	const char *rest = text + length + (text[length] == ':');
	uint32_t user, group;

	EJ_TRY(parse_id(text, length, &user));
	EJ_TRY(parse_id(rest, strlen(rest), &group));
	return ej_editor_setattr(editor_of(session), operand(call, 1),
				 EJ_KEEP_PRIVILEGE | (user == EJ_KEEP_ID ? 0 : EJ_SET_USER) |
					 (group == EJ_KEEP_ID ? 0 : EJ_SET_GROUP),
				 &(struct ej_attr){ .user = user, .group = group },
				 option(call, "-R"));
}

static errcode_t run_setxattr(struct session *session, const struct call *call)
{
	return ej_setxattr(editor_of(session), operand(call, 0), operand(call, 1), operand(call, 2),
			   strlen(operand(call, 2)));
}

#define OPERANDS(least, most) .min_operands = (least), .max_operands = (most), .writes = true

static const struct command commands[] = {
	{ .name = "put",
	  .usage = "[--keep-owner] HOSTPATH PATH",
	  .summary = "Copy a file or a tree in, replacing files atomically",
	  .details =
		  "A tree's contents go to PATH, which may exist. Modes, times, links, holes and "
		  "user\n"
		  "attributes are kept. New files belong to root; a replaced one keeps its owner.\n"
		  "With --keep-owner, they get the host's owner and group.",
	  OPERANDS(2, 2),
	  .options = { "--keep-owner" },
	  .run = run_put },
	{ .name = "untar",
	  .usage = "[--whiteouts] ARCHIVE PATH",
	  .summary = "Unpack an archive, with owners, devices, ACLs and attributes",
	  .details =
		  "ARCHIVE is tar, cpio, zip or another that libarchive reads; - is standard "
		  "input.\n"
		  "Nothing lands outside PATH. --whiteouts applies it as a layer of an OCI image.",
	  OPERANDS(2, 2),
	  .options = { "--whiteouts" },
	  .run = run_untar },
	{ .name = "append",
	  .usage = "HOSTFILE PATH",
	  .summary = "Add a host file's bytes to the end of a file",
	  OPERANDS(2, 2),
	  .run = run_append },
	{ .name = "write",
	  .usage = "HOSTFILE PATH OFFSET",
	  .summary = "Write a host file's bytes into a file",
	  OPERANDS(2, 3),
	  .run = run_write },
	{ .name = "truncate",
	  .usage = "PATH SIZE",
	  .summary = "Shorten or extend a file",
	  OPERANDS(2, 2),
	  .run = run_truncate },
	{ .name = "mkdir",
	  .usage = "[-p] PATH",
	  .summary = "Make a directory; with -p, its parents too",
	  OPERANDS(1, 1),
	  .options = { "-p" },
	  .run = run_mkdir },
	{ .name = "mknod",
	  .usage = "[-m MODE] PATH p|b|c [MAJOR MINOR]",
	  .summary = "Make a fifo or a device",
	  OPERANDS(2, 4),
	  .options = { "-m=" },
	  .run = run_mknod },
	{ .name = "touch",
	  .usage = "[-d TIME] PATH",
	  .summary = "Set a file's times, and make it if it is missing",
	  OPERANDS(1, 1),
	  .options = { "-d=" },
	  .run = run_touch },
	{ .name = "rm",
	  .aliases = "unlink",
	  .usage = "[-r] [-f] PATH",
	  .summary = "Remove a file; with -r, a tree; with -f, it may be missing",
	  OPERANDS(1, 1),
	  .options = { "-r", "-R", "-f" },
	  .run = run_rm },
	{ .name = "rmdir",
	  .usage = "PATH",
	  .summary = "Remove an empty directory",
	  OPERANDS(1, 1),
	  .run = run_rmdir },
	{ .name = "mv",
	  .usage = "[-T] FROM TO",
	  .summary = "Rename, or move into a directory (not with -T)",
	  OPERANDS(2, 2),
	  .options = { "-T" },
	  .run = run_mv },
	{ .name = "ln",
	  .usage = "[-s] [-f] [-n] [-T] TARGET PATH",
	  .summary = "Make a hard link, or with -s a symbolic one",
	  OPERANDS(2, 2),
	  .details = "-f replaces a file. PATH is the name itself with -T, and with -n if it is a "
		     "symlink.",
	  .options = { "-s", "-f", "-n", "-T" },
	  .run = run_ln },
	{ .name = "symlink",
	  .usage = "PATH TARGET",
	  .summary = "Make a symbolic link, with debugfs's order of arguments",
	  OPERANDS(2, 2),
	  .run = run_symlink },
	{ .name = "chmod",
	  .usage = "[-R] MODE PATH",
	  .summary = "Set the permissions, in octal",
	  OPERANDS(2, 2),
	  .options = { "-R" },
	  .run = run_chmod },
	{ .name = "chown",
	  .usage = "[-R] [UID][:GID] PATH",
	  .summary = "Set the owner and the group, by number",
	  OPERANDS(2, 2),
	  .options = { "-R" },
	  .run = run_chown },
	{ .name = "setxattr",
	  .aliases = "ea_set",
	  .usage = "PATH NAME VALUE",
	  .summary = "Set an extended attribute",
	  OPERANDS(3, 3),
	  .run = run_setxattr },
};

const struct command_group write_commands = { "Changing files, with -w", commands,
					      EJ_COUNT(commands) };
