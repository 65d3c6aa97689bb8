#include "ext/alloc.h"

#include <inttypes.h>

#include "base/bits.h"
#include "base/bytes.h"

/* How far a search goes for a run that is long enough, and what is always long enough. */
enum { PICKY_GROUPS = 4, LONG_RUN = 2048 };

/* The part of a run of blocks that lies in one group, as bits of its bitmap. */
struct span {
	uint32_t group;
	uint32_t from, to;
};

static bool next_span(ext2_filsys fs, struct ej_run *left, struct span *span)
{
	if (!left->count)
		return false;
	span->group = ext2fs_group_of_blk2(fs, left->start);

	const uint64_t within = left->start - ext2fs_group_first_block2(fs, span->group);
	const uint64_t count = ej_min(left->count, fs->super->s_blocks_per_group - within);
	span->from = (uint32_t)EXT2FS_B2C(fs, within);
	span->to = (uint32_t)EXT2FS_B2C(fs, within + count - 1) + 1;
	left->start += count;
	left->count -= count;
	return true;
}

static struct ej_run blocks_of(ext2_filsys fs, struct span span)
{
	return (struct ej_run){ ext2fs_group_first_block2(fs, span.group) +
					EXT2FS_C2B(fs, (uint64_t)span.from),
				EXT2FS_C2B(fs, (uint64_t)(span.to - span.from)) };
}

static errcode_t check_inside(ext2_filsys fs, struct ej_run blocks)
{
	const uint64_t end = ej_super_block_count(fs->super);

	if (blocks.start < fs->super->s_first_data_block || blocks.start >= end ||
	    EXT2FS_B2C(fs, blocks.start + blocks.count - 1) > EXT2FS_B2C(fs, end - 1))
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " lies outside the filesystem",
			       blocks.start);
	return 0;
}

static errcode_t check_span(struct ej_volume *volume, struct span span, bool used)
{
	struct ej_cached *bitmap;

	EJ_TRY(ej_bitmap_get(volume, span.group, EJ_BLOCK_BITMAP, &bitmap));
	span.from = ej_bits_find(bitmap->data, span.from, span.to, !used);
	if (span.from < span.to)
		return ej_fail(EJ_ET_FS_DAMAGED, "block %" PRIu64 " is %s already",
			       blocks_of(volume->fs, span).start, used ? "free" : "in use");
	return 0;
}

errcode_t ej_blocks_check_marked(struct ej_volume *volume, struct ej_run blocks)
{
	struct span span;

	EJ_TRY(check_inside(volume->fs, blocks));
	while (next_span(volume->fs, &blocks, &span))
		EJ_TRY(check_span(volume, span, true));
	return 0;
}

errcode_t ej_blocks_check_owned(struct ej_volume *volume, struct ej_run blocks, uint32_t owner)
{
	struct span span;

	EJ_TRY(ej_system_check_clear(volume, blocks, owner));
	EJ_TRY(ej_blocks_check_marked(volume, blocks));
	/* Freeing them asks this too, but by then other data may have been written. */
	while (next_span(volume->fs, &blocks, &span))
		EJ_TRY(ej_group_check_zones(volume, span.group));
	return 0;
}

errcode_t ej_block_is_used(struct ej_volume *volume, uint64_t block, bool *used)
{
	struct ej_run run = { block, 1 };
	struct ej_cached *bitmap;
	struct span span;

	EJ_TRY(check_inside(volume->fs, run));
	next_span(volume->fs, &run, &span);
	EJ_TRY(ej_bitmap_get(volume, span.group, EJ_BLOCK_BITMAP, &bitmap));
	*used = ej_bit(bitmap->data, span.from);
	return 0;
}

static errcode_t mark_span(struct ej_volume *volume, struct span span, bool used)
{
	ext2_filsys fs = volume->fs;
	const struct ej_run blocks = blocks_of(fs, span);
	const uint32_t clusters = span.to - span.from;
	uint8_t *bits;

	EJ_TRY(check_span(volume, span, !used));
	EJ_TRY(ej_bitmap_touch(volume, span.group, EJ_BLOCK_BITMAP, &bits));
	ej_bits_fill(bits, span.from, span.to, used);
	ext2fs_bg_free_blocks_count_set(fs, span.group,
					ext2fs_bg_free_blocks_count(fs, span.group) +
						(used ? -clusters : clusters));
	ext2fs_free_blocks_count_add(fs->super, used ? -blocks.count : blocks.count);
	if (used)
		return 0;
	ej_group_note_free(volume, span.group, EJ_BLOCK_BITMAP, span.from);
	EJ_TRY(ej_cache_drop(&volume->cache, blocks));
	return volume->on_free ? volume->on_free(volume->context, blocks) : 0;
}

