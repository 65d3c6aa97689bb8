/*
 * watch.c - with seccomp's user notification, of Linux 5.5.
 *
 * A filter lasts as long as its thread, and is inherited. So one thread takes it on and runs the
 * program, while the caller answers for both. This serves a trusted program; it is no sandbox.
 */
#include "device/watch.h"

#include <fcntl.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/fs.h>
#include <linux/seccomp.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/array.h"

/* Elsewhere, offsets may be split over two registers. */
#if defined(__x86_64__) && defined(__LP64__)
#define OWN_ARCH AUDIT_ARCH_X86_64
#elif defined(__aarch64__) && defined(__AARCH64EL__)
#define OWN_ARCH AUDIT_ARCH_AARCH64
#else
#define OWN_ARCH 0
#endif

struct watch {
	const struct ej_command *command;
	struct ej_dev *devs[2];
	sem_t has_listener;
	int listener;
	int pipe[2]; /* the runner closes its end when it is done */
	bool ran;
	int status;
	errcode_t error;
	char message[EJ_MESSAGE_MAX];
};

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define HOLD_UP(call)                                    \
	BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1), \
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF)

static int install_filter(void)
{
	struct sock_filter steps[] = {
		LOAD(arch),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, OWN_ARCH, 1, 0),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
		LOAD(nr),
		HOLD_UP(SYS_write),
		HOLD_UP(SYS_pwrite64),
		HOLD_UP(SYS_fallocate),
		HOLD_UP(SYS_writev),
		HOLD_UP(SYS_pwritev),
		HOLD_UP(SYS_pwritev2),
		HOLD_UP(SYS_ioctl),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};
	const struct sock_fprog program = { EJ_COUNT(steps), steps };

	if (!OWN_ARCH || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
		return -1;
	return (int)syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER,
			    &program);
}

static void *run(void *context)
{
	struct watch *watch = context;

	watch->listener = install_filter();
	sem_post(&watch->has_listener);
	/* This write passes only if the kernel and /proc do all that we need. */
	watch->ran = watch->listener >= 0 && !write(watch->pipe[1], "", 0);
	if (watch->ran) {
		watch->error = ej_run_command(watch->command, &watch->status);
		ej_format(watch->message, sizeof(watch->message), "%s", ej_strerror(watch->error));
	}
	close(watch->pipe[1]);
	return NULL;
}

static errcode_t read_position(const struct seccomp_notif *call, uint64_t *position)
{
	static const char label[] = "pos:";
	char path[64], text[64] = "";

	ej_format(path, sizeof(path), "/proc/%u/fdinfo/%d", call->pid, (int)call->data.args[0]);

	const int fd = open(path, O_RDONLY | O_CLOEXEC);
	const bool is_read = fd >= 0 && read(fd, text, sizeof(text) - 1) > 0;
	if (fd >= 0)
		close(fd);
	if (!is_read || strncmp(text, label, strlen(label)) != 0)
		return ej_fail(EIO, "cannot read %s", path);
	*position = strtoull(text + strlen(label), NULL, 10);
	return 0;
}

static errcode_t admit(struct ej_dev *dev, const struct seccomp_notif *call)
{
	const bool allocates = call->data.nr == SYS_fallocate;
	const uint64_t length = call->data.args[allocates ? 3 : 2];
	uint64_t position = call->data.args[allocates ? 2 : 3];

	if (call->data.nr == SYS_write)
		EJ_TRY(read_position(call, &position));
	if (position < dev->offset)
		return ej_fail(EIO, "a write to %s lies before the filesystem", dev->path);
	return ej_dev_advise(dev, EJ_OTHER_WRITES_NOW, position - dev->offset, length);
}

/* The errno with which the call is to fail, or 0. Keeps the first failure in *err. */
static int decide(const struct watch *watch, const struct seccomp_notif *call, errcode_t *err)
{
	const int number = call->data.nr;
	const uint32_t request = (uint32_t)call->data.args[1];
	struct ej_dev *dev = NULL;
	struct stat file;
	char path[64];

	ej_format(path, sizeof(path), "/proc/%u/fd/%d", call->pid, (int)call->data.args[0]);
	if (stat(path, &file))
		return EBADF;
	for (size_t i = 0; i < EJ_COUNT(watch->devs); i++)
		if (watch->devs[i] && ej_dev_is_file(watch->devs[i], &file))
			dev = watch->devs[i];
	if (!dev || (number == SYS_ioctl && request != BLKDISCARD && request != BLKZEROOUT))
		return 0;
	/* The ranges of the others lie in the program's memory, and libext2fs does without them. */
	if (number != SYS_write && number != SYS_pwrite64 && number != SYS_fallocate)
		return EOPNOTSUPP;
	if (!*err)
		*err = admit(dev, call);
	return *err ? EIO : 0;
}

static errcode_t answer_calls(const struct watch *watch)
{
	errcode_t err = 0;

	for (;;) {
		struct pollfd waits[] = { { watch->listener, POLLIN, 0 },
					  { watch->pipe[0], POLLIN, 0 } };
		struct seccomp_notif call = { 0 };

		if (poll(waits, EJ_COUNT(waits), -1) < 0 && errno != EINTR)
			return ej_fail_errno("cannot watch %s", watch->command->argv[0]);
		if (waits[1].revents)
			return err;
		if (!(waits[0].revents & POLLIN))
			continue;

		int failed = ioctl(watch->listener, SECCOMP_IOCTL_NOTIF_RECV, &call);
		if (!failed) {
			const int refusal = decide(watch, &call, &err);
			struct seccomp_notif_resp answer = {
				.id = call.id,
				.error = -refusal,
				.flags = refusal ? 0 : (uint32_t)SECCOMP_USER_NOTIF_FLAG_CONTINUE,
			};

			failed = ioctl(watch->listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
		}
		/* ENOENT: a signal has taken the call back. */
		if (failed && errno != ENOENT && errno != EINTR)
			return ej_fail_errno("cannot watch %s", watch->command->argv[0]);
	}
}

static errcode_t supervise(struct watch *watch, pthread_t runner)
{
	sigset_t all, before;
	errcode_t err = 0;

	/* An interrupt must reach the runner, which passes it on. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	while (sem_wait(&watch->has_listener) && errno == EINTR)
		continue;
	if (watch->listener >= 0) {
		err = answer_calls(watch);
		/* From here on, as after our death, every write of the program fails. */
		close(watch->listener);
	}
	pthread_join(runner, NULL);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (!watch->ran) {
		ej_error_forget();
		return 0;
	}
	return err || !watch->error ? err : ej_fail(watch->error, "%s", watch->message);
}

errcode_t ej_run_watched(const struct ej_command *command, struct ej_dev *first,
			 struct ej_dev *second, bool *ran, int *status)
{
	struct watch watch = { .command = command, .devs = { first, second } };
	pthread_t runner;

	if (pipe2(watch.pipe, O_CLOEXEC))
		return ej_fail_errno("cannot start %s", command->argv[0]);
	sem_init(&watch.has_listener, 0, 0);

	errcode_t err = pthread_create(&runner, NULL, run, &watch);
	if (err)
		close(watch.pipe[1]);
	else
		err = supervise(&watch, runner);
	close(watch.pipe[0]);
	sem_destroy(&watch.has_listener);
	*ran = watch.ran;
	*status = watch.status;
	return err;
}
