#include "ext/dir.h"

#include "ext/htree.h"
#include "ext/mapping.h"
#include "ext/name_cache.h"
#include "ext/xattr.h"

/* An inline directory has no entries for its dots, only its parent's number. */
#define INLINE_PARENT UINT64_MAX

struct search {
	struct ej_inode *directory;
	const char *name;
	size_t length;
	uint32_t hash;
	bool is_broken;
	struct ej_dir_slot found;
};

static bool find_folded(const struct search *search, struct ej_entry_reader *reader,
			struct ej_entry *entry)
{
	ext2_filsys fs = search->directory->volume->fs;

	if (!ej_inode_has_flag(search->directory, EXT4_CASEFOLD_FL) || !fs->encoding)
		return false;
	while (ej_entry_next(reader, entry))
		if (!ext2fs_casefold_cmp(fs->encoding, (const unsigned char *)entry->name,
					 entry->length, (const unsigned char *)search->name,
					 search->length))
			return true;
	return false;
}

static errcode_t search_area(void *context, const struct ej_dir_area *area, bool *done)
{
	struct search *search = context;
	struct ej_entry_reader reader = ej_dir_area_reader(area);
	struct ej_entry entry;

	*done = ej_entry_find(&reader, search->name, search->length, &entry) ||
		find_folded(search, &reader, &entry);
	if (*done)
		search->found =
			(struct ej_dir_slot){ entry.inode, area->index, entry.offset, entry.type };
	search->is_broken |= reader.broken;
	return 0;
}

static errcode_t search_leaf(void *context, const struct ej_dir_area *leaf, uint64_t next,
			     bool *done)
{
	const struct search *search = context;

	EJ_TRY(search_area(context, leaf, done));
	*done |= next != (search->hash | 1);
	return 0;
}

static errcode_t search_index(struct search *search)
{
	int version;

	EJ_TRY(ej_htree_version(search->directory, &version));
	EJ_TRY(ej_htree_hash(search->directory, version, search->name, search->length,
			     &search->hash));
	return ej_htree_scan(search->directory, search->hash, search_leaf, search);
}

static errcode_t search_dots(struct search *search)
{
	struct ej_inode *directory = search->directory;
	struct ej_dir_area first;

	if (ej_dir_is_inline(directory)) {
		search->found = (struct ej_dir_slot){ .inode = search->length == 1
								       ? directory->number
								       : directory->raw->i_block[0],
						      .area = INLINE_PARENT };
		return 0;
	}
	EJ_TRY(ej_dir_area_get(directory, 0, &first));
	return search_area(search, &first, &(bool){ false });
}

/* A miss costs one entry. */
static errcode_t search_last_place(struct search *search)
{
	const struct ej_inode *directory = search->directory;
	struct ej_dir_area area;
	struct ej_entry entry;

	EJ_TRY(ej_dir_area_get(search->directory, directory->last_found.area, &area));

	struct ej_entry_reader reader = ej_dir_area_reader(&area);
	reader.at = directory->last_found.offset;
	if (ej_entry_step(&reader, &entry) && entry.length == search->length &&
	    !memcmp(entry.name, search->name, entry.length))
		search->found =
			(struct ej_dir_slot){ entry.inode, area.index, entry.offset, entry.type };
	return 0;
}

static errcode_t search_all(struct search *search)
{
	struct ej_inode *directory = search->directory;

	if (ej_name_is_dots(search->name, search->length))
		return search_dots(search);
	if (directory->last_found.is_set)
		EJ_TRY(search_last_place(search));
	if (search->found.inode)
		return 0;
	if (ej_dir_has_index(directory)) {
		const errcode_t err = search_index(search);

		/* A forgiving reader does not rely on the index. */
		if (search->found.inode || directory->volume->is_strict ||
		    (err && !ej_is_damage(err)))
			return err;
		ej_error_forget();
	}
	return ej_name_cache_search(directory, search->name, search_area, search);
}

errcode_t ej_dir_lookup(struct ej_inode *directory, const char *name, struct ej_dir_slot *slot)
{
	struct search search = { .directory = directory, .name = name, .length = strlen(name) };
	const errcode_t err = search.length ? ej_dir_blame(directory, search_all(&search)) : 0;

	*slot = search.found;
	/* What a revert could take back is not kept. */
	directory->last_found.is_set = slot->inode && slot->area != INLINE_PARENT &&
				       directory->volume->is_strict &&
				       !ej_volume_is_changed(directory->volume);
	directory->last_found.area = slot->area;
	directory->last_found.offset = slot->offset;
	if (!err && !slot->inode && search.is_broken)
		return ej_fail(EJ_ET_FS_DAMAGED, "some of its entries cannot be read");
	return err;
}