errcode_t ej_blocks_mark(struct ej_volume *volume, struct ej_run blocks, bool used)
{
	struct span span;

	EJ_TRY(check_inside(volume->fs, blocks));
	if (used)
		EJ_TRY(ej_system_check_clear(volume, blocks, 0));
	while (next_span(volume->fs, &blocks, &span))
		EJ_TRY(mark_span(volume, span, used));
	return 0;
}

errcode_t ej_runs_mark(struct ej_volume *volume, const ej_runs *runs, bool used)
{
	for (size_t i = 0; i < runs->count; i++)
		EJ_TRY(ej_blocks_mark(volume, runs->items[i], used));
	return 0;
}

static void set_available(struct ej_volume *volume, struct ej_run blocks)
{
	for (struct span span; next_span(volume->fs, &blocks, &span);) {
		struct ej_group *group = ej_map_get(&volume->groups, span.group);

		if (!group || !group->busy)
			continue;
		ej_bits_fill(group->busy, span.from, span.to, false);
		if (!ej_bit(group->busy, span.to % (8 * volume->fs->blocksize)) &&
		    ej_is_zero(group->busy, volume->fs->blocksize)) {
			free(group->busy);
			group->busy = NULL;
		}
	}
}

errcode_t ej_blocks_set_busy(struct ej_volume *volume, struct ej_run blocks, bool busy)
{
	struct ej_group *group;
	struct span span;

	EJ_TRY(check_inside(volume->fs, blocks));
	if (!busy)
		set_available(volume, blocks);
	while (busy && next_span(volume->fs, &blocks, &span)) {
		EJ_TRY(ej_group_get(volume, span.group, &group));
		if (!group->busy)
			group->busy = calloc(1, volume->fs->blocksize);
		if (!group->busy)
			return ENOMEM;
		ej_bits_fill(group->busy, span.from, span.to, true);
	}
	return 0;
}

/* Narrows the span to its first run of at most `most` clusters that are free and not busy. */
static bool find_available(const uint8_t *bits, const uint8_t *busy, uint64_t most,
			   struct span *span)
{
	for (;;) {
		span->from = ej_bits_find(bits, span->from, span->to, false);
		if (span->from == span->to)
			return false;
		if (!busy || !ej_bit(busy, span->from))
			break;
		span->from = ej_bits_find(busy, span->from, span->to, false);
	}
	span->to =
		ej_bits_find(bits, span->from, (uint32_t)ej_min(span->to, span->from + most), true);
	if (busy)
		span->to = ej_bits_find(busy, span->from, span->to, true);
	return true;
}

/* A last cluster that the filesystem's end cuts short is never handed out. */
static struct span whole_group(ext2_filsys fs, uint32_t group)
{
	return (struct span){ group, 0,
			      (uint32_t)EXT2FS_B2C(fs,
						   ext2fs_group_last_block2(fs, group) + 1 -
							   ext2fs_group_first_block2(fs, group)) };
}

/* A group's bitmap, once it is known to offer no system block. */
static errcode_t get_offer(struct ej_volume *volume, uint32_t number, struct ej_group **group,
			   struct ej_cached **bitmap)
{
	EJ_TRY(ej_group_get(volume, number, group));
	EJ_TRY(ej_bitmap_get(volume, number, EJ_BLOCK_BITMAP, bitmap));
	if (!(*group)->may_offer)
		EJ_TRY(ej_system_check_bitmap(volume, number, (*bitmap)->data));
	(*group)->may_offer = true;
	return 0;
}

struct search {
	struct span goal;
	uint64_t wanted;     /* in clusters */
	uint64_t least;	     /* unless the run begins at the goal */
	struct ej_run found; /* empty if there is none */
};

static errcode_t search_group(struct ej_volume *volume, struct search *search, uint32_t number,
			      uint32_t from)
{
	const uint32_t end = whole_group(volume->fs, number).to;
	struct ej_cached *bitmap;
	struct ej_group *group;

	if (!ext2fs_bg_free_blocks_count(volume->fs, number))
		return 0;

	errcode_t err = get_offer(volume, number, &group, &bitmap);
	if (!err && !group->zones_are_checked)
		err = ej_group_check_zones(volume, number);
	if (err)
		return ej_volume_pass_damage(volume, err);
	from = (uint32_t)ej_max(from,
				ej_group_first_free(group, EJ_BLOCK_BITMAP, bitmap->data, end));
	for (struct span span = { number, from, end };
	     find_available(bitmap->data, group->busy, search->wanted, &span);
	     span = (struct span){ number, span.to, end }) {
		if (span.to - span.from >= search->least ||
		    (number == search->goal.group && span.from == search->goal.from)) {
			search->found = blocks_of(volume->fs, span);
			break;
		}
	}
	return 0;
}

