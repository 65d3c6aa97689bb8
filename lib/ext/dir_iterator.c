#include "ext/dir_iterator.h"

#include "ext/alloc.h"
#include "ext/name_cache.h"

struct sweep {
	const struct ej_file *directory;
	ej_dir_slots *slots;   /* takes all names; if NULL, the first that fits ends the sweep */
	struct ej_dir_slot at; /* with an inode: only that fits, and its name is removed */
	char *name;	       /* if not NULL, takes that name instead */
	bool found;
	errcode_t error;
};

static int take_entry(struct ext2_dir_entry *entry, int offset, int block_size, char *block,
		      void *context)
{
	struct sweep *sweep = context;

	(void)offset;
	(void)block_size;
	(void)block;
	if (!entry->inode || (sweep->at.inode && entry->inode != sweep->at.inode) ||
	    ej_name_is_dots(entry->name, (size_t)ext2fs_dirent_name_len(entry)))
		return 0;
	if (sweep->slots) {
		sweep->error = EJ_PUSH(sweep->slots,
				       (struct ej_dir_slot){ entry->inode, sweep->at.physical,
							     ext2fs_dirent_file_type(entry) });
		return sweep->error ? DIRENT_ABORT : 0;
	}
	sweep->found = true;
	if (sweep->name)
		ej_format(sweep->name, EXT2_NAME_LEN + 1, "%.*s", ext2fs_dirent_name_len(entry),
			  entry->name);
	if (sweep->name || !sweep->at.inode)
		return DIRENT_ABORT;
	entry->inode = 0;
	return DIRENT_CHANGED | DIRENT_ABORT;
}

static errcode_t take_block(void *context, uint64_t physical, uint8_t *block, bool *done)
{
	struct sweep *sweep = context;
	ext2_filsys fs = sweep->directory->volume->fs;
	int outcome = 0;

	sweep->at.physical = physical;
	for (uint32_t at = 0; !outcome && at < fs->blocksize;
	     at += ej_dirent_length(fs, block + at))
		outcome = take_entry((struct ext2_dir_entry *)(block + at), 0, 0, NULL, sweep);
	*done = outcome != 0;
	if (!(outcome & DIRENT_CHANGED))
		return 0;
	EJ_TRY(ej_name_cache_add_room(sweep->directory, NULL, physical));
	return ej_dir_leaf_write(sweep->directory, physical, block);
}

static errcode_t take_all(struct sweep *sweep)
{
	const struct ej_file *directory = sweep->directory;
	_Alignas(8) uint8_t block[EXT2_MAX_BLOCK_SIZE];

	if (ej_dir_is_inline(directory))
		return ext2fs_dir_iterate(directory->volume->fs, directory->number, 0, NULL,
					  take_entry, sweep);
	if (!sweep->at.physical)
		return ej_dir_visit_blocks(directory, take_block, sweep);
	EJ_TRY(ej_dir_block_read(directory, sweep->at.physical, block));
	return take_block(sweep, sweep->at.physical, block, &(bool){ false });
}

static errcode_t run(struct ej_file *directory, void *context)
{
	struct sweep *sweep = context;

	sweep->directory = directory;
	EJ_TRY(take_all(sweep));
	return sweep->at.inode && !sweep->found ? ej_fail(EJ_ET_FS_DAMAGED, "an entry is missing")
						: sweep->error;
}

errcode_t ej_dir_list(struct ej_volume *volume, uint32_t directory, ej_dir_slots *slots)
{
	return ej_with_directory(volume, directory, run, &(struct sweep){ .slots = slots });
}

errcode_t ej_dir_clear(struct ej_volume *volume, uint32_t directory, struct ej_dir_slot slot)
{
	return ej_with_directory(volume, directory, run, &(struct sweep){ .at = slot });
}

errcode_t ej_dir_name_at(struct ej_volume *volume, uint32_t directory, struct ej_dir_slot slot,
			 char name[EXT2_NAME_LEN + 1])
{
	return ej_with_directory(volume, directory, run,
				 &(struct sweep){ .at = slot, .name = name });
}

errcode_t ej_dir_is_empty(struct ej_volume *volume, uint32_t directory, bool *empty)
{
	struct sweep sweep = { 0 };
	const errcode_t err = ej_with_directory(volume, directory, run, &sweep);

	*empty = !sweep.found;
	return err;
}

static errcode_t forget_in(struct ej_volume *volume, uint32_t directory, uint32_t inode,
			   uint32_t *names)
{
	ej_dir_slots slots = { 0 };
	struct ext2_inode found;
	bool used;

	EJ_TRY(ej_check_interrupt());
	EJ_TRY(ej_inode_is_used(volume, directory, &used));
	if (!used || ej_inode_is_internal(volume->fs->super, directory))
		return 0;
	EJ_TRY(ext2fs_read_inode(volume->fs, directory, &found));

	errcode_t err = LINUX_S_ISDIR(found.i_mode) && found.i_links_count
				? ej_dir_list(volume, directory, &slots)
				: 0;
	for (size_t i = 0; !err && *names && i < slots.count; i++) {
		if (slots.items[i].inode != inode)
			continue;
		err = ej_dir_clear(volume, directory, slots.items[i]);
		--*names;
	}
	free(slots.items);
	return err;
}

errcode_t ej_dirs_forget(struct ej_volume *volume, uint32_t inode, uint32_t *names,
			 uint32_t *parent)
{
	ext2_filsys fs = volume->fs;

	for (uint32_t group = 0; *names && group < fs->group_desc_count; group++) {
		const uint32_t limit =
			ext2fs_bg_used_dirs_count(fs, group) ? ej_group_inode_limit(fs, group) : 0;

		for (uint32_t i = 0; *names && i < limit; i++) {
			*parent = group * fs->super->s_inodes_per_group + i + 1;
			EJ_TRY(forget_in(volume, *parent, inode, names));
		}
	}
	return *names ? ej_fail(EJ_ET_FS_DAMAGED, "inode %u has fewer names than links", inode) : 0;
}
