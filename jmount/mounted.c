#include "mounted.h"

#include "background.h"
#include "base/bytes.h"
#include "ext/mapping.h"
#include "journal/share.h"
#include "vfs/node.h"

/* Linux's: a fiftieth of the filesystem, up to this. */
enum { MAX_RESERVE_CLUSTERS = 4096 };
enum { AHEAD_STEP = EJ_MIB, AHEAD_STEPS = 4 };

void mounted_note_failure(struct mounted *mounted, errcode_t err, const char *outcome)
{
	pthread_mutex_lock(&mounted->lock);
	if (!mounted->failure) {
		mounted->failure = err;
		ej_format(mounted->cause, sizeof(mounted->cause), "%s; %s", ej_strerror(err),
			  outcome);
		background_message(mounted->name, "%s", mounted->cause);
	}
	pthread_mutex_unlock(&mounted->lock);
}

static void note_bad_checksum(struct mounted *mounted, uint32_t inode, const char *part)
{
	mounted_note_failure(mounted,
			     ej_fail(EJ_ET_FS_DAMAGED, "inode %u: bad checksum in %s", inode, part),
			     "it was shown as it is");
}

void mounted_note_forgiven(struct mounted *mounted)
{
	struct ej_volume *volume = mounted->vfs->volume;

	if (volume->forgiven_part)
		note_bad_checksum(mounted, volume->forgiven_inode, volume->forgiven_part);
	volume->forgiven_part = NULL;
}

static errcode_t open_for_reading(struct mounted *mounted, const struct ej_target *target)
{
	EJ_TRY(ej_inspection_open(target, EJ_READ, NULL, &mounted->inspection));
	mounted->moment = mounted->options->moment;
	EJ_TRY(ej_inspection_resolve(mounted->inspection, &mounted->moment));
	EJ_TRY(ej_inspection_files(mounted->inspection, mounted->moment, &mounted->vfs));

	const char *shortfall = ej_inspection_shortfall(mounted->inspection);
	if (shortfall)
		mounted_note_failure(mounted, ej_fail(EJ_ET_LOG_DAMAGED, "%s", shortfall),
				     "the files may lack committed changes");
	return 0;
}

static errcode_t open_for_writing(struct mounted *mounted, struct ej_target *target)
{
	const struct mount_options *options = mounted->options;

	EJ_TRY(ej_target_set_trace(target, options->trace_path));
	EJ_TRY(ej_engine_open(target, options->mode,
			      options->has_compact_log ? EJ_ENGINE_COMPACT : 0, &mounted->engine));
	ej_engine_set_commit_interval(mounted->engine, options->commit_ms);
	mounted->vfs = mounted->own_vfs;
	EJ_TRY(ej_vfs_open(mounted->vfs, mounted->engine));

	struct ej_vfs *others[EJ_MAX_MEMBERS];
	for (size_t i = 1; i < EJ_MAX_MEMBERS; i++)
		others[i - 1] = &mounted->own_vfs[i];
	return ej_mounts_open_engine(&mounted->own_mounts, mounted->vfs, others);
}

uint64_t mounted_map_reserve(const struct mounted *mounted)
{
	ext2_filsys fs = mounted->vfs->volume->fs;

	if (!mounted->engine || !ext2fs_has_feature_extents(fs->super))
		return 0;
	return ej_min(ej_super_block_count(fs->super) / 50,
		      EXT2FS_C2B(fs, (uint64_t)MAX_RESERVE_CLUSTERS));
}

errcode_t mounted_open(struct mounted *mounted, const char *name, struct ej_target *target,
		       const struct mount_options *options)
{
	struct ej_attr root;

	*mounted = (struct mounted){ .name = name,
				     .options = options,
				     .lock = PTHREAD_MUTEX_INITIALIZER };
	EJ_TRY(options->read_only ? open_for_reading(mounted, target)
				  : open_for_writing(mounted, target));
	mounted->first = mounted->vfs;
	if (mounted->vfs->past && mounted->vfs->mounts)
		return ej_fail(EJ_ET_USAGE,
			       "at= shows one filesystem; leave out the place in --with");
	EJ_TRY(ej_vfs_getattr(mounted->vfs, EXT2_ROOT_INO, &root));
	return S_ISDIR(root.mode)
		       ? 0
		       : ej_fail(EJ_ET_FS_DAMAGED, "the root is not a directory; run jfsck -fy");
}

errcode_t mounted_close(struct mounted *mounted)
{
	errcode_t err;

	if (mounted->first)
		mounted_note_forgiven(mounted);
	ej_mounts_close(&mounted->own_mounts);
	for (size_t i = EJ_MAX_MEMBERS; i-- > 0;) {
		err = ej_vfs_close(&mounted->own_vfs[i]);
		if (err)
			mounted_note_failure(mounted, err, "run jfsck");
	}
	err = ej_engine_close(mounted->engine);
	if (err)
		mounted_note_failure(mounted, err, "run jfsck");
	ej_inspection_close(mounted->inspection);
	ej_map_clear(&mounted->doubted);
	return mounted->failure ? ej_fail(mounted->failure, "%s", mounted->cause) : 0;
}

