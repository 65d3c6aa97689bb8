#include "archive/tar.h"

#include "archive/libarchive.h"
#include "base/bytes.h"
#include "base/name.h"
#include "vfs/rules.h"

struct packing {
	struct ej_archive archive;
	const struct ej_concerns *concerns;
	size_t top_length;
	struct ej_map first_names; /* of files with several */
	uint64_t done;		   /* of the current file */
	errcode_t failure;	   /* after which the archive is of no use */
	char cause[EJ_MESSAGE_MAX];
};

static errcode_t add_attribute(void *context, const char *name, const void *value, size_t size)
{
	const struct ej_archive *archive = context;
	const uint8_t index = ej_xattr_name_parse(name).index;

	if (index == EJ_XATTR_ACCESS_ACL || index == EJ_XATTR_DEFAULT_ACL)
		return ej_archive_set_acl(archive, index == EJ_XATTR_DEFAULT_ACL, value, size);
	archive->call.archive_entry_xattr_add_entry(archive->entry, name, value, size);
	return 0;
}

static errcode_t describe_contents(const struct ej_archive *archive, struct ej_node *node)
{
	const uint64_t block_size = node->vfs->volume->fs->blocksize;
	const uint64_t size = ej_inode_size(node->file);
	uint64_t mapped = 0;

	EJ_TRY(ej_may_read(node->file));
	if (size > block_size << 32)
		return ej_fail(EJ_ET_FS_DAMAGED, "its size is impossible");
	EJ_TRY(ej_node_check_blocks(node));
	archive->call.archive_entry_set_size(archive->entry, (la_int64_t)size);
	for (size_t i = 0; i < node->map.extents.count; i++) {
		const struct ej_extent extent = node->map.extents.items[i];
		const uint64_t start = extent.logical * block_size;

		if (extent.unwritten || start >= size)
			continue;

		const uint64_t length = ej_min(extent.count * block_size, size - start);
		archive->call.archive_entry_sparse_add_entry(archive->entry, (la_int64_t)start,
							     (la_int64_t)length);
		mapped += length;
	}
	/* Without any range, all of it would be stored. */
	if (size && !mapped && ej_inode_has_blockmap(node->inode))
		archive->call.archive_entry_sparse_add_entry(archive->entry, (la_int64_t)size, 0);
	return 0;
}

static errcode_t describe_kind(const struct ej_archive *archive, struct ej_node *node)
{
	uint32_t major, minor;
	char *target;

	if (LINUX_S_ISREG(node->inode->i_mode))
		return describe_contents(archive, node);
	if (LINUX_S_ISLNK(node->inode->i_mode)) {
		const errcode_t err = ej_node_read_link(node, &target);

		if (!err)
			archive->call.archive_entry_set_symlink(archive->entry, target);
		free(target);
		return err;
	}
	if (LINUX_S_ISCHR(node->inode->i_mode) || LINUX_S_ISBLK(node->inode->i_mode)) {
		ej_inode_device(node->inode, &major, &minor);
		archive->call.archive_entry_set_rdevmajor(archive->entry, major);
		archive->call.archive_entry_set_rdevminor(archive->entry, minor);
	}
	return ej_file_type_of(node->inode->i_mode) == EXT2_FT_UNKNOWN
		       ? ej_fail(EJ_ET_FS_DAMAGED, "it has an impossible type")
		       : 0;
}

/* The library wants the bytes of holes too, and passes over them. */
static errcode_t write_data(void *context, uint64_t offset, const uint8_t *data, size_t length)
{
	static const uint8_t zeroes[256 * EJ_KIB];
	struct packing *packing = context;
	const struct ej_archive *archive = &packing->archive;

	for (size_t step; packing->done < offset + length; packing->done += step) {
		const bool in_hole = packing->done < offset;

		step = in_hole ? ej_min(sizeof(zeroes), offset - packing->done) : length;
		if (archive->call.archive_write_data(archive->handle, in_hole ? zeroes : data,
						     step) < 0)
			return ej_archive_check(archive, ARCHIVE_FATAL);
	}
	return 0;
}

static errcode_t write_entry(struct packing *packing, struct ej_node *node, bool has_data)
{
	const struct ej_archive *archive = &packing->archive;

	EJ_TRY(ej_archive_check(
		archive, archive->call.archive_write_header(archive->handle, archive->entry)));
	packing->done = 0;
	if (!has_data)
		return 0;
	EJ_TRY(ej_node_read(node, write_data, packing));
	return write_data(packing, ej_inode_size(node->file), NULL, 0);
}

