#include "server.h"

#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "background.h"
#include "base/bytes.h"
#include "base/clock.h"
#include "cli/cli.h"
#include "control.h"
#include "device/mount_notice.h"
#include "workers.h"

enum { SIGNALS, WORKERS, LISTENER, NOTICE, FIRST_CLIENT, MAX_SOURCES = FIRST_CLIENT + 32 };
/* How long after an unmount the kernel may take to let go of the filesystem. */
enum { LETTING_GO_MS = 2000 };

struct server {
	struct service service;
	struct ej_target *target;
	char mount_point[PATH_MAX];
	bool is_mounted;
	struct pollfd sources[MAX_SOURCES];
};

/* An unknown option gets our own message. */
static void ignore_log(enum fuse_log_level level, const char *format, va_list arguments)
{
	(void)level, (void)format, (void)arguments;
}

/* e2fsck, and mount -a, know by the path that the image is mounted. */
static int add_source(char **words, const char *image)
{
	char path[PATH_MAX], word[PATH_MAX + sizeof("fsname=")];

	ej_format(word, sizeof(word), "fsname=%s", realpath(image, path) ? path : image);
	return fuse_opt_add_opt_escaped(words, word);
}

static errcode_t list_fuse_options(const char *image, const struct mount_options *options,
				   char **words)
{
	const char *const chosen[] = {
		"subtype=jmount",
		options->read_only ? "ro" : "rw",
		options->allows_suid ? "suid" : "nosuid",
		options->allows_devices ? "dev" : "nodev",
		options->keeps_no_atime ? "noatime" : NULL,
		options->fakeroot ? NULL : "default_permissions",
		options->allows_other ? "allow_other" : NULL,
		options->allows_root ? "allow_root" : NULL,
		options->for_fuse,
	};

	if (add_source(words, image))
		return ENOMEM;
	for (size_t i = 0; i < EJ_COUNT(chosen); i++)
		if (chosen[i] && fuse_opt_add_opt(words, chosen[i]))
			return ENOMEM;
	return 0;
}

static errcode_t start_session(struct service *service, const char *image,
			       const struct mount_options *options)
{
	char *argv[] = { "jmount", "-o", NULL, NULL };
	struct fuse_args arguments = FUSE_ARGS_INIT(3, argv);
	errcode_t err = list_fuse_options(image, options, &argv[2]);

	fuse_set_log_func(ignore_log);
	if (!err)
		service->session =
			fuse_session_new(&arguments, &operations, sizeof(operations), service);
	if (!err && !service->session)
		err = ej_fail(EJ_ET_USAGE, "-o has an unknown option among '%s'; see jmount --help",
			      options->for_fuse);
	fuse_set_log_func(NULL);
	fuse_opt_free_args(&arguments);
	free(argv[2]);
	return err;
}

static errcode_t check_mount_point(struct server *server, const char *directory)
{
	struct stat status;

	if (!realpath(directory, server->mount_point) || stat(server->mount_point, &status))
		return errno == ENOTCONN
			       ? ej_fail(ENOTCONN, "a dead mount is here; jmount -u removes it")
			       : ej_fail_errno("cannot mount here");
	if (!S_ISDIR(status.st_mode))
		return ej_fail(ENOTDIR, "cannot mount here: %s", strerror(ENOTDIR));

	/* fusermount3 too opens it with the user's rights. */
	const int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);
	if (fd < 0)
		return ej_fail_errno("FUSE is not available (jdebug needs none): /dev/fuse");
	close(fd);
	return 0;
}

static errcode_t catch_signals(struct server *server)
{
	struct sigaction hang_up;
	sigset_t signals;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	/* Under nohup it is ignored, and stays so. */
	if (!sigaction(SIGHUP, NULL, &hang_up) && hang_up.sa_handler != SIG_IGN)
		sigaddset(&signals, SIGHUP);
	pthread_sigmask(SIG_BLOCK, &signals, NULL);
	server->sources[SIGNALS].fd = signalfd(-1, &signals, SFD_CLOEXEC);
	return server->sources[SIGNALS].fd < 0 ? ej_fail_errno("cannot wait for signals")
					       : ej_check_interrupt();
}

/* fusermount3 prints its complaints; and with auto_unmount it stays, and would keep our output. */
static errcode_t mount_quietly(struct server *server)
{
	const int capture = memfd_create("fusermount3", MFD_CLOEXEC);
	int saved[STDERR_FILENO + 1];
	char said[EJ_MESSAGE_MAX] = "";

	if (capture < 0)
		return ej_fail_errno("cannot mount");
	for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++) {
		saved[fd] = fcntl(fd, F_DUPFD_CLOEXEC, 0);
		dup2(capture, fd);
	}
	server->is_mounted = !fuse_session_mount(server->service.session, server->mount_point);
	for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++) {
		dup2(saved[fd], fd);
		close(saved[fd]);
	}

	const bool has_cause = pread(capture, said, sizeof(said) - 1, 0) > 0;
	close(capture);
	return server->is_mounted ? 0
				  : ej_fail(EPERM, "cannot mount: %.*s", (int)strcspn(said, "\n"),
					    has_cause ? said : "");
}

static errcode_t mount_and_start(struct server *server)
{
	struct service *service = &server->service;

	EJ_TRY(catch_signals(server));
	server->sources[NOTICE].fd = ej_mount_notice_post(server->target->path);
	EJ_TRY(mount_quietly(server));
	EJ_TRY(control_listen(server->mount_point, &server->sources[LISTENER].fd));
	background_detach();
	EJ_TRY(workers_start(service->session, &service->workers));
	server->sources[WORKERS].fd = workers_end_fd(service->workers);
	return 0;
}