/* What a request may be refused with, although the image and the disk are sound. */
static bool is_refusal(errcode_t err)
{
	static const errcode_t refusals[] = {
		E2BIG,	EACCES, EBUSY,	 EDQUOT,  EEXIST,     EFBIG,	 EINVAL,
		EISDIR, ELOOP,	EMLINK,	 ENODATA, ENOENT,     ENOKEY,	 ENAMETOOLONG,
		ENOMEM, ENOSPC, ENOTDIR, ENXIO,	  EOPNOTSUPP, ENOTEMPTY, EPERM,
		ERANGE, EROFS,	EXDEV,	 ENOTTY,  EOVERFLOW,
	};

	for (size_t i = 0; i < EJ_COUNT(refusals); i++)
		if (err == refusals[i])
			return true;
	return false;
}

static void stop_all(struct mounted *mounted)
{
	for (size_t i = 0; i < EJ_MAX_MEMBERS; i++)
		mounted->own_vfs[i].is_stopped = true;
}

int mounted_judge(struct mounted *mounted, errcode_t err)
{
	if (!err || (err == EROFS && mounted->vfs->is_stopped))
		return (int)err;

	/* A full disk under the image gives the same ENOSPC as a full filesystem, but aborts. */
	const bool has_aborted = mounted->engine && !mounted->vfs->is_stopped &&
				 ej_engine_check(mounted->engine) == err;
	if (!has_aborted && is_refusal(err))
		return (int)err;
	if (err == EJ_ET_TOO_LARGE || err == EJ_ET_UNSUPPORTED)
		return err == EJ_ET_TOO_LARGE ? ENOSPC : EOPNOTSUPP;
	mounted_note_failure(mounted, err,
			     !mounted->engine	 ? "not all could be read"
			     : ej_is_damage(err) ? "the mount turned read-only; run jfsck -y"
						 : "the mount turned read-only; run jfsck");
	ej_vfs_stop(mounted->vfs, err);
	stop_all(mounted);
	return ej_is_damage(err) ? EUCLEAN : EIO;
}

int mounted_sync(struct mounted *mounted, bool only_orders)
{
	if (!mounted->engine)
		return 0;

	const errcode_t err = only_orders ? ej_osync(mounted->engine) : ej_dsync(mounted->engine);
	if (!err)
		return 0;
	mounted_note_failure(mounted, err, "the mount turned read-only; run jfsck");
	stop_all(mounted);
	return EIO;
}

errcode_t mounted_is_exact(struct mounted *mounted, uint32_t inode, bool *is_exact)
{
	struct ej_node node;
	errcode_t err = ej_node_open(mounted->vfs, inode, &node);

	if (!err)
		err = ej_node_doubt_contents(&node);
	if (!err && node.file->bad_checksum)
		note_bad_checksum(mounted, inode, node.file->bad_checksum);
	*is_exact = !node.maybe_newer;
	ej_node_close(&node);
	return err;
}

static errcode_t prefetch_range(struct mounted *mounted, struct ej_inode *inode, uint64_t offset)
{
	const struct ej_vfs *vfs = mounted->vfs;
	const struct ej_image *image =
		mounted->engine ? vfs->stage.image
		: vfs->member	? mounted->inspection->further->inspections[vfs->member]->image
				: mounted->inspection->image;
	const uint32_t size = mounted->vfs->volume->fs->blocksize;
	const uint64_t end = ej_min(offset + AHEAD_STEP, ej_inode_size(inode)) / size;
	struct ej_extent extent = { .logical = offset / size };

	while (ej_extent_end(extent) < end) {
		EJ_TRY(ej_mapping_next(inode, ej_extent_end(extent), end, &extent));
		if (!extent.count)
			break;
		if (!extent.unwritten)
			ej_dev_prefetch(ej_image_own_dev(image), extent.physical * size,
					extent.count * size);
	}
	return 0;
}

errcode_t mounted_read_ahead(struct mounted *mounted, uint32_t number, uint64_t offset,
			     uint64_t length)
{
	const uint64_t boundary = (offset + length) / AHEAD_STEP * AHEAD_STEP;
	struct ej_inode *inode;

	if (boundary <= offset)
		return 0;
	EJ_TRY(ej_inode_get(mounted->vfs->volume, number, &inode));
	for (uint64_t step = 0; step < AHEAD_STEPS && ej_inode_has_blockmap(inode->raw); step++)
		EJ_TRY(prefetch_range(mounted, inode, boundary + step * AHEAD_STEP));
	return 0;
}
