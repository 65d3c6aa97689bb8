/*
 * chain.h - an image and the files that it names: backing files, data files and extents.
 *
 * Invariant: qemu opens no file that was not let through here. It is told each file and its format,
 * but for the extents of a VMDK, whose lines are read here at least as eagerly as it reads them.
 */
#ifndef EJ_DEVICE_CHAIN_H
#define EJ_DEVICE_CHAIN_H

#include <limits.h>

#include "device/disk_format.h"
#include "device/target.h"

struct ej_chain_image {
	char path[PATH_MAX]; /* absolute; the names in it count from this folder */
	enum ej_disk_format format;
	struct stat status;
	char data_file[PATH_MAX]; /* or empty */
	uint64_t data_bytes;	  /* of the file that holds the data */
	uint64_t cluster_bytes;	  /* of a qcow2 */
	bool may_lack_data;	  /* if it was cut short, only its map shows that */
	bool has_stale_counts;	  /* qcow2 with lazy refcounts, after a crash */
	bool is_read_only;

	char parent[PATH_MAX]; /* as the image spells it, or empty */
	enum ej_disk_format parent_format;
};

struct ej_chain {
	EJ_ARRAY(struct ej_chain_image) images; /* the one that was named comes first */
	char folder[PATH_MAX];
	const ej_folders *allowed;
	enum ej_access access; /* to the files that are named */
};

/* EPERM for a file that may not be followed. The caller frees the array, after a failure too. */
errcode_t ej_chain_read(struct ej_dev *file, enum ej_disk_format format, struct ej_chain *chain);
/* Opens the file that `image` names as its `role`, if that is allowed. */
errcode_t ej_chain_open(const struct ej_chain *chain, const struct ej_chain_image *image,
			const char *role, const char *name, struct ej_dev **file);
/* Reads the header and the descriptor, and checks the extents. */
errcode_t ej_vmdk_read_names(const struct ej_chain *chain, struct ej_dev *file,
			     struct ej_chain_image *image);

#endif