errcode_t ej_dir_get_child(struct ej_volume *volume, struct ej_dir_slot slot,
			   struct ej_inode **child)
{
	const uint32_t number = (uint32_t)slot.inode;
	const char *fault = NULL;

	EJ_TRY(ej_inode_get(volume, number, child));
	if (!volume->is_strict)
		return 0;
	if (ej_inode_is_internal(volume->fs->super, number) ||
	    ej_inode_has_flag(*child, EXT4_EA_INODE_FL))
		fault = "is the filesystem's own";
	else if (!(*child)->raw->i_links_count)
		fault = "is deleted";
	else if (slot.type && slot.type != ej_dir_entry_type(volume->fs, (*child)->raw->i_mode))
		fault = "is of another type";
	return fault ? ej_fail(EJ_ET_FS_DAMAGED, "a name leads to inode %u, which %s", number,
			       fault)
		     : 0;
}

errcode_t ej_dir_check_parent(struct ej_volume *volume, uint32_t number, uint32_t parent)
{
	struct ej_inode *directory;
	struct ej_dir_slot dots;

	EJ_TRY(ej_dir_get(volume, number, &directory));
	EJ_TRY(ej_dir_lookup(directory, "..", &dots));
	if (dots.inode == parent && number != EXT2_ROOT_INO)
		return 0;
	return ej_fail(EJ_ET_FS_DAMAGED, "directory inode %u has a name outside its parent",
		       number);
}

/* The slot's entry, and the one before it, whose span is 0 if there is none. */
static errcode_t find_slot(struct ej_inode *directory, struct ej_dir_slot slot,
			   struct ej_dir_area *area, struct ej_entry *entry,
			   struct ej_entry *previous)
{
	EJ_TRY(ej_dir_blame(directory, ej_dir_area_get(directory, slot.area, area)));

	struct ej_entry_reader reader = ej_dir_area_reader(area);
	for (*previous = (struct ej_entry){ 0 }; ej_entry_step(&reader, entry); *previous = *entry)
		if (entry->offset == slot.offset && entry->inode == slot.inode)
			return 0;
	return ej_dir_blame(directory, ej_fail(EJ_ET_FS_DAMAGED, "an entry is missing"));
}

static void copy_name(const struct ej_entry *entry, char name[EXT2_NAME_LEN + 1])
{
	memcpy(name, entry->name, entry->length);
	name[entry->length] = '\0';
}

errcode_t ej_dir_name_at(struct ej_inode *directory, struct ej_dir_slot slot,
			 char name[EXT2_NAME_LEN + 1])
{
	struct ej_entry entry, previous;
	struct ej_dir_area area;

	EJ_TRY(find_slot(directory, slot, &area, &entry, &previous));
	copy_name(&entry, name);
	return 0;
}

errcode_t ej_dir_replace(struct ej_inode *directory, struct ej_dir_slot slot, uint32_t inode,
			 uint16_t mode)
{
	struct ej_entry entry, previous;
	struct ej_dir_area area;

	if (slot.area == INLINE_PARENT) {
		ej_inode_touch(directory);
		directory->raw->i_block[0] = inode;
		return 0;
	}
	EJ_TRY(find_slot(directory, slot, &area, &entry, &previous));
	ej_entry_point(area.data, entry.offset, inode,
		       ej_dir_entry_type(directory->volume->fs, mode));
	ej_dir_area_changed(directory, &area);
	return 0;
}

errcode_t ej_dir_remove(struct ej_inode *directory, struct ej_dir_slot slot)
{
	struct ej_entry entry, previous;
	struct ej_dir_area area;
	char name[EXT2_NAME_LEN + 1];

	EJ_TRY(find_slot(directory, slot, &area, &entry, &previous));
	copy_name(&entry, name);
	ej_entry_point(area.data, entry.offset, 0, entry.type);
	if (previous.span)
		ej_entry_set_span(area.data, previous.offset, previous.span + entry.span);
	ej_dir_area_changed(directory, &area);
	return ej_name_cache_add_room(directory, name, area.index);
}

