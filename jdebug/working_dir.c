#include "working_dir.h"

#include "base/name.h"
#include "reading.h"
#include "vfs/path.h"

const char *working_dir(const struct session *session)
{
	return session->directory ? session->directory : "/";
}

char *path_from_root(const struct session *session, const char *path)
{
	char *joined;

	if (!session->directory || !*path || *path == '/' ||
	    ej_parse_inode_name(path, &(uint32_t){ 0 }))
		return strdup(path);
	return asprintf(&joined, "%s/%s", session->directory, path) < 0 ? NULL : joined;
}

/* Where the usage describes that operand, or "". One that ends in "..." stands for the rest. */
static const char *operand_usage(const struct command *command, size_t operand)
{
	const char *usage = command->usage;

	for (; *usage; usage += strspn(usage, " ")) {
		const bool is_option = !strncmp(usage, "[-", 2);
		const size_t length = strcspn(usage, is_option ? "]" : " ") + is_option;

		if (!is_option && (!operand-- || memmem(usage, length, "...", 3)))
			break;
		usage += length;
	}
	return usage + (*usage == '[');
}

static bool starts_with_word(const char *usage, const char *word)
{
	return strcspn(usage, " ].") == strlen(word) && !strncmp(usage, word, strlen(word));
}

bool names_image_path(const struct command *command, size_t operand)
{
	const char *usage = operand_usage(command, operand);

	return starts_with_word(usage, "PATH") || starts_with_word(usage, "FROM") ||
	       starts_with_word(usage, "TO");
}

static errcode_t resolve(const struct session *session, struct call *call, const char *path,
			 char **resolved)
{
	EJ_TRY(EJ_RESERVE(&call->paths, call->paths.count + 1));
	*resolved = call->paths.items[call->paths.count++] = path_from_root(session, path);
	return *resolved ? 0 : ENOMEM;
}

errcode_t resolve_paths(const struct session *session, struct call *call)
{
	if (!session->directory)
		return 0;

	const struct command *command = call->command;
	/* The target of a symlink is only text. */
	const bool is_hard_link = !strcmp(command->name, "ln") && !option(call, "-s");
	for (size_t i = 0; i < call->operands.count; i++)
		if (is_hard_link || names_image_path(command, i))
			EJ_TRY(resolve(session, call, call->operands.items[i],
				       &call->operands.items[i]));
	for (size_t i = 0; i < MAX_OPTIONS; i++) {
		char *path;

		if (!call->values[i] || strcmp(command->options[i], "--path=") != 0)
			continue;
		EJ_TRY(resolve(session, call, call->values[i], &path));
		call->values[i] = path;
	}
	return 0;
}

static errcode_t check_directory(struct ej_vfs *vfs, const char *path)
{
	struct ej_node node;
	errcode_t err = ej_node_find(vfs, path, true, &node);

	if (!err && !LINUX_S_ISDIR(node.inode->i_mode))
		err = ej_fail_in(ENOTDIR, "%s", ej_word(path).text);
	ej_node_close(&node);
	return err;
}

/* As in a shell, ".." undoes the name before it, even that of a symlink. */
errcode_t run_cd(struct session *session, const struct call *call)
{
	ej_text path = { 0 };
	struct ej_vfs *vfs;

	EJ_TRY(read_files(session, call, &vfs));

	errcode_t err =
		ej_path_normalize(call->operands.count ? call->operands.items[0] : "/", &path);
	if (!err)
		err = check_directory(vfs, path.items);
	if (!err) {
		free(session->directory);
		session->directory = NULL;
	}
	if (!err && strcmp(path.items, "/") != 0)
		session->directory = path.items;
	else
		free(path.items);
	return err;
}

errcode_t run_pwd(struct session *session, const struct call *call)
{
	(void)call;
	if (ej_cli.json) {
		json_object *object = ej_json_new();

		ej_json_text(object, "path", working_dir(session));
		ej_json_print(object);
	} else {
		print_name(working_dir(session));
		putchar('\n');
	}
	return 0;
}
