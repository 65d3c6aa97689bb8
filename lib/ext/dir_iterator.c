#include "ext/dir_iterator.h"

#include "ext/htree.h"
#include "format/crc.h"

struct keyed_entry {
	uint64_t key;
	struct ej_entry entry;
};

struct iterator {
	struct ej_inode *directory;
	uint64_t cookie;
	ej_entry_visitor *visit;
	void *context;
	bool is_broken;

	int hash_version;
	EJ_ARRAY(struct keyed_entry) batch;
};

static errcode_t visit_by_position(void *context, const struct ej_dir_area *area, bool *done)
{
	struct iterator *iterator = context;
	struct ej_entry_reader reader = ej_dir_area_reader(area);
	struct ej_entry entry;

	while (!*done && ej_entry_next(&reader, &entry)) {
		const uint64_t key = EJ_FIRST_COOKIE + area->position + entry.offset;

		if (key >= iterator->cookie)
			EJ_TRY(iterator->visit(iterator->context, &entry, key + 1, done));
	}
	iterator->is_broken |= reader.broken;
	return 0;
}

/* A key has the hash's 31 bits, and 31 of a CRC to tell names with one hash apart. */
static errcode_t gather(void *context, const struct ej_dir_area *area, bool *done)
{
	struct iterator *iterator = context;
	struct ej_entry_reader reader = ej_dir_area_reader(area);
	struct keyed_entry keyed;
	uint32_t hash;

	(void)done;
	while (ej_entry_next(&reader, &keyed.entry)) {
		EJ_TRY(ej_htree_hash(iterator->directory, iterator->hash_version, keyed.entry.name,
				     keyed.entry.length, &hash));
		keyed.key = EJ_FIRST_COOKIE + ((uint64_t)(hash >> 1) << 31) +
			    (ej_crc32c(UINT32_MAX, keyed.entry.name, keyed.entry.length) >> 1);
		if (keyed.key >= iterator->cookie)
			EJ_TRY(EJ_PUSH(&iterator->batch, keyed));
	}
	return 0;
}

static errcode_t visit_batch(struct iterator *iterator, bool *done)
{
	const struct keyed_entry *batch = iterator->batch.items;

	EJ_SORT_BY_KEY(&iterator->batch);
	for (size_t i = 0; !*done && i < iterator->batch.count; i++)
		EJ_TRY(iterator->visit(iterator->context, &batch[i].entry, batch[i].key + 1, done));
	iterator->batch.count = 0;
	return 0;
}

static errcode_t visit_leaf(void *context, const struct ej_dir_area *leaf, uint64_t next,
			    bool *done)
{
	struct iterator *iterator = context;

	EJ_TRY(gather(iterator, leaf, done));
	if (next & 1)
		return 0;
	EJ_TRY(visit_batch(iterator, done));
	ej_cache_pass(&iterator->directory->volume->cache, leaf->block);
	return 0;
}

static errcode_t iterate_by_hash(struct iterator *iterator)
{
	struct ej_inode *directory = iterator->directory;
	const uint64_t hash =
		(iterator->cookie - ej_min(iterator->cookie, EJ_FIRST_COOKIE)) >> 31 << 1;
	struct ej_dir_area area;

	EJ_TRY(ej_htree_version(directory, &iterator->hash_version));
	if (ej_dir_has_index(directory))
		return hash > UINT32_MAX
			       ? 0
			       : ej_htree_scan(directory, (uint32_t)hash, visit_leaf, iterator);
	for (uint64_t index = 0; index < (ej_dir_is_inline(directory) ? EJ_INLINE_PARTS : 1);
	     index++) {
		EJ_TRY(ej_dir_area_get(directory, index, &area));
		EJ_TRY(gather(iterator, &area, NULL));
	}
	return visit_batch(iterator, &(bool){ false });
}

errcode_t ej_dir_iterate(struct ej_inode *directory, uint64_t cookie, ej_entry_visitor *visit,
			 void *context)
{
	struct iterator iterator = {
		.directory = directory, .cookie = cookie, .visit = visit, .context = context
	};
	const uint64_t first =
		(cookie - ej_min(cookie, EJ_FIRST_COOKIE)) / directory->volume->fs->blocksize;
	const bool may_move = directory->volume->is_strict &&
			      (ej_dir_has_index(directory) || ej_htree_is_due(directory));
	const errcode_t err =
		may_move ? iterate_by_hash(&iterator)
			 : ej_dir_visit_areas(directory, first, visit_by_position, &iterator);

	free(iterator.batch.items);
	if (!err && iterator.is_broken)
		return ej_fail(EJ_ET_FS_DAMAGED, "some of its entries cannot be read");
	return ej_dir_blame(directory, err);
}

static errcode_t add_slots(void *slots, const struct ej_dir_area *area, bool *done)
{
	struct ej_entry_reader reader = ej_dir_area_reader(area);
	struct ej_entry entry;

	(void)done;
	while (ej_entry_next(&reader, &entry))
		EJ_TRY(EJ_PUSH((ej_dir_slots *)slots,
			       (struct ej_dir_slot){ entry.inode, area->index, entry.offset,
						     entry.type }));
	return 0;
}

static errcode_t visit_directory(struct ej_volume *volume, uint32_t number, ej_area_visitor *visit,
				 void *context)
{
	struct ej_inode *directory;

	EJ_TRY(ej_dir_get(volume, number, &directory));
	return ej_dir_blame(directory, ej_dir_visit_areas(directory, 0, visit, context));
}

errcode_t ej_dir_list(struct ej_volume *volume, uint32_t directory, ej_dir_slots *slots)
{
	return visit_directory(volume, directory, add_slots, slots);
}

static errcode_t find_any(void *empty, const struct ej_dir_area *area, bool *done)
{
	struct ej_entry_reader reader = ej_dir_area_reader(area);

	*done = ej_entry_next(&reader, &(struct ej_entry){ 0 });
	*(bool *)empty = !*done;
	return 0;
}

errcode_t ej_dir_is_empty(struct ej_volume *volume, uint32_t directory, bool *empty)
{
	*empty = true;
	return visit_directory(volume, directory, find_any, empty);
}
