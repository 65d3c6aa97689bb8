/* mount_options.h - the words after -o. */
#ifndef JMOUNT_MOUNT_OPTIONS_H
#define JMOUNT_MOUNT_OPTIONS_H

#include "history/inspection.h"

struct mount_options {
	bool read_only;
	struct ej_moment moment;
	enum ej_mode mode;
	bool has_compact_log;
	uint32_t commit_ms;
	bool fsync_only_orders;
	bool syncs_changes;
	bool keeps_no_atime, keeps_no_directory_atime;
	uint32_t max_read;
	bool fakeroot;
	bool allows_other, allows_root;
	bool allows_suid, allows_devices;
	const char *trace_path;
	char *for_fuse; /* the words that libfuse takes; the owner frees them */
};

enum { DEFAULT_COMMIT_MS = 5000 };

/* These exit after wrong usage. The options point into the list from then on. */
void mount_options_parse(struct mount_options *options, char *list);
void mount_options_check(const struct mount_options *options);
/* Cuts off the "dev" and "suid" that mount.fuse3 adds unasked, if the call looks like its. */
void mount_options_undo_helper(int argc, char **argv);

#endif