static errcode_t search_groups(struct ej_volume *volume, struct search *search)
{
	const uint32_t groups = volume->fs->group_desc_count;
	const struct span goal = search->goal;

	if (!groups)
		return ENOSPC;
	for (uint32_t step = 0; !search->found.count && step < ej_min(groups, PICKY_GROUPS); step++)
		EJ_TRY(search_group(volume, search, (goal.group + step) % groups,
				    step ? 0 : goal.from));
	/* Starting where the last such search ended spares a long walk over full groups. */
	for (uint32_t step = 0; !search->found.count && step < groups + PICKY_GROUPS; step++) {
		const uint32_t number = (volume->roomy_group + step) % groups;

		if (step >= PICKY_GROUPS)
			search->least = 1;
		EJ_TRY(search_group(volume, search, number, 0));
		if (search->found.count)
			volume->roomy_group = number;
	}
	return 0;
}

static errcode_t find_blocks(struct ej_volume *volume, struct ej_block_request request,
			     struct ej_run *run)
{
	const struct ext2_super_block *super = volume->fs->super;
	const bool is_inside = request.goal >= super->s_first_data_block &&
			       request.goal < ej_super_block_count(super);
	struct search search = { .wanted = ej_super_clusters_for(super,
								 request.count + request.ahead) };

	search.least = ej_min(search.wanted, ej_min(LONG_RUN, super->s_clusters_per_group / 8));
	next_span(volume->fs,
		  &(struct ej_run){ is_inside ? request.goal : super->s_first_data_block, 1 },
		  &search.goal);
	for (bool worth_trying = true; worth_trying;) {
		EJ_TRY(search_groups(volume, &search));
		*run = search.found;
		if (run->count)
			return 0;
		worth_trying = volume->reservation_count;
		ej_reservations_end(volume);
		if (!worth_trying && !request.is_optional && volume->on_full)
			EJ_TRY(volume->on_full(volume->context, &worth_trying));
	}
	return ej_fail(ENOSPC, "the filesystem is full");
}

static struct ej_reservation *reservation_of(struct ej_volume *volume, uint32_t owner)
{
	for (size_t i = volume->reservation_count; owner && i-- > 0;)
		if (volume->reservations[i].inode == owner)
			return &volume->reservations[i];
	return NULL;
}

static void end_reservation(struct ej_volume *volume, struct ej_reservation *reservation)
{
	const struct ej_reservation *end = volume->reservations + --volume->reservation_count;

	set_available(volume, reservation->blocks);
	memmove(reservation, reservation + 1, (size_t)(end - reservation) * sizeof(*reservation));
}

void ej_reservation_end(struct ej_volume *volume, uint32_t owner)
{
	struct ej_reservation *reservation = reservation_of(volume, owner);

	if (reservation)
		end_reservation(volume, reservation);
}

void ej_reservations_end(struct ej_volume *volume)
{
	while (volume->reservation_count)
		end_reservation(volume, &volume->reservations[volume->reservation_count - 1]);
}

static errcode_t reserve(struct ej_volume *volume, uint32_t owner, struct ej_run blocks)
{
	if (volume->reservation_count == EJ_RESERVATIONS)
		end_reservation(volume, volume->reservations);
	volume->reservations[volume->reservation_count++] =
		(struct ej_reservation){ owner, blocks };
	return ej_blocks_set_busy(volume, blocks, true);
}

errcode_t ej_blocks_take(struct ej_volume *volume, struct ej_block_request request,
			 struct ej_run *run)
{
	struct ej_reservation *reservation = reservation_of(volume, request.owner);
	const uint64_t wanted =
		EXT2FS_C2B(volume->fs, ej_super_clusters_for(volume->fs->super, request.count));
	struct ej_run found = { 0 };

	if (reservation)
		found = reservation->blocks;
	else
		EJ_TRY(find_blocks(volume, request, &found));
	*run = (struct ej_run){ found.start, ej_min(found.count, wanted) };

	const struct ej_run rest = { found.start + run->count, found.count - run->count };
	if (reservation && rest.count) {
		reservation->blocks = rest;
		set_available(volume, *run);
	} else if (reservation) {
		end_reservation(volume, reservation);
	} else if (rest.count) {
		EJ_TRY(reserve(volume, request.owner, rest));
	}
	return ej_blocks_mark(volume, *run, true);
}

errcode_t ej_blocks_list_free(struct ej_volume *volume, ej_runs *runs)
{
	for (uint32_t number = 0; number < volume->fs->group_desc_count; number++) {
		const struct span whole = whole_group(volume->fs, number);
		struct ej_cached *bitmap;
		struct ej_group *group;

		EJ_TRY(ej_check_interrupt());
		EJ_TRY(get_offer(volume, number, &group, &bitmap));
		for (struct span span = whole;
		     find_available(bitmap->data, group->busy, UINT32_MAX, &span);
		     span = (struct span){ number, span.to, whole.to }) {
			const struct ej_run run = blocks_of(volume->fs, span);

			EJ_TRY(ej_runs_add(runs, run.start, run.count));
		}
		ej_cache_pass(&volume->cache, bitmap);
	}
	return 0;
}
