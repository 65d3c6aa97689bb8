/* open.c - starting and ending an engine. */
#include "base/bytes.h"
#include "engine/engine.h"
#include "journal/fast_area.h"
#include "journal/share.h"
#include "recover/recovery.h"

enum { DEFAULT_INTERVAL_MS = 5000 };

static errcode_t refuse_features(const struct ext2_super_block *super)
{
	if (EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_READONLY))
		return ej_fail(EJ_ET_UNSUPPORTED, "cannot write with the read-only feature; "
						  "tune2fs -O ^read-only turns it off");
	if (EJ_HAS_RO_COMPAT(super, EXT4_FEATURE_RO_COMPAT_SHARED_BLOCKS))
		return ej_fail(EJ_ET_UNSUPPORTED, "cannot write with the shared_blocks feature; "
						  "e2fsck -E unshare_blocks turns it off");
	return 0;
}

static errcode_t record_member(struct ej_engine *engine, struct ej_image *const *images,
			       size_t index)
{
	struct ej_dev *dev = images[index]->dev;
	uint32_t first = 0;

	while (ej_dev_disk(images[first]->dev) != ej_dev_disk(dev))
		first++;
	if (first < index && (dev->is_scattered || images[first]->dev->is_scattered))
		return ej_fail(EJ_ET_USAGE, "a trace cannot hold a volume that lies in pieces "
					    "together with another of its disk");
	return ej_recorder_add_member(engine->recorder, dev, first);
}

/* The filesystems that are to be written, and the recoveries that come first. */
struct opening {
	struct ej_image *images[EJ_MAX_MEMBERS];
	struct ej_plan *plans[EJ_MAX_MEMBERS];
	size_t count;
	/* Those whose only error is the abort of the journal that they shared until now. */
	uint8_t aborted[EJ_MAX_MEMBERS][EJ_UUID_BYTES];
	size_t aborted_count;
};

static errcode_t start_recording(struct ej_engine *engine, const struct opening *opening,
				 const char *path)
{
	if (!path)
		return 0;
	EJ_TRY(ej_recorder_start(path, engine->image->dev, ej_image_journal_dev(engine->image),
				 &engine->recorder));
	for (size_t i = 1; i < opening->count; i++)
		EJ_TRY(record_member(engine, opening->images, i));
	return 0;
}

static errcode_t plan_recovery(const struct opening *opening, struct ej_image *image, bool will_log,
			       struct ej_plan **plan)
{
	struct ej_plan_options options = { .accept_abort = true, .will_log = will_log };

	for (size_t i = 0; i < opening->aborted_count; i++)
		options.accept_error |=
			!memcmp(opening->aborted[i], image->super.s_uuid, EJ_UUID_BYTES);
	EJ_TRY(ej_plan_build(image, &options, plan));

	const struct ej_report report = ej_plan_report(*plan, false);
	if (report.reason[0])
		return ej_fail(EJ_ET_FS_DAMAGED, "%s; run jfsck first, or jfsck -f to check all",
			       report.reason);
	return report.warning[0] ? ej_fail(EJ_ET_LOG_DAMAGED, "%s", report.warning) : 0;
}

static void note_abort(struct ej_engine *engine, struct opening *opening)
{
	engine->found_abort = true;
	for (size_t i = 0; i < EJ_MAX_MEMBERS; i++) {
		const struct ej_image *image = engine->image->share->members[i].image;

		if (image && !(image->super.s_state & EXT2_ERROR_FS))
			memcpy(opening->aborted[opening->aborted_count++], image->super.s_uuid,
			       EJ_UUID_BYTES);
	}
}

/* An earlier writer's members need not be this one's, so their recovery is a step of its own. */
static errcode_t open_unshared(struct ej_engine *engine, const struct ej_target *target,
			       struct opening *opening)
{
	struct ej_plan *plan = NULL;

	EJ_TRY(ej_open_for_recovery(target, EJ_WRITE, &engine->image));
	if (!engine->image->share)
		return 0;
	if (target->trace_path)
		return ej_fail(EJ_ET_NOT_CLEAN,
			       "a trace cannot begin with the recovery of a shared "
			       "journal; run jfsck --with first");

