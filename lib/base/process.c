#include "base/process.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/array.h"
#include "base/bytes.h"

static bool try_folder(const char *folder, size_t length, const char *suffix, const char *name,
		       char path[PATH_MAX])
{
	ej_format(path, PATH_MAX, "%.*s%s/%s", (int)length, folder, suffix, name);
	return !access(path, X_OK);
}

/* e2fsprogs lives in sbin, which an ordinary user's PATH lacks. */
static bool search_path(const char *name, bool in_sbin, char path[PATH_MAX])
{
	const char *folders = getenv("PATH");

	for (const char *at = folders ? folders : "/usr/bin:/bin"; *at; at += *at == ':') {
		const size_t length = strcspn(at, ":");
		const bool is_bin = length >= 4 && !memcmp(at + length - 4, "/bin", 4);

		if (in_sbin ? is_bin && try_folder(at, length - 4, "/sbin", name, path)
			    : length && try_folder(at, length, "", name, path))
			return true;
		at += length;
	}
	return false;
}

errcode_t ej_find_program(const char *name, char path[PATH_MAX])
{
	if (strchr(name, '/'))
		ej_format(path, PATH_MAX, "%s", name);
	else if (!search_path(name, false, path) && !search_path(name, true, path))
		return ej_fail(EJ_ET_PROGRAM, "%s is missing: it was not found in PATH", name);
	return 0;
}

static size_t count_rows(const char *const *rows)
{
	size_t count = 0;

	while (rows && rows[count])
		count++;
	return count;
}

/* The added rows come first, where getenv finds them. */
static char **join_environment(const char *const *added)
{
	const size_t added_count = count_rows(added);
	const size_t own_count = count_rows((const char *const *)environ);
	char **rows = calloc(added_count + own_count + 1, sizeof(*rows));

	if (rows && added_count)
		memcpy(rows, added, added_count * sizeof(*rows));
	if (rows && own_count)
		memcpy(rows + added_count, environ, own_count * sizeof(*rows));
	return rows;
}

static int plan_descriptors(const struct ej_command *command, int capture_fd,
			    posix_spawn_file_actions_t *actions)
{
	const int output_fd = command->capture ? capture_fd : command->output_fd;
	const int error_fd = command->capture ? capture_fd : command->error_fd;
	int err = posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);

	if (!err && output_fd)
		err = posix_spawn_file_actions_adddup2(actions, output_fd, STDOUT_FILENO);
	if (!err && error_fd)
		err = posix_spawn_file_actions_adddup2(actions, error_fd, STDERR_FILENO);
	/* A descriptor duplicated onto itself loses its close-on-exec flag. */
	for (size_t i = 0; !err && i < command->keep_count; i++)
		err = posix_spawn_file_actions_adddup2(actions, command->keep_fds[i],
						       command->keep_fds[i]);
	return err;
}

static errcode_t start(const struct ej_command *command, int capture_fd, pid_t *child)
{
	posix_spawn_file_actions_t actions;
	char path[PATH_MAX];

	EJ_TRY(ej_find_program(command->argv[0], path));
	EJ_TRY(posix_spawn_file_actions_init(&actions));

	char **environment = join_environment(command->environment);
	int err = environment ? plan_descriptors(command, capture_fd, &actions) : ENOMEM;
	if (!err)
		err = posix_spawn(child, path, &actions, NULL, (char *const *)command->argv,
				  environment);
	posix_spawn_file_actions_destroy(&actions);
	free(environment);
	return err ? ej_fail(EJ_ET_PROGRAM, "cannot start %s: %s", path, strerror(err)) : 0;
}

static void pass_on_interrupt(pid_t child)
{
	if (ej_check_interrupt())
		kill(child, SIGINT);
}

static void collect_output(const struct ej_command *command, int fd, pid_t child)
{
	size_t used = 0;

	for (;;) {
		char chunk[512];
		const ssize_t got = read(fd, chunk, sizeof(chunk));

		if (got < 0 && errno == EINTR) {
			pass_on_interrupt(child);
			continue;
		}
		if (got <= 0)
			break;

		const size_t kept = ej_min((size_t)got, command->capture_size - 1 - used);
		memcpy(command->capture + used, chunk, kept);
		used += kept;
	}
	command->capture[used] = '\0';
}

static errcode_t wait_for(const char *name, pid_t child, int *status)
{
	int state;

	pass_on_interrupt(child);
	while (waitpid(child, &state, 0) < 0) {
		if (errno != EINTR)
			return ej_fail_errno("cannot wait for %s", name);
		pass_on_interrupt(child);
	}
	EJ_TRY(ej_check_interrupt());
	if (!WIFEXITED(state))
		return ej_fail(EJ_ET_PROGRAM, "%s was ended by signal %d", name, WTERMSIG(state));
	*status = WEXITSTATUS(state);
	return 0;
}

errcode_t ej_run_command(const struct ej_command *command, int *status)
{
	int ends[2] = { -1, -1 };
	pid_t child = 0;

	if (command->capture && pipe2(ends, O_CLOEXEC))
		return ej_fail_errno("cannot start %s", command->argv[0]);

	const errcode_t err = start(command, ends[1], &child);
	if (command->capture) {
		close(ends[1]);
		if (!err)
			collect_output(command, ends[0], child);
		close(ends[0]);
	}
	return err ? err : wait_for(command->argv[0], child, status);
}
