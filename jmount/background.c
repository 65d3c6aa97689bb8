#include "background.h"

#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <syslog.h>
#include <unistd.h>

#include "base/array.h"
#include "cli/cli.h"

static int ready_fd = -1;
static bool is_detached;
static EJ_ARRAY(int) inherited;

static _Noreturn void await_child(pid_t child, int fd)
{
	ssize_t got;
	char byte;
	int status;

	while ((got = read(fd, &byte, 1)) < 0 && errno == EINTR)
		kill(child, SIGTERM);
	if (got == 1)
		_exit(EJ_EXIT_OK);
	if (TEMP_FAILURE_RETRY(waitpid(child, &status, 0)) != child)
		_exit(EJ_EXIT_ERROR);
	if (WIFSIGNALED(status))
		ej_cli_message(NULL, "the server died: %s", strsignal(WTERMSIG(status)));
	_exit(WIFEXITED(status) ? WEXITSTATUS(status) : EJ_EXIT_ERROR);
}

/* They stay open for now, since the image may be named as /dev/fd/N. */
static errcode_t list_inherited(void)
{
	DIR *folder = opendir("/proc/self/fd");
	errcode_t err = 0;

	if (!folder)
		return 0;
	for (const struct dirent *entry; !err && (entry = readdir(folder));) {
		const int fd = (int)strtol(entry->d_name, NULL, 10);

		if (fd > STDERR_FILENO && !fcntl(fd, F_GETFD) && !fcntl(fd, F_SETFD, FD_CLOEXEC))
			err = EJ_PUSH(&inherited, fd);
	}
	closedir(folder);
	return err;
}

errcode_t background_start(void)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		return ej_fail_errno("cannot make a pipe");

	const pid_t child = fork();
	if (child < 0)
		return ej_fail_errno("cannot start the server");
	close(ends[child ? 1 : 0]);
	if (child)
		await_child(child, ends[0]);
	ready_fd = ends[1];
	return list_inherited();
}

void background_detach(void)
{
	if (ready_fd < 0)
		return;

	const int null_fd = open("/dev/null", O_RDWR | O_CLOEXEC);
	setsid();
	/* Whoever reads the other end of a pipe would wait for the mount's end. */
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		dup2(null_fd, fd);
	close(null_fd);
	for (size_t i = 0; i < inherited.count; i++)
		close(inherited.items[i]);
	free(inherited.items);
	openlog(ej_cli.tool, LOG_PID, LOG_DAEMON);
	is_detached = true;
	if (chdir("/") || write(ready_fd, "", 1) != 1)
		background_message(NULL, "cannot leave the caller: %s", strerror(errno));
	close(ready_fd);
}

void background_message(const char *image, const char *format, ...)
{
	char text[2 * EJ_MESSAGE_MAX];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (is_detached)
		syslog(LOG_WARNING, "%s%s%s", image ? image : "", image ? ": " : "", text);
	else
		ej_cli_message(image, "%s", text);
}
