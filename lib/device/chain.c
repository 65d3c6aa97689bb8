#include "device/chain.h"

#include <libgen.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/name.h"

/* All of it has to fit one argument of qemu-nbd. */
enum { LONGEST_CHAIN = 64 };

/* With the folder resolved, but not the last name: qemu counts names from where a symlink is. */
static bool make_absolute(const char *path, char absolute[PATH_MAX])
{
	char copy[PATH_MAX], folder[PATH_MAX];
	const char *name = strrchr(path, '/');

	ej_format(copy, sizeof(copy), "%s", path);
	if (!realpath(dirname(copy), folder))
		return false;
	errno = ENAMETOOLONG;
	return snprintf(absolute, PATH_MAX, "%s/%s", strcmp(folder, "/") != 0 ? folder : "",
			name ? name + 1 : path) < PATH_MAX;
}

static bool lies_in(const char *path, const char *folder)
{
	char real[PATH_MAX];

	if (!realpath(folder, real))
		return false;

	const size_t length = strcmp(real, "/") != 0 ? strlen(real) : 0;
	return !strncmp(path, real, length) && path[length] == '/';
}

static bool is_allowed(const struct ej_chain *chain, const char *real)
{
	for (size_t i = 0; i < chain->allowed->count; i++)
		if (lies_in(real, chain->allowed->items[i]))
			return true;
	return lies_in(real, chain->folder);
}

errcode_t ej_chain_open(const struct ej_chain *chain, const struct ej_chain_image *image,
			const char *role, const char *name, struct ej_dev **file)
{
	const int folder_length =
		name[0] == '/' ? 0 : (int)(strrchr(image->path, '/') + 1 - image->path);
	char joined[PATH_MAX], path[PATH_MAX], real[PATH_MAX];
	struct stat status;

	errno = ENAMETOOLONG;
	if (snprintf(joined, sizeof(joined), "%.*s%s", folder_length, image->path, name) >=
		    PATH_MAX ||
	    !make_absolute(joined, path) || !realpath(path, real) || stat(real, &status))
		return ej_fail_errno("cannot find the %s %s", role, ej_word(name).text);
	if (!S_ISREG(status.st_mode))
		return ej_fail(EPERM, "the %s %s is not a regular file, and is not followed", role,
			       ej_word(name).text);
	if (!is_allowed(chain, real))
		return ej_fail(EPERM,
			       "the %s %s lies outside the image's folder, at %s; if you trust the "
			       "image, name that folder with --allow-backing",
			       role, ej_word(name).text, ej_word(real).text);
	for (size_t i = 0; i <= chain->images.count; i++) {
		const struct stat *known =
			i < chain->images.count ? &chain->images.items[i].status : &image->status;

		if (known->st_dev == status.st_dev && known->st_ino == status.st_ino)
			return ej_fail(ELOOP,
				       "the chain of images loops: the %s %s is in it already",
				       role, ej_word(name).text);
	}

	const errcode_t err = ej_dev_open(path, chain->access, file);
	return err ? ej_fail_in(err, "the %s %s", role, ej_word(name).text) : 0;
}

static errcode_t refuse_header(const struct ej_chain_image *image)
{
	return ej_fail(EJ_ET_NOT_EXT, "it is not %s, or its header is truncated or damaged",
		       ej_disk_format_title(image->format));
}

enum {
	QCOW2_AT_VERSION = 4,
	QCOW2_AT_BACKING = 8,
	QCOW2_AT_BACKING_LENGTH = 16,
	QCOW2_AT_CLUSTER_BITS = 20,
	QCOW2_AT_ENCRYPTION = 32,
	QCOW2_AT_TABLE = 40,
	QCOW2_AT_FEATURES = 72, /* where the header of version 2 ends */
	QCOW2_AT_HEADER_LENGTH = 100,
	QCOW2_HEADER_BYTES = 104,
	QCOW2_DIRTY = 1,
	QCOW2_HAS_DATA_FILE = 4,
};

#define QCOW2_BACKING_FORMAT 0xE2792ACAU
#define QCOW2_DATA_FILE 0x44415441U

static errcode_t read_name(const struct ej_dev *file, const struct ej_chain_image *image,
			   uint64_t offset, uint32_t length, char name[PATH_MAX])
{
	if (length >= PATH_MAX || offset > file->size || length > file->size - offset)
		return refuse_header(image);
	name[length] = '\0';
	return ej_dev_read(file, offset, name, length);
}

static errcode_t read_qcow2_extensions(const struct ej_dev *file, struct ej_chain_image *image,
				       uint64_t at, uint64_t end, char format[PATH_MAX],
				       char data_file[PATH_MAX])
{
	for (uint8_t head[8]; at + sizeof(head) <= ej_min(end, file->size);) {
		EJ_TRY(ej_dev_read(file, at, head, sizeof(head)));

		const uint32_t type = ej_get_be32(head), length = ej_get_be32(head + 4);
		at += sizeof(head);
		if (!type)
			break;
		if (type == QCOW2_BACKING_FORMAT || type == QCOW2_DATA_FILE)
			EJ_TRY(read_name(file, image, at, length,
					 type == QCOW2_DATA_FILE ? data_file : format));
		at += ej_div_up(length, 8) * 8;
	}
	return 0;
}