/* May take *name over. */
static errcode_t pack_as(struct packing *packing, const struct ej_visit *visit, char **name)
{
	struct ej_archive *archive = &packing->archive;
	struct ej_node *node = visit->node;
	const struct timespec modified = ej_inode_time(node->raw, EJ_MODIFIED);
	const char *first = ej_map_get(&packing->first_names, ej_node_identity(node));

	archive->call.archive_entry_clear(archive->entry);
	archive->call.archive_entry_set_pathname(archive->entry, *name);
	archive->call.archive_entry_set_mode(archive->entry, node->inode->i_mode);
	archive->call.archive_entry_set_uid(archive->entry, ej_inode_uid(node->inode));
	archive->call.archive_entry_set_gid(archive->entry, ej_inode_gid(node->inode));
	archive->call.archive_entry_set_mtime(archive->entry, modified.tv_sec, modified.tv_nsec);
	archive->call.archive_entry_set_size(archive->entry, 0);
	if (first) {
		archive->call.archive_entry_set_hardlink(archive->entry, first);
	} else {
		EJ_TRY(describe_kind(archive, node));
		EJ_TRY(ej_concern_tolerate(packing->concerns, visit->path,
					   ej_node_xattrs(node, add_attribute, archive)));
	}
	packing->failure = write_entry(packing, node, !first && LINUX_S_ISREG(node->inode->i_mode));
	if (packing->failure) {
		ej_format(packing->cause, sizeof(packing->cause), "at %s: %s",
			  ej_word(visit->path).text, ej_strerror(packing->failure));
		return ECANCELED;
	}
	if (first || node->inode->i_links_count < 2 || ej_inode_is_directory(node->file))
		return 0;
	EJ_TRY(ej_map_put(&packing->first_names, ej_node_identity(node), *name));
	*name = NULL;
	return 0;
}

static errcode_t pack(void *context, const struct ej_visit *visit)
{
	struct packing *packing = context;
	const char *below = visit->path + packing->top_length;
	char *name;

	if (LINUX_S_ISSOCK(visit->node->inode->i_mode)) {
		packing->concerns->report(packing->concerns->context, EJ_CONCERN_NOTE, visit->path,
					  "left out: tar has no sockets");
		return 0;
	}
	if (!visit->depth && !ej_inode_is_directory(visit->node->file))
		below = visit->name;
	if (asprintf(&name, "./%s", below + (*below == '/')) < 0)
		return ENOMEM;

	const errcode_t err = pack_as(packing, visit, &name);
	free(name);
	return err;
}

static errcode_t pack_all(struct packing *packing, struct ej_node *top, const char *path, int fd)
{
	struct ej_archive *archive = &packing->archive;
	const struct ej_tree_walk walk = { packing->concerns, UINT32_MAX, pack, NULL, packing };

	archive->handle = archive->call.archive_write_new();
	archive->entry = archive->call.archive_entry_new();
	if (!archive->handle || !archive->entry)
		return ENOMEM;
	EJ_TRY(ej_archive_check(archive,
				archive->call.archive_write_set_format_pax(archive->handle)));
	/* The form that GNU tar and container tools read. */
	EJ_TRY(ej_archive_check(archive, archive->call.archive_write_set_options(
						 archive->handle, "xattrheader=SCHILY")));
	EJ_TRY(ej_archive_check(archive, archive->call.archive_write_open_fd(archive->handle, fd)));

	const errcode_t err = ej_walk_tree(&walk, top, path);
	if (!err)
		return ej_archive_check(archive,
					archive->call.archive_write_close(archive->handle));
	/* Without its end mark, a part cannot pass for the whole. */
	archive->call.archive_write_fail(archive->handle);
	return packing->failure ? ej_fail(packing->failure, "%s", packing->cause)
				: ej_fail_in(err, "%s", ej_word(path).text);
}

errcode_t ej_tar(struct ej_node *top, const char *path, const struct ej_concerns *concerns, int fd,
		 const char *name)
{
	struct packing packing = { .concerns = concerns, .top_length = strlen(path) };
	errcode_t err = ej_archive_start(&packing.archive, name, "C.UTF-8");

	if (!err)
		err = pack_all(&packing, top, path, fd);
	if (packing.archive.entry)
		packing.archive.call.archive_entry_free(packing.archive.entry);
	ej_archive_end(&packing.archive);
	ej_map_free_values(&packing.first_names);
	return err;
}