static void accept_clients(struct server *server)
{
	for (int fd; (fd = accept4(server->sources[LISTENER].fd, NULL, NULL, SOCK_CLOEXEC)) >= 0;) {
		size_t slot = FIRST_CLIENT;

		while (slot < MAX_SOURCES && server->sources[slot].fd >= 0)
			slot++;
		if (slot < MAX_SOURCES && control_trusts(fd, geteuid()))
			server->sources[slot].fd = fd;
		else
			close(fd);
	}
}

/* The client has unmounted, or given up. Returns whether the mount is over. */
static bool hear_client(struct server *server, struct pollfd *client)
{
	struct outcome outcome = { .status = EJ_EXIT_ERROR };

	if (!(client->revents & POLLHUP)) {
		if (poll(&server->sources[WORKERS], 1, LETTING_GO_MS) > 0)
			return true;
		/* The user believes it to be unmounted, and may pull the plug. */
		mounted_sync(&server->service.mounted, false);
		strcpy(outcome.message,
		       "unmounted here, but it is still mounted elsewhere, by a bind "
		       "mount or in another namespace");
	}
	control_answer(client->fd, &outcome);
	client->fd = -1;
	return false;
}

/* This is true as soon as umount(2) has returned, which the workers may not have noticed yet. */
static bool kernel_has_left(const struct server *server)
{
	return poll(&(struct pollfd){ .fd = fuse_session_fd(server->service.session) }, 1, 0) > 0;
}

static void wait_for_end(struct server *server)
{
	struct mounted *mounted = &server->service.mounted;
	const struct ej_engine *engine = mounted->engine;
	/* Such an engine ends a transaction only when it is told to. */
	const bool needs_timer = engine && (engine->flushes_late || engine->reproducible);
	uint64_t due = ej_monotonic_ms() + mounted->options->commit_ms;

	for (;;) {
		const uint64_t now = ej_monotonic_ms();

		if (needs_timer && now >= due) {
			/* This is the promise of commit=. */
			mounted_sync(mounted, false);
			due = now + mounted->options->commit_ms;
		}
		if (poll(server->sources, MAX_SOURCES,
			 needs_timer ? (int)ej_min(due - now, INT_MAX) : -1) <= 0)
			continue;
		if (server->sources[SIGNALS].revents && engine)
			pages_write_back(&server->service.pages, server->service.session);
		if (server->sources[SIGNALS].revents || server->sources[WORKERS].revents ||
		    kernel_has_left(server))
			return;
		if (server->sources[NOTICE].revents)
			ej_mount_notice_answer(server->sources[NOTICE].fd, server->mount_point);
		for (size_t i = FIRST_CLIENT; i < MAX_SOURCES; i++)
			if (server->sources[i].revents && hear_client(server, &server->sources[i]))
				return;
		accept_clients(server);
	}
}

static errcode_t leave_kernel(struct server *server)
{
	const errcode_t err = workers_stop(server->service.workers);

	pages_end(&server->service.pages, &server->service.mounted);
	/* The next mount may get the same device, and so wants the socket's name. */
	accept_clients(server);
	close(server->sources[LISTENER].fd);
	if (server->is_mounted)
		fuse_session_unmount(server->service.session);
	return err;
}

static int run(struct server *server, const char *image, const struct mount_options *options)
{
	struct mounted *mounted = &server->service.mounted;
	struct outcome outcome = { 0 };
	errcode_t err = mounted_open(mounted, image, server->target, options);

	if (!err)
		err = mount_and_start(server);
	if (err)
		outcome.status = ej_cli_fail(image, err);
	else
		wait_for_end(server);
	err = leave_kernel(server);
	if (mounted->doubted.count)
		ej_format(outcome.message, sizeof(outcome.message),
			  "%zu of the files that were opened may have bytes from after transaction "
			  "%u",
			  mounted->doubted.count, mounted->moment.tid);
	err = ej_first_error(mounted_close(mounted), err);
	close(server->sources[NOTICE].fd);
	if (err && !outcome.status) {
		outcome.status = ej_cli_status(err);
		ej_format(outcome.message, sizeof(outcome.message), "%s", ej_strerror(err));
	}
	for (size_t i = FIRST_CLIENT; i < MAX_SOURCES; i++)
		if (server->sources[i].fd >= 0)
			control_answer(server->sources[i].fd, &outcome);
	return outcome.status;
}

int serve(const char *image, const char *directory, const struct mount_options *options)
{
	struct server server = { .service.pages.lock = PTHREAD_MUTEX_INITIALIZER };
	errcode_t err = ej_cli_target(image, &server.target);
	int status;

	for (size_t i = 0; i < MAX_SOURCES; i++)
		server.sources[i] = (struct pollfd){ .fd = -1, .events = POLLIN };
	if (!err)
		err = start_session(&server.service, server.target->path, options);
	if (err) {
		status = ej_cli_fail(image, err);
	} else {
		/* This comes before the recovery, so that a mistake leaves the image as it was. */
		err = check_mount_point(&server, directory);
		status = err ? ej_cli_fail(directory, err) : run(&server, image, options);
		fuse_session_destroy(server.service.session);
	}
	ej_target_free(server.target);
	return status;
}
