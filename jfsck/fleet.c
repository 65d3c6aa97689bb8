#include "fleet.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/bytes.h"
#include "cli/cli.h"

struct member {
	dev_t device;
	ino_t inode;  /* 0 if the file is not there */
	bool follows; /* an earlier member is in the same file */
};

struct fleet {
	char *const *images;
	struct member *members;
	size_t count;
	int (*check)(const char *image, const void *context);
	const void *context;
	atomic_size_t next;
	atomic_int status;
};

static bool same_file(const struct member *a, const struct member *b)
{
	return a->inode && a->inode == b->inode && a->device == b->device;
}

/* Partitions of one disk would lock each other out, so one thread takes them all. */
static void find_shared_files(struct fleet *fleet)
{
	for (size_t i = 0; i < fleet->count; i++) {
		struct member *member = &fleet->members[i];
		struct ej_target *target = NULL;
		struct stat status;

		if (!ej_target_new(fleet->images[i], &target) && !stat(target->path, &status))
			*member = (struct member){ status.st_dev, status.st_ino, false };
		ej_target_free(target);
		for (size_t earlier = 0; earlier < i && !member->follows; earlier++)
			member->follows = same_file(member, &fleet->members[earlier]);
	}
}

static void *work(void *context)
{
	struct fleet *fleet = context;

	for (size_t first; (first = atomic_fetch_add(&fleet->next, 1)) < fleet->count;) {
		if (fleet->members[first].follows)
			continue;
		for (size_t i = first; i < fleet->count; i++)
			if (i == first || same_file(&fleet->members[first], &fleet->members[i]))
				atomic_fetch_or(&fleet->status,
						fleet->check(fleet->images[i], fleet->context));
	}
	return NULL;
}

int run_fleet(char *const *images, size_t count, size_t jobs,
	      int (*check)(const char *image, const void *context), const void *context)
{
	struct fleet fleet = {
		images, calloc(count, sizeof(struct member)), count, check, context, 0, 0
	};
	pthread_t *threads = calloc(jobs, sizeof(*threads));
	size_t started = 0;

	if (fleet.members && threads) {
		if (jobs > 1)
			find_shared_files(&fleet);
		while (started + 1 < ej_min(jobs, count) &&
		       !pthread_create(&threads[started], NULL, work, &fleet))
			started++;
		work(&fleet);
		while (started)
			pthread_join(threads[--started], NULL);
	} else {
		fleet.status = ej_cli_fail(NULL, ENOMEM);
	}
	free(fleet.members);
	free(threads);
	return fleet.status;
}
