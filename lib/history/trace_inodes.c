/* trace_inodes.c - births, deaths and changes, from two versions of an inode or from one. */
#include "base/bits.h"
#include "history/tracer.h"

static bool is_alive(const struct ext2_inode *inode)
{
	return inode->i_links_count && inode->i_mode;
}

uint32_t ej_inode_name_count(const struct ext2_inode *inode)
{
	return LINUX_S_ISDIR(inode->i_mode) ? is_alive(inode) : inode->i_links_count;
}

/* On the orphan list, the time of deletion is the number of the next inode. */
bool ej_inode_is_released(const struct ext2_super_block *super, const struct ext2_inode *inode)
{
	return !inode->i_links_count && (inode->i_dtime > super->s_inodes_count ||
					 (inode->i_dtime && !inode->i_blocks && !inode->i_size));
}

static bool is_same_file(const struct ej_inode_pair *pair)
{
	const struct ext2_inode *old = pair->before.fields;
	const struct ext2_inode *new = pair->after.fields;

	/* Tools other than Linux may leave the generation at 0. */
	return old->i_generation == new->i_generation &&
	       !((old->i_mode ^ new->i_mode) & LINUX_S_IFMT) &&
	       (new->i_generation || !ej_compare_times(ej_inode_time(pair->before, EJ_BORN),
						       ej_inode_time(pair->after, EJ_BORN)));
}

static errcode_t begin_change(struct ej_tracer *tracer, uint32_t life, struct ej_raw_inode inode,
			      bool inferred, struct ej_inode_change **change)
{
	EJ_TRY(ej_tracer_change(tracer, life, change));
	**change = (struct ej_inode_change){ .life = life,
					     .names_before = EJ_NONE,
					     .names_after = ej_inode_name_count(inode.fields),
					     .size = EXT2_I_SIZE(inode.fields),
					     .has_size = true,
					     .time = ej_inode_time(inode, EJ_CHANGED),
					     .permissions = ej_inode_permissions(inode.fields),
					     .inferred = inferred };
	ej_tracer_life(tracer, life)->mode = inode.fields->i_mode;
	ej_tracer_life(tracer, life)->generation = inode.fields->i_generation;
	return 0;
}

void ej_change_compare(struct ej_inode_change *change, struct ej_raw_inode before,
		       struct ej_raw_inode after)
{
	change->differences |= ej_inode_differences(before, after);
	change->set_back |= ej_inode_set_back(before, after, change->shifts);
	if (change->set_back)
		change->differences |= EJ_DIFFERS_TIMES;
}

static errcode_t trace_birth(struct ej_tracer *tracer, const struct ej_inode_pair *pair)
{
	const struct ext2_inode *inode = pair->after.fields;
	struct ej_inode_change *change;
	uint32_t life;

	EJ_TRY(ej_life_add(tracer->history, pair->number, tracer->step, &life));
	EJ_TRY(begin_change(tracer, life, pair->after, pair->stale || !pair->before.fields,
			    &change));
	change->names_before = 0;
	change->set_back = ej_inode_backdated(pair->after, change->shifts);
	if (!pair->before.fields || is_alive(pair->before.fields))
		ej_bits_fill(tracer->reborn, pair->number % EJ_REBORN_BITS,
			     pair->number % EJ_REBORN_BITS + 1, true);
	if (ej_inode_time(pair->after, EJ_BORN).tv_sec)
		change->time = ej_inode_time(pair->after, EJ_BORN);
	if (LINUX_S_ISREG(inode->i_mode) && change->size)
		change->differences = EJ_DIFFERS_CONTENT;
	return ej_tracer_directory(tracer, life, pair);
}