errcode_t ej_dir_start(struct ej_inode *directory, uint32_t parent)
{
	const uint8_t type = ej_dir_entry_type(directory->volume->fs, LINUX_S_IFDIR);
	const struct ej_entry dots[] = {
		{ .inode = directory->number, .name = ".", .length = 1, .type = type },
		{ .inode = parent, .name = "..", .length = 2, .type = type },
	};
	struct ej_dir_area first;

	ej_mapping_start(directory);
	directory->raw->i_flags &= ~(uint32_t)EXT2_INDEX_FL;
	EJ_TRY(ej_inode_set_size(directory, 0));
	EJ_TRY(ej_dir_area_append(directory, &first));
	ej_dir_area_pack(directory, &first, dots, EJ_COUNT(dots));
	return 0;
}

/* The entries keep their positions, which a reader may hold as cookies. */
static errcode_t copy_to_block(struct ej_inode *directory, uint8_t *entries)
{
	struct ej_dir_area area, first;
	uint32_t start = 0, end = 0;
	struct ej_entry last;

	for (uint64_t index = 0; index < EJ_INLINE_PARTS;
	     index++, end = (uint32_t)area.position + area.size) {
		EJ_TRY(ej_dir_area_get(directory, index, &area));
		start = index ? start : (uint32_t)area.position;
		memcpy(entries + area.position, area.data, area.size);
	}
	EJ_TRY(ej_xattr_set(directory, EJ_INLINE_DATA_NAME, NULL, 0));
	EJ_TRY(ej_dir_start(directory, directory->raw->i_block[0]));
	EJ_TRY(ej_dir_area_get(directory, 0, &first));
	ej_entry_set_span(first.data, start / 2, start / 2);
	memcpy(first.data + start, entries + start, end - start);
	for (struct ej_entry_reader reader = { .data = first.data, .size = end };
	     ej_entry_step(&reader, &last);)
		if (reader.at == end)
			ej_entry_set_span(first.data, last.offset,
					  ej_dir_block_room(directory->volume->fs) - last.offset);
	ej_dir_area_changed(directory, &first);
	return 0;
}

struct insertion {
	struct ej_inode *directory;
	struct ej_entry entry;
	bool is_done;
	uint64_t area;
};

static errcode_t insert_into(void *context, const struct ej_dir_area *area, bool *done)
{
	struct insertion *insertion = context;

	*done = insertion->is_done =
		ej_dir_area_insert(insertion->directory, area, &insertion->entry);
	insertion->area = area->index;
	return 0;
}

static errcode_t add_entry(struct insertion *insertion)
{
	struct ej_inode *directory = insertion->directory;
	struct ej_dir_area area;

	if (ej_dir_has_index(directory))
		return ej_htree_insert(directory, &insertion->entry);
	EJ_TRY(ej_name_cache_find_room(directory, insert_into, insertion));
	if (insertion->is_done)
		return ej_name_cache_add(directory, insertion->entry.name, insertion->area);
	if (ej_dir_is_inline(directory)) {
		uint8_t *entries = malloc(directory->volume->fs->blocksize);
		const errcode_t err = entries ? copy_to_block(directory, entries) : ENOMEM;

		free(entries);
		return err ? err : add_entry(insertion);
	}
	/* As in Linux, a directory gets an index when it outgrows its first block. */
	if (ej_htree_is_due(directory)) {
		EJ_TRY(ej_htree_create(directory));
		return ej_htree_insert(directory, &insertion->entry);
	}
	EJ_TRY(ej_dir_area_append(directory, &area));
	ej_dir_area_pack(directory, &area, &insertion->entry, 1);
	EJ_TRY(ej_name_cache_add_room(directory, NULL, area.index));
	return ej_name_cache_add(directory, insertion->entry.name, area.index);
}

errcode_t ej_dir_add(struct ej_inode *directory, const char *name, uint32_t inode, uint16_t mode)
{
	struct insertion insertion = {
		.directory = directory,
		.entry = { .inode = inode,
			   .name = name,
			   .length = (uint32_t)strlen(name),
			   .type = ej_dir_entry_type(directory->volume->fs, mode) },
	};

	return ej_dir_blame(directory, add_entry(&insertion));
}

errcode_t ej_dir_count_child(struct ej_inode *directory, int change)
{
	struct ext2_inode *raw = directory->raw;

	/* A count of 1 stands for "too many to count", and stays. */
	if (!change || raw->i_links_count == 1 || (change < 0 && raw->i_links_count <= 2))
		return 0;
	ej_inode_touch(directory);
	if (change < 0 || raw->i_links_count < EXT2_LINK_MAX)
		raw->i_links_count = (uint16_t)(raw->i_links_count + change);
	else if (ext2fs_has_feature_dir_nlink(directory->volume->fs->super) &&
		 ej_dir_has_index(directory))
		raw->i_links_count = 1;
	else
		return ej_fail(EMLINK, "the directory has too many subdirectories");
	return 0;
}