	errcode_t err = plan_recovery(opening, engine->image, false, &plan);
	if (!err && plan->aborted)
		note_abort(engine, opening);
	if (!err)
		err = ej_plan_apply(plan, NULL);
	ej_plan_free(plan);
	EJ_TRY(err);
	err = ej_image_close(engine->image);
	engine->image = NULL;
	return err ? err : ej_open_for_recovery(target, EJ_WRITE, &engine->image);
}

static errcode_t add_member(struct opening *opening, const struct ej_target *target)
{
	const size_t index = opening->count;

	EJ_TRY(ej_member_open(target, opening->images, index, EJ_WRITE, &opening->images[index]));
	opening->count++;

	struct ej_image *image = opening->images[index];
	EJ_TRY(ej_image_need_members(image));
	EJ_TRY(refuse_features(&image->super));
	EJ_TRY(ej_share_check_newcomer(opening->images, index));
	return plan_recovery(opening, image, false, &opening->plans[index]);
}

static errcode_t recover_all(struct ej_engine *engine, const struct ej_target *target,
			     struct opening *opening)
{
	struct ej_image *image = engine->image;

	EJ_TRY(refuse_features(&image->super));
	EJ_TRY(ej_image_need_journal(image));
	EJ_TRY(plan_recovery(opening, image, true, &opening->plans[0]));
	if (target->members.count)
		EJ_TRY(ej_share_check_newcomer(opening->images, 0));
	for (size_t i = 0; i < target->members.count; i++) {
		const errcode_t err = add_member(opening, target->members.items[i].target);

		if (err)
			return ej_fail_in(err, "%s", target->members.items[i].name);
	}
	EJ_TRY(start_recording(engine, opening, target->trace_path));
	EJ_TRY(ej_mmp_claim(image));
	for (size_t i = 0; i < opening->count; i++) {
		EJ_TRY(ej_plan_apply(opening->plans[i], NULL));
		engine->found_abort |= opening->plans[i]->aborted;
	}
	for (size_t i = 0; i < target->members.count; i++) {
		const char *point = target->members.items[i].point;

		if (point && !(engine->points[i + 1] = strdup(point)))
			return ENOMEM;
	}
	return opening->count > 1 ? ej_share_create(opening->images, opening->count) : 0;
}

static errcode_t recover_first(struct ej_engine *engine, const struct ej_target *target)
{
	struct opening opening = { .count = 1 };

	EJ_TRY(open_unshared(engine, target, &opening));
	opening.images[0] = engine->image;

	const errcode_t err = recover_all(engine, target, &opening);
	if (err) {
		/* It listens to the members' devices. */
		ej_recorder_end(engine->recorder);
		engine->recorder = NULL;
	}
	for (size_t i = 0; i < opening.count; i++) {
		ej_plan_free(opening.plans[i]);
		if (err && i)
			ej_image_close(opening.images[i]);
	}
	return err;
}

static void size_up(struct ej_engine *engine)
{
	const struct ej_journal *journal = engine->journal;
	const uint32_t end = ej_fast_area_start(&journal->jsb, &engine->image->super);
	const uint32_t ring = end - journal->jsb.first;
	const uint32_t head = journal->jsb.head;
	const uint64_t step = EJ_ENGINE_MEMORY_STEP / journal->block_size;

	engine->block_size = journal->block_size;
	engine->block_count = ej_image_reach(engine->image);
	engine->mmp_block = engine->image->super.s_mmp_block;
	engine->max_credits =
		ring - 1 - (uint32_t)(engine->format->length(&journal->codec, ring, 0, 0) - ring);
	/* An optimistic transaction should end at an osync, so it may grow as far as it can. */
	engine->close_at = (uint32_t)(engine->flushes_late ? ej_min(engine->max_credits, 4 * step)
							   : ej_min(ring / 4, step));
	engine->tid_base = journal->jsb.sequence;
	/* A new journal knows of no deleted file. */
	engine->is_announced = journal->jsb.sequence == 1;
	/* Going on where the last writer stopped keeps the most history in the ring. */
	engine->ring.head = head >= journal->jsb.first && head < end ? head : journal->jsb.first;
	engine->ring.size = ring;
}

