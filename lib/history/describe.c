#include "history/describe.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/bytes.h"
#include "base/name.h"

struct unowned {
	uint64_t block;
	struct ej_block_note *note;
};

/* Looks for the owners of blocks among the inodes as they were at one point. */
struct search {
	struct ej_history *history;
	struct ej_past past;
	EJ_ARRAY(struct unowned) blocks; /* sorted */
	size_t left;
	uint8_t *table_block;
};

const char *ej_block_kind_name(uint32_t role)
{
	static const char *const names[] = {
		[EJ_ZONE_SUPER] = "superblock",
		[EJ_ZONE_DESCRIPTORS] = "descriptors",
		[EJ_ZONE_RESERVED_DESCRIPTORS] = "reserved descriptors",
		[EJ_ZONE_BLOCK_BITMAP] = "block bitmap",
		[EJ_ZONE_INODE_BITMAP] = "inode bitmap",
		[EJ_ZONE_INODE_TABLE] = "inodes",
		[EJ_BLOCK_KIND_DIRECTORY] = "directory",
		[EJ_BLOCK_KIND_EXTENTS] = "extent block",
		[EJ_BLOCK_KIND_INDIRECT] = "indirect block",
		[EJ_BLOCK_KIND_ATTRIBUTES] = "attributes",
		[EJ_BLOCK_KIND_DATA] = "data",
		[EJ_BLOCK_KIND_UNKNOWN] = "unknown",
	};

	return names[role];
}

static void claim(struct search *search, uint32_t inode, struct ej_extent extent, uint32_t role)
{
	const struct unowned *blocks = search->blocks.items;

	for (size_t i =
		     ej_lower_bound(blocks, search->blocks.count, sizeof(*blocks), extent.physical);
	     i < search->blocks.count && blocks[i].block - extent.physical < extent.count; i++) {
		struct ej_block_note *note = blocks[i].note;

		if (note->role != EJ_BLOCK_KIND_UNKNOWN)
			continue;
		note->role = role;
		note->inodes = (struct ej_run){ inode, 1 };
		note->logical = extent.logical + blocks[i].block - extent.physical;
		search->left--;
	}
}

static errcode_t search_inode(struct search *search, uint32_t number,
			      const struct ext2_inode *inode)
{
	ext2_filsys fs = search->past.versions->fs;
	const struct ej_block_source source = { fs->super, ej_store_read_block, &search->past };
	const uint64_t xattr_block = ext2fs_file_acl_block(fs, inode);
	struct ej_blockmap map;

	if (!inode->i_mode || (!inode->i_links_count && inode->i_dtime > fs->super->s_inodes_count))
		return 0;
	claim(search, number, (struct ej_extent){ 0, xattr_block, xattr_block != 0, false },
	      EJ_BLOCK_KIND_ATTRIBUTES);

	const errcode_t err = ej_blockmap_read(&source, inode, &map);
	for (size_t i = 0; i < map.nodes.count; i++)
		claim(search, number,
		      (struct ej_extent){ 0, map.nodes.items[i].start, map.nodes.items[i].count,
					  false },
		      inode->i_flags & EXT4_EXTENTS_FL ? EJ_BLOCK_KIND_EXTENTS
						       : EJ_BLOCK_KIND_INDIRECT);
	for (size_t i = 0; i < map.extents.count; i++)
		claim(search, number, map.extents.items[i],
		      LINUX_S_ISDIR(inode->i_mode) ? EJ_BLOCK_KIND_DIRECTORY : EJ_BLOCK_KIND_DATA);
	ej_blockmap_free(&map);
	return ej_is_damage(err) ? 0 : err;
}

static errcode_t search_block(struct search *search, const struct ej_zone *table, uint64_t block)
{
	ext2_filsys fs = search->past.versions->fs;
	const struct ej_run inodes = ej_zone_inodes(fs, table, block);
	const errcode_t err = ej_store_read_block(&search->past, block, search->table_block);

	for (size_t i = 0; !err && search->left && i < inodes.count; i++)
		EJ_TRY(search_inode(
			search, (uint32_t)(inodes.start + i),
			(void *)(search->table_block + i * EXT2_INODE_SIZE(fs->super))));
	return err && !ej_is_damage(err) ? err : ej_check_interrupt();
}

/* A block's owner is nearly always logged with it. */
static errcode_t search_txn(struct search *search, const struct ej_txn *txn)
{
	const struct ej_record *copies =
		EJ_FROM(&search->past.versions->log->records, txn->first_record);

	for (uint32_t i = 0; search->left && i < txn->copies; i++) {
		const struct ej_zone *zone =
			ej_zones_find(&search->history->zones, copies[i].fs_block);

		if (zone && zone->kind == EJ_ZONE_INODE_TABLE)
			EJ_TRY(search_block(search, zone, copies[i].fs_block));
	}
	return 0;
}

static errcode_t search_all_inodes(struct search *search)
{
	ext2_filsys fs = search->past.versions->fs;

	for (size_t i = 0; i < search->history->zones.count; i++) {
		const struct ej_zone *zone = &search->history->zones.items[i];
		const uint64_t bytes = (uint64_t)ej_group_inode_limit(fs, zone->group) *
				       EXT2_INODE_SIZE(fs->super);

		for (uint64_t at = 0; zone->kind == EJ_ZONE_INODE_TABLE && search->left &&
				      at * fs->blocksize < bytes;
		     at++)
			EJ_TRY(search_block(search, zone, zone->blocks.start + at));
	}
	return 0;
}

/* The point at which a record's block is looked at: a revoked one was in use only before. */
static uint32_t point_of(const struct ej_history *history, const struct ej_record *record)
{
	return (uint32_t)ej_min(record->txn + !record->revoke, history->versions->end);
}