static errcode_t follow_data_file(const struct ej_chain *chain, struct ej_chain_image *image,
				  const char *name)
{
	struct ej_dev *file = NULL;

	EJ_TRY(ej_chain_open(chain, image, "data file", name, &file));
	ej_format(image->data_file, sizeof(image->data_file), "%s", file->path);
	image->data_bytes = file->size;
	image->may_lack_data = true;
	return ej_dev_close(file);
}

static errcode_t read_qcow2_names(const struct ej_chain *chain, const struct ej_dev *file,
				  struct ej_chain_image *image)
{
	char format[PATH_MAX] = "", data_file[PATH_MAX] = "";
	uint8_t header[QCOW2_HEADER_BYTES];

	if (file->size < sizeof(header))
		return refuse_header(image);
	EJ_TRY(ej_dev_read(file, 0, header, sizeof(header)));

	const bool is_old = ej_get_be32(header + QCOW2_AT_VERSION) < 3;
	const uint64_t features = is_old ? 0 : ej_get_be64(header + QCOW2_AT_FEATURES);
	const uint64_t backing = ej_get_be64(header + QCOW2_AT_BACKING);
	const uint32_t bits = ej_get_be32(header + QCOW2_AT_CLUSTER_BITS);
	if (memcmp(header, "QFI\xfb", 4) != 0 || bits < 9 || bits > 21 ||
	    ej_get_be64(header + QCOW2_AT_TABLE) >= file->size)
		return refuse_header(image);
	if (ej_get_be32(header + QCOW2_AT_ENCRYPTION))
		return ej_fail(EJ_ET_UNSUPPORTED, "it is an encrypted qcow2 image; export it with "
						  "qemu-nbd and its key, and name the export");

	const uint64_t cluster = UINT64_C(1) << bits;
	image->cluster_bytes = cluster;
	image->has_stale_counts = features & QCOW2_DIRTY;
	image->may_lack_data = file->size % cluster;
	EJ_TRY(read_qcow2_extensions(
		file, image,
		is_old ? QCOW2_AT_FEATURES : ej_get_be32(header + QCOW2_AT_HEADER_LENGTH),
		backing ? ej_min(backing, cluster) : cluster, format, data_file));
	if (backing)
		EJ_TRY(read_name(file, image, backing,
				 ej_get_be32(header + QCOW2_AT_BACKING_LENGTH), image->parent));
	image->parent_format = ej_disk_format_named(format);
	if (image->parent[0] && format[0] && !image->parent_format)
		return ej_fail(
			EJ_ET_UNSUPPORTED,
			"its backing file has the format %s; flatten it with qemu-img convert",
			ej_word(format).text);
	return features & QCOW2_HAS_DATA_FILE ? follow_data_file(chain, image, data_file) : 0;
}

/* qemu would open it without its parent, and without a word. */
static errcode_t refuse_differencing_vhd(const struct ej_dev *file)
{
	uint32_t first, last;

	EJ_TRY(ej_vhd_type(file, 0, &first));
	EJ_TRY(ej_vhd_type(file, file->size - EJ_VHD_FOOTER_BYTES, &last));
	if (first == EJ_VHD_DIFFERENCING || last == EJ_VHD_DIFFERENCING)
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "it is a differencing VHD; merge it into its parent first");
	return 0;
}

static errcode_t read_names(const struct ej_chain *chain, struct ej_dev *file,
			    struct ej_chain_image *image)
{
	switch (image->format) {
	case EJ_DISK_QCOW2:
		return read_qcow2_names(chain, file, image);
	case EJ_DISK_VMDK:
		return ej_vmdk_read_names(chain, file, image);
	case EJ_DISK_VHD:
		return refuse_differencing_vhd(file);
	case EJ_DISK_VDI:
		image->may_lack_data = true;
		return 0;
	default:
		return ej_disk_format_driver(image->format)
			       ? 0
			       : ej_fail(EJ_ET_UNSUPPORTED, "it is %s, which qemu does not read",
					 ej_disk_format_title(image->format));
	}
}

static errcode_t add_image(struct ej_chain *chain, struct ej_dev *file, enum ej_disk_format format)
{
	struct ej_chain_image image = { .format = format, .data_bytes = file->size };

	if (!make_absolute(file->path, image.path) || fstat(file->fd, &image.status))
		return ej_fail_errno("cannot open");
	if (chain->images.count == LONGEST_CHAIN)
		return ej_fail(ELOOP, "the chain has more than %d images; shorten it with qemu-img",
			       LONGEST_CHAIN);
	if (!format)
		EJ_TRY(ej_disk_format_detect(file, &image.format));
	if (!chain->images.count)
		ej_format(chain->folder, sizeof(chain->folder), "%.*s",
			  (int)(strrchr(image.path, '/') + 1 - image.path), image.path);
	EJ_TRY(read_names(chain, file, &image));
	return EJ_PUSH(&chain->images, image);
}

errcode_t ej_chain_read(struct ej_dev *file, enum ej_disk_format format, struct ej_chain *chain)
{
	EJ_TRY(add_image(chain, file, format));
	for (size_t i = 0; chain->images.items[i].parent[0]; i++) {
		const struct ej_chain_image *child = &chain->images.items[i];
		struct ej_dev *parent = NULL;

		EJ_TRY(ej_chain_open(chain, child, "backing file", child->parent, &parent));

		const errcode_t err = add_image(chain, parent, child->parent_format);
		ej_dev_close(parent);
		if (err)
			return ej_fail_in(err, "the backing file %s",
					  ej_word(chain->images.items[i].parent).text);
	}
	return 0;
}
