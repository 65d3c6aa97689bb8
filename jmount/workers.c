#include "workers.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* So many programs can wait for a flush, and share it, before others have to wait too. */
enum { THREADS = 16 };

struct workers {
	struct fuse_session *session;
	int end_fd;
	atomic_bool is_ending;
	atomic_int error;
	pthread_mutex_t turn;
	pthread_t threads[THREADS];
	size_t count;
};

static _Thread_local bool has_turn;

static void end(struct workers *workers)
{
	atomic_store(&workers->is_ending, true);
	eventfd_write(workers->end_fd, 1);
}

static bool receive(struct workers *workers, struct fuse_buf *buffer)
{
	struct pollfd sources[] = { { .fd = fuse_session_fd(workers->session), .events = POLLIN },
				    { .fd = workers->end_fd, .events = POLLIN } };

	while (!atomic_load(&workers->is_ending)) {
		const int got = fuse_session_receive_buf(workers->session, buffer);

		if (got > 0)
			return true;
		if (got == -EAGAIN) {
			poll(sources, EJ_COUNT(sources), -1);
		} else if (got != -EINTR) {
			atomic_store(&workers->error, -got);
			end(workers);
		}
	}
	return false;
}

static void *work(void *context)
{
	struct workers *workers = context;
	struct fuse_buf buffer = { 0 };

	for (;;) {
		if (!has_turn)
			pthread_mutex_lock(&workers->turn);
		has_turn = true;
		if (!receive(workers, &buffer))
			break;
		fuse_session_process_buf(workers->session, &buffer);
	}
	workers_pass_turn(workers);
	free(buffer.mem);
	return NULL;
}

void workers_pass_turn(struct workers *workers)
{
	has_turn = false;
	pthread_mutex_unlock(&workers->turn);
}

errcode_t workers_start(struct fuse_session *session, struct workers **workers_out)
{
	struct workers *workers = *workers_out = malloc(sizeof(*workers));
	const int fd = fuse_session_fd(session);

	if (!workers)
		return ENOMEM;
	*workers = (struct workers){ .session = session,
				     .end_fd = eventfd(0, EFD_CLOEXEC),
				     .turn = PTHREAD_MUTEX_INITIALIZER };
	if (workers->end_fd < 0 || fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK))
		return ej_fail_errno("cannot wait for requests");
	for (; workers->count < THREADS; workers->count++) {
		const int err =
			pthread_create(&workers->threads[workers->count], NULL, work, workers);

		if (err)
			return workers->count
				       ? 0
				       : ej_fail(err, "cannot start a thread: %s", strerror(err));
	}
	return 0;
}

int workers_end_fd(const struct workers *workers)
{
	return workers->end_fd;
}

errcode_t workers_stop(struct workers *workers)
{
	if (!workers)
		return 0;
	end(workers);
	for (size_t i = 0; i < workers->count; i++)
		pthread_join(workers->threads[i], NULL);

	const int err = atomic_load(&workers->error);
	close(workers->end_fd);
	free(workers);
	return err ? ej_fail(err, "cannot read the kernel's requests: %s", strerror(err)) : 0;
}
