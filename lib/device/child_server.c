#include "device/child_server.h"

#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/process.h"
#include "device/copy.h"

enum { MAX_ARGUMENTS = 16, RETRY_MICROSECONDS = 500, SECONDS_TO_END = 30 };

struct ej_server {
	char program[PATH_MAX];
	const char *argv[MAX_ARGUMENTS]; /* until it has started */
	int output;
	pthread_t keeper;
	sem_t has_started;
	pid_t pid;
	int fork_error;
	atomic_bool has_ended;
};

/* Only calls that are safe after a fork. */
static void become_server(const struct ej_server *server, pid_t parent)
{
	const int nothing = open("/dev/null", O_RDONLY | O_CLOEXEC);
	sigset_t blocked;

	/* In our process group it would share our Ctrl-C, and end in the middle of our writes. */
	setpgid(0, 0);
	signal(SIGINT, SIG_DFL);
	signal(SIGXFSZ, SIG_IGN);
	prctl(PR_SET_PDEATHSIG, SIGINT);
	/* A shutdown sends this one to all at once, while we still have to write. */
	sigemptyset(&blocked);
	sigaddset(&blocked, SIGTERM);
	sigprocmask(SIG_SETMASK, &blocked, NULL);
	if (getppid() == parent && dup2(server->output, STDOUT_FILENO) >= 0 &&
	    dup2(server->output, STDERR_FILENO) >= 0 && nothing >= 0 &&
	    dup2(nothing, STDIN_FILENO) >= 0)
		execv(server->program, (char *const *)server->argv);
	raise(SIGKILL);
}

/* The signal for a parent's death comes when the thread that forked ends, so this one stays. */
static void *keep(void *context)
{
	struct ej_server *server = context;
	const pid_t parent = getpid();
	siginfo_t outcome;

	server->pid = fork();
	if (!server->pid)
		become_server(server, parent);
	server->fork_error = server->pid < 0 ? errno : 0;
	if (server->pid > 0)
		setpgid(server->pid, server->pid);
	sem_post(&server->has_started);
	/* It is not reaped here, so that its number stays its own. */
	while (server->pid > 0 && waitid(P_PID, (id_t)server->pid, &outcome, WEXITED | WNOWAIT) &&
	       errno == EINTR)
		continue;
	server->has_ended = true;
	return NULL;
}

static errcode_t launch(struct ej_server *server)
{
	sigset_t all, before;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	sem_init(&server->has_started, 0, 0);

	int error = pthread_create(&server->keeper, NULL, keep, server);
	while (!error && sem_wait(&server->has_started))
		continue;
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (!error && server->fork_error) {
		pthread_join(server->keeper, NULL);
		error = server->fork_error;
	}
	return error ? ej_fail(EJ_ET_PROGRAM, "cannot start %s: %s", server->program,
			       strerror(error))
		     : 0;
}

static errcode_t connect_to(const struct ej_server *server, const struct sockaddr_un *address,
			    int *out)
{
	*out = -1;
	while (!server->has_ended) {
		EJ_TRY(ej_check_interrupt());

		const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
		if (fd < 0)
			return ej_fail_errno("cannot connect to %s", server->program);
		if (!connect(fd, (const struct sockaddr *)address, sizeof(*address))) {
			*out = fd;
			break;
		}
		close(fd);
		usleep(RETRY_MICROSECONDS);
	}
	return 0;
}

static void free_server(struct ej_server *server)
{
	if (server && server->output >= 0)
		close(server->output);
	free(server);
}

static errcode_t start_in(const char *const *argv, const struct sockaddr_un *address,
			  struct ej_server **out, int *socket)
{
	struct ej_server *server = calloc(1, sizeof(*server));
	char option[sizeof(*address) + 16];
	size_t count = 0;

	if (!server)
		return ENOMEM;
	for (; argv[count] && count < MAX_ARGUMENTS - 2; count++)
		server->argv[count] = argv[count];
	ej_format(option, sizeof(option), "--socket=%s", address->sun_path);
	server->argv[count] = option;
	server->output = memfd_create("server output", MFD_CLOEXEC);

	errcode_t err = server->output < 0 ? ej_fail_errno("cannot start %s", argv[0])
					   : ej_find_program(argv[0], server->program);
	if (!err)
		err = launch(server);
	server->argv[count] = NULL;
	if (err) {
		free_server(server);
		return err;
	}
	err = connect_to(server, address, socket);
	if (err)
		ej_server_end(server, false);
	else
		*out = server;
	return err;
}

errcode_t ej_server_start(const char *const *argv, struct ej_server **server, int *socket)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	const char *parent = ej_temporary_folder();
	char folder[sizeof(address.sun_path) - sizeof("/socket")];

	if (parent[0] != '/' || strlen(parent) + sizeof("/ejournal.XXXXXX") > sizeof(folder))
		parent = "/tmp";
	ej_format(folder, sizeof(folder), "%s/ejournal.XXXXXX", parent);
	if (!mkdtemp(folder))
		return ej_fail_errno("cannot make a folder in %s", parent);
	ej_format(address.sun_path, sizeof(address.sun_path), "%s/socket", folder);

	const errcode_t err = start_in(argv, &address, server, socket);
	unlink(address.sun_path);
	rmdir(folder);
	return err;
}

void ej_server_output(const struct ej_server *server, char *text, size_t size)
{
	const ssize_t length = pread(server->output, text, size - 1, 0);

	text[length > 0 ? length : 0] = '\0';
}

void ej_server_end(struct ej_server *server, bool was_used)
{
	struct timespec deadline;

	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec += ej_check_interrupt() ? 3 : SECONDS_TO_END;
	if (!was_used && !server->has_ended)
		kill(-server->pid, SIGINT);
	if (pthread_timedjoin_np(server->keeper, NULL, &deadline)) {
		kill(-server->pid, SIGKILL);
		pthread_join(server->keeper, NULL);
	}
	waitpid(server->pid, NULL, 0);
	sem_destroy(&server->has_started);
	free_server(server);
}