/* The notes are of one transaction, and all copies or all revokes. */
static errcode_t find_owners(struct ej_history *history, struct ej_block_note *notes, size_t count)
{
	const struct ej_record *first = notes[0].record;
	struct search search = { .history = history,
				 .past = ej_past_at(history->versions, point_of(history, first)),
				 .table_block = malloc(history->versions->fs->blocksize) };
	errcode_t err = search.table_block ? 0 : ENOMEM;

	for (size_t i = 0; !err && i < count; i++)
		if (notes[i].role == EJ_BLOCK_KIND_UNKNOWN)
			err = EJ_PUSH(&search.blocks,
				      (struct unowned){ notes[i].record->fs_block, &notes[i] });
	EJ_SORT_BY_KEY(&search.blocks);
	search.left = search.blocks.count;
	if (!err)
		err = search_txn(&search, &history->versions->log->txns.items[first->txn]);
	if (!err && search.left && !first->revoke)
		err = search_all_inodes(&search);
	free(search.blocks.items);
	free(search.table_block);
	ej_error_forget();
	return err;
}

static struct ej_block_note note_of(const struct ej_history *history,
				    const struct ej_record *record)
{
	const struct ej_zone *zone = ej_zones_find(&history->zones, record->fs_block);
	struct ej_block_note note = { .record = record, .role = EJ_BLOCK_KIND_UNKNOWN };

	if (zone) {
		note.role = zone->kind;
		note.group = zone->group;
	}
	if (zone && zone->kind == EJ_ZONE_INODE_TABLE)
		note.inodes = ej_zone_inodes(history->versions->fs, zone, record->fs_block);
	return note;
}

static errcode_t name_owner(struct ej_history *history, struct ej_block_note *note)
{
	const uint32_t point = point_of(history, note->record);
	ej_text path = { 0 };
	uint32_t life;

	if (note->role < EJ_ZONE_KINDS || note->role == EJ_BLOCK_KIND_UNKNOWN)
		return 0;
	EJ_TRY(ej_history_want(history, (uint32_t)note->inodes.start, point, &life));

	const errcode_t err = ej_life_path(history, life, point, &path);
	note->path = path.items;
	return err;
}

static errcode_t write_title(struct ej_block_note *note)
{
	const char *role = ej_block_kind_name(note->role);
	int length;

	if (note->role == EJ_ZONE_INODE_TABLE)
		length = asprintf(&note->title, "inodes %" PRIu64 "-%" PRIu64, note->inodes.start,
				  note->inodes.start + note->inodes.count - 1);
	else if (note->role == EJ_ZONE_BLOCK_BITMAP || note->role == EJ_ZONE_INODE_BITMAP ||
		 (note->role < EJ_ZONE_KINDS && note->group))
		length = asprintf(&note->title, "%s of group %u", role, note->group);
	else if (note->path)
		length = asprintf(&note->title, "%s %s%s", role,
				  note->role == EJ_BLOCK_KIND_DIRECTORY ? "" : "of ",
				  ej_word(note->path).text);
	else
		length = asprintf(&note->title, "%s", role);
	if (length < 0)
		note->title = NULL;
	return note->title ? 0 : ENOMEM;
}

static errcode_t name_notes(struct ej_history *history, ej_block_notes *notes)
{
	for (size_t i = 0; i < notes->count; i++) {
		const struct ej_block_note *note = &notes->items[i];
		const uint64_t end = note->inodes.start + note->inodes.count;
		uint32_t life;

		/* In a table, only an inode that the history has met can have changed. */
		for (uint64_t inode = note->inodes.start; inode < end; inode++)
			if (note->role != EJ_ZONE_INODE_TABLE ||
			    ej_life_newest(history, (uint32_t)inode) != EJ_NONE)
				EJ_TRY(ej_history_want(history, (uint32_t)inode,
						       point_of(history, note->record), &life));
	}
	EJ_TRY(ej_history_find_names(history));
	for (size_t i = 0; i < notes->count; i++) {
		EJ_TRY(name_owner(history, &notes->items[i]));
		EJ_TRY(write_title(&notes->items[i]));
	}
	return 0;
}

errcode_t ej_describe_records(struct ej_history *history, const struct ej_record *const *records,
			      size_t count, ej_block_notes *notes)
{
	for (size_t i = 0; i < count; i++) {
		EJ_TRY(EJ_PUSH(notes, note_of(history, records[i])));
		EJ_TRY(find_owners(history, &notes->items[notes->count - 1], 1));
	}
	return name_notes(history, notes);
}

errcode_t ej_describe_txn(struct ej_history *history, size_t index, ej_block_notes *notes)
{
	const struct ej_log *log = history->versions->log;
	const struct ej_txn *txn = &log->txns.items[index];

	for (uint32_t i = 0; i < txn->copies + txn->revokes; i++)
		EJ_TRY(EJ_PUSH(notes,
			       note_of(history, &log->records.items[txn->first_record + i])));
	if (txn->copies)
		EJ_TRY(find_owners(history, notes->items, txn->copies));
	if (txn->revokes)
		EJ_TRY(find_owners(history, notes->items + txn->copies, txn->revokes));
	EJ_TRY(name_notes(history, notes));
	for (uint32_t i = 0; i < txn->copies; i++)
		EJ_TRY(ej_describe_changes(history, &notes->items[i]));
	return 0;
}

void ej_block_notes_free(ej_block_notes *notes)
{
	for (size_t i = 0; i < notes->count; i++) {
		struct ej_block_note *note = &notes->items[i];

		for (size_t at = 0; at < note->changes.count; at++)
			free(note->changes.items[at]);
		free(note->changes.items);
		free(note->path);
		free(note->title);
	}
	free(notes->items);
}