static errcode_t trace_death(struct ej_tracer *tracer, const struct ej_inode_pair *pair)
{
	const bool known = pair->before.fields != NULL;
	const struct ej_raw_inode last = known ? pair->before : pair->after;
	const bool is_whole = known || (last.fields->i_size &&
					!ej_inode_is_released(tracer->fs->super, last.fields));
	struct ej_inode_change *change;
	uint32_t life;

	EJ_TRY(ej_life_current(tracer->history, pair->number, &life));
	EJ_TRY(begin_change(tracer, life, last, pair->stale || !known, &change));
	change->names_before = known ? change->names_after : EJ_NONE;
	change->names_after = 0;
	if (known)
		change->old_permissions = change->permissions;
	change->has_size = is_whole;
	change->time = ej_inode_time(pair->after, EJ_CHANGED);
	ej_tracer_life(tracer, life)->died = tracer->step;
	EJ_TRY(ej_life_set_end(tracer->history, life,
			       (struct ej_life_end){ is_whole ? tracer->step - known : EJ_NONE,
						     EJ_NONE, EJ_NONE }));
	ej_tracer_life(tracer, life)->lost_entries = !known;
	return known ? ej_tracer_directory_end(tracer, life, pair) : 0;
}

/* A file that is deleted while open keeps its blocks, and may still grow. */
static errcode_t trace_afterlife(struct ej_tracer *tracer, const struct ej_inode_pair *pair)
{
	const uint32_t newest = ej_life_newest(tracer->history, pair->number);
	const struct ej_life *life = newest == EJ_NONE ? NULL : ej_tracer_life(tracer, newest);
	const struct ext2_inode *old = pair->before.fields;
	const struct ext2_inode *new = pair->after.fields;

	if (!life || life->died == EJ_NONE)
		return 0;

	struct ej_life_end end = ej_life_end(tracer->history, life);
	if (end.released != EJ_NONE)
		return 0;
	if (life->generation != new->i_generation || is_alive(new) ||
	    ej_inode_is_released(tracer->fs->super, new)) {
		end.released = tracer->step;
	} else if (old && ej_inode_same_data(pair->before, pair->after)) {
		return 0;
	} else if (old && LINUX_S_ISREG(new->i_mode) && EXT2_I_SIZE(new) >= EXT2_I_SIZE(old) &&
		   EXT2_I_SIZE(new) && new->i_blocks >= old->i_blocks) {
		end.whole_at = tracer->step;
		end.shrunk = EJ_NONE;
	} else if (end.shrunk == EJ_NONE && end.whole_at != tracer->step) {
		end.shrunk = tracer->step;
	}
	return ej_life_set_end(tracer->history, newest, end);
}

static errcode_t trace_update(struct ej_tracer *tracer, const struct ej_inode_pair *pair)
{
	const uint64_t xattr_block = ext2fs_file_acl_block(tracer->fs, pair->after.fields);
	struct ej_inode_change *change;
	uint32_t life;

	EJ_TRY(ej_life_current(tracer->history, pair->number, &life));
	EJ_TRY(begin_change(tracer, life, pair->after, pair->stale, &change));
	change->names_before = ej_inode_name_count(pair->before.fields);
	change->old_permissions = ej_inode_permissions(pair->before.fields);
	ej_change_compare(change, pair->before, pair->after);
	/* A block of attributes that is shared is also logged when others join or leave it. */
	if (xattr_block && ej_tracer_is_logged(tracer, xattr_block)) {
		struct ej_version version;
		const struct ext2_ext_attr_header *header = (void *)tracer->spare;

		EJ_TRY(ej_versions_read(tracer->history->versions, xattr_block, tracer->step - 1,
					tracer->spare, &version));
		if (header->h_refcount == 1)
			change->differences |= EJ_DIFFERS_XATTRS;
	}
	return ej_tracer_directory(tracer, life, pair);
}

static errcode_t trace_known(struct ej_tracer *tracer, const struct ej_inode_pair *pair)
{
	const bool was_alive = is_alive(pair->before.fields);
	const bool lives = is_alive(pair->after.fields);
	const bool same = is_same_file(pair);

	if (was_alive && lives && same)
		return trace_update(tracer, pair);
	if (was_alive)
		EJ_TRY(trace_death(tracer, pair));
	EJ_TRY(trace_afterlife(tracer, pair));
	if (!lives && !same && LINUX_S_ISREG(pair->after.fields->i_mode))
		tracer->history->steps.items[tracer->step].transient = true;
	return lives ? trace_birth(tracer, pair) : 0;
}

