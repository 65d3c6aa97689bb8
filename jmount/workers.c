#include "workers.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/bytes.h"

/* So many programs can wait for a flush, and share it, before others have to wait too. */
enum { THREADS = 16 };
/*
 * A program that has its answer usually asks again at once, and being woken takes longer than most
 * requests do. So the thread looks out for this long before it sleeps; but ever more rarely where
 * that is in vain, as when the program needs this very core.
 */
enum { WATCH_NS = 50000, MAX_WATCH_PAUSE = 1024 };

struct workers {
	struct fuse_session *session;
	int end_fd;
	atomic_bool is_ending;
	atomic_int error;
	pthread_mutex_t turn;
	uint32_t watch_pause, sleeps_left; /* in requests */
	pthread_t threads[THREADS];
	size_t count;
};

static _Thread_local bool has_turn;

static void end(struct workers *workers)
{
	atomic_store(&workers->is_ending, true);
	eventfd_write(workers->end_fd, 1);
}

static uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static void await_request(struct workers *workers)
{
	struct pollfd sources[] = { { .fd = fuse_session_fd(workers->session), .events = POLLIN },
				    { .fd = workers->end_fd, .events = POLLIN } };

	if (workers->sleeps_left) {
		workers->sleeps_left--;
	} else {
		for (const uint64_t until = now_ns() + WATCH_NS; now_ns() < until;) {
			if (poll(sources, 1, 0)) {
				workers->watch_pause /= 2;
				return;
			}
		}
		workers->sleeps_left = workers->watch_pause;
		workers->watch_pause =
			(uint32_t)ej_min(2 * workers->watch_pause + 1, MAX_WATCH_PAUSE);
	}
	poll(sources, EJ_COUNT(sources), -1);
}

static bool receive(struct workers *workers, struct fuse_buf *buffer)
{
	while (!atomic_load(&workers->is_ending)) {
		const int got = fuse_session_receive_buf(workers->session, buffer);

		if (got > 0)
			return true;
		if (got == -EAGAIN) {
			await_request(workers);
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