static void free_all(struct ej_engine *engine, struct ej_transactions *list)
{
	while (list->first)
		ej_transaction_free(engine, ej_transactions_pop(list));
}

static errcode_t destroy(struct ej_engine *engine, errcode_t err)
{
	const struct ej_map_entry *entry;

	ej_transaction_free(engine, engine->running);
	free_all(engine, &engine->queue);
	free_all(engine, &engine->ring.undurable);
	for (size_t cursor = 0; (entry = ej_map_next(&engine->ring.to_checkpoint, &cursor));)
		ej_engine_drop_buffer(engine, entry->pointer);
	ej_map_clear(&engine->ring.to_checkpoint);
	ej_logged_versions_clear(&engine->ring.versions);
	ej_map_clear(&engine->latest);
	ej_home_end(&engine->home);
	for (size_t i = 0; i < EJ_MAX_MEMBERS; i++)
		free(engine->points[i]);
	if (engine->image)
		err = ej_mmp_release(engine->image, err);
	err = ej_first_error(err, ej_recorder_end(engine->recorder));
	err = ej_first_error(err, ej_image_close(engine->image));
	free(engine);
	return err;
}

errcode_t ej_engine_open(const ej_target *target, enum ej_mode mode, uint32_t flags,
			 ej_engine **out)
{
	if ((uint32_t)mode > EJ_MODE_OPTIMISTIC ||
	    flags & ~(EJ_ENGINE_ASYNC_COMMIT | EJ_ENGINE_COMPACT))
		return ej_fail(EJ_ET_USAGE, "unknown mode or flags for ej_engine_open");

	struct ej_engine *engine = malloc(sizeof(*engine));
	if (!engine)
		return ENOMEM;
	*engine = (struct ej_engine){ .mode = mode,
				      .flushes_late = mode == EJ_MODE_OPTIMISTIC,
				      .reproducible = ej_clock_is_fixed(),
				      .interval_ms = DEFAULT_INTERVAL_MS,
				      .lock = PTHREAD_MUTEX_INITIALIZER,
				      .work = PTHREAD_COND_INITIALIZER,
				      .progress = PTHREAD_COND_INITIALIZER };

	errcode_t err = recover_first(engine, target);
	if (!err) {
		engine->journal = engine->image->journal;
		ej_home_init(&engine->home, engine->image->dev, !engine->reproducible);
		engine->format = ej_log_format_choose(engine->image, mode, flags);
		engine->sums_data = engine->format->sums_data && mode != EJ_MODE_WRITEBACK;
		size_up(engine);
		err = ej_start_thread(&engine->writer, ej_log_writer, engine);
	}
	if (err)
		return destroy(engine, ej_advise_full_check(err));
	*out = engine;
	return 0;
}

static errcode_t stop_writer(struct ej_engine *engine)
{
	pthread_mutex_lock(&engine->lock);
	engine->stopping = true;
	pthread_cond_signal(&engine->work);
	pthread_mutex_unlock(&engine->lock);
	pthread_join(engine->writer, NULL);
	return ej_engine_failure(engine);
}

errcode_t ej_engine_crash(struct ej_engine *engine)
{
	const errcode_t err = stop_writer(engine);

	ej_mmp_end(engine->image);
	return destroy(engine, err);
}

errcode_t ej_engine_close(ej_engine *engine)
{
	if (!engine)
		return 0;

	errcode_t err = ej_engine_await(engine, UINT64_MAX);
	err = ej_first_error(err, stop_writer(engine));
	if (!err) {
		err = ej_ring_shut(engine);
		if (err) {
			err = ej_engine_abort(engine, err);
			ej_ring_record_abort(engine, err);
		}
	}
	return destroy(engine, err);
}

uint32_t ej_engine_block_size(const ej_engine *engine)
{
	return engine->block_size;
}

uint32_t ej_engine_max_credits(const ej_engine *engine)
{
	return engine->max_credits;
}