/* mke2fs may have run in the second of the mount, but it leaves the generation at 0. */
static bool is_recent(const struct ej_tracer *tracer, struct ej_raw_inode inode,
		      enum ej_stamp stamp)
{
	const int order = ej_compare_times(ej_inode_time(inode, stamp), tracer->floor);

	return order > 0 || (!order && inode.fields->i_generation);
}

static bool looks_new(const struct ej_tracer *tracer, const struct ej_inode_pair *pair)
{
	const uint32_t group = (pair->number - 1) / tracer->fs->super->s_inodes_per_group;
	const struct ej_raw_inode inode = pair->after;

	if (pair->number == EXT2_ROOT_INO ||
	    !ej_tracer_is_logged(tracer, ext2fs_inode_bitmap_loc(tracer->fs, group)))
		return false;
	if (ej_inode_time(inode, EJ_BORN).tv_sec)
		return is_recent(tracer, inode, EJ_BORN);
	return is_recent(tracer, inode, EJ_ACCESSED) && is_recent(tracer, inode, EJ_MODIFIED);
}

/* The block was not logged between the floor and now, so whatever is newer happened now. */
static errcode_t trace_unknown(struct ej_tracer *tracer, const struct ej_inode_pair *pair)
{
	const struct ej_raw_inode inode = pair->after;
	const bool changed = is_recent(tracer, inode, EJ_CHANGED);
	const bool is_new = changed && looks_new(tracer, pair);
	struct ej_inode_change *change;
	uint32_t life;

	if (!is_alive(inode.fields)) {
		tracer->history->steps.items[tracer->step].transient |= is_new;
		if (changed && !is_new && inode.fields->i_mode)
			EJ_TRY(trace_death(tracer, pair));
		return trace_afterlife(tracer, pair);
	}
	if (is_new)
		return trace_birth(tracer, pair);
	if (!changed && !LINUX_S_ISDIR(inode.fields->i_mode))
		return 0;
	EJ_TRY(ej_life_current(tracer->history, pair->number, &life));
	if (changed) {
		const bool modified = is_recent(tracer, inode, EJ_MODIFIED);

		EJ_TRY(begin_change(tracer, life, inode, true, &change));
		change->touched = !modified;
		if (modified && LINUX_S_ISREG(inode.fields->i_mode))
			change->differences = EJ_DIFFERS_CONTENT;
	}
	return ej_tracer_directory(tracer, life, pair);
}

/* The value of a large attribute has an inode, but is no file. */
static struct ej_raw_inode unless_value(struct ej_raw_inode inode)
{
	static const struct ext2_inode unused;

	if (inode.fields && inode.fields->i_flags & EXT4_EA_INODE_FL)
		return (struct ej_raw_inode){ &unused, sizeof(unused) };
	return inode;
}

errcode_t ej_tracer_inode(struct ej_tracer *tracer, const struct ej_inode_pair *logged)
{
	struct ej_inode_pair pair = *logged;
	uint32_t life;

	if (ej_inode_is_internal(tracer->fs->super, pair.number))
		return 0;
	if (pair.before.fields && !memcmp(pair.before.fields, pair.after.fields, pair.after.size)) {
		if (!LINUX_S_ISDIR(pair.after.fields->i_mode) || !is_alive(pair.after.fields))
			return 0;
		EJ_TRY(ej_life_current(tracer->history, pair.number, &life));
		return ej_tracer_directory(tracer, life, &pair);
	}
	/* A table that was never initialized holds whatever was on the disk. */
	if (pair.before.fields && ej_life_newest(tracer->history, pair.number) == EJ_NONE &&
	    !ext2fs_inode_csum_verify(tracer->fs, pair.number, (void *)pair.before.fields))
		pair.before.fields = NULL;
	pair.before = unless_value(pair.before);
	pair.after = unless_value(pair.after);
	return (pair.before.fields ? trace_known : trace_unknown)(tracer, &pair);
}
