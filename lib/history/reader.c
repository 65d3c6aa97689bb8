/* reader.c - the public API for reading. */
#include "base/bytes.h"
#include "base/name.h"
#include "history/inspection.h"
#include "vfs/operation.h"

struct ej_reader {
	struct ej_inspection *inspection;
	struct ej_vfs *vfs;
	const char *shortfall; /* why any file may be wrong, or NULL */
};

struct named_value {
	char *name;
	uint8_t *value;
	size_t length;
};

struct ej_file {
	const struct ej_reader *reader;
	struct ej_node node;
	const char *bad_checksum; /* that a read came across */
	char *target;
	ej_children children;
	EJ_ARRAY(struct named_value) xattrs;
	bool is_dated, is_listed, has_xattrs;
	errcode_t listing_error;
};

static errcode_t find_files(struct ej_reader *reader, const ej_target *target,
			    struct ej_moment moment)
{
	EJ_TRY(ej_inspection_open(target, EJ_READ, NULL, &reader->inspection));
	EJ_TRY(ej_inspection_files(reader->inspection, moment, &reader->vfs));
	reader->shortfall = ej_inspection_shortfall(reader->inspection);
	if (reader->vfs->past && reader->inspection->all->intact < reader->vfs->past->upto)
		reader->shortfall = "the log is damaged before that transaction";
	return 0;
}

static errcode_t open_reader(const ej_target *target, struct ej_moment moment, ej_reader **out)
{
	struct ej_reader *reader = calloc(1, sizeof(*reader));
	const errcode_t err = reader ? find_files(reader, target, moment) : ENOMEM;

	if (err)
		ej_reader_close(reader);
	else
		*out = reader;
	return err;
}

errcode_t ej_reader_open(const ej_target *target, ej_reader **reader)
{
	return open_reader(target, (struct ej_moment){ 0 }, reader);
}

errcode_t ej_reader_open_at(const ej_target *target, uint32_t transaction, ej_reader **reader)
{
	return open_reader(target, (struct ej_moment){ .is_past = true, .tid = transaction },
			   reader);
}

void ej_reader_close(ej_reader *reader)
{
	if (reader)
		ej_inspection_close(reader->inspection);
	free(reader);
}

errcode_t ej_file_open(ej_reader *reader, const char *path, uint32_t flags, ej_file **out)
{
	if (flags & ~EJ_FILE_NOFOLLOW)
		return ej_fail(EJ_ET_USAGE, "unknown flags for ej_file_open");

	struct ej_file *file = calloc(1, sizeof(*file));
	if (!file)
		return ENOMEM;
	file->reader = reader;
	ej_op_start_reading(reader->vfs);

	const errcode_t err = ej_node_find(reader->vfs, path, !flags, &file->node);
	if (err)
		ej_file_close(file);
	else
		*out = file;
	return err;
}

static void forget_xattrs(struct ej_file *file)
{
	while (file->xattrs.count)
		free(file->xattrs.items[--file->xattrs.count].name);
}

void ej_file_close(ej_file *file)
{
	if (!file)
		return;
	ej_node_close(&file->node);
	ej_children_free(&file->children);
	forget_xattrs(file);
	free(file->xattrs.items);
	free(file->target);
	free(file);
}

int64_t ej_file_stat(const ej_file *file, enum ej_stat_field field)
{
	struct ej_attr attr;

	ej_inode_attr(file->node.file, &attr);

	const uint64_t plain[EJ_STAT_ATIME] = { attr.inode, attr.mode, attr.links,   attr.user,
						attr.group, attr.size, attr.sectors, attr.flags,
						attr.major, attr.minor };
	const uint32_t of_times = (uint32_t)field - EJ_STAT_ATIME;
	if ((uint32_t)field < EJ_STAT_ATIME)
		return (int64_t)plain[field];
	if (of_times >= 2 * EJ_STAMPS)
		return -1;
	return of_times % 2 ? attr.times[of_times / 2].tv_nsec : attr.times[of_times / 2].tv_sec;
}

errcode_t ej_file_read(ej_file *file, uint64_t offset, void *data, size_t length, size_t *got)
{
	struct ej_node *node = &file->node;
	struct ej_inode *cached;

	EJ_TRY(ej_vfs_read(node->vfs, node->number, offset, data, length, got));
	EJ_TRY(ej_inode_get(node->vfs->volume, node->number, &cached));
	if (cached->bad_checksum)
		file->bad_checksum = cached->bad_checksum;
	if (!file->is_dated)
		EJ_TRY(ej_node_doubt_contents(node));
	file->is_dated = true;
	return 0;
}

errcode_t ej_file_readlink(ej_file *file, const char **target)
{
	char *text = NULL;
	const errcode_t err = file->target ? 0 : ej_node_read_link(&file->node, &text);

	if (err)
		free(text);
	else if (text)
		file->target = text;
	*target = file->target;
	return err;
}

errcode_t ej_file_readdir(ej_file *file, size_t index, const char **name, uint32_t *inode)
{
	if (!file->is_listed)
		file->listing_error = ej_node_list(&file->node, &file->children);
	file->is_listed = true;
	*name = NULL;
	/* What is legible comes first. */
	if (index >= file->children.count)
		return file->listing_error;

	const struct ej_child *child = &file->children.items[index];
	if (!child->is_valid)
		return ej_fail(EJ_ET_FS_DAMAGED, "the name %s has a slash or a NUL in it",
			       ej_word(child->name).text);
	*name = child->name;
	if (inode)
		*inode = child->inode;
	return 0;
}

static errcode_t keep_xattr(void *context, const char *name, const void *value, size_t length)
{
	struct ej_file *file = context;
	const size_t name_size = strlen(name) + 1;

	EJ_TRY(EJ_RESERVE(&file->xattrs, file->xattrs.count + 1));

	char *both = malloc(name_size + length);
	if (!both)
		return ENOMEM;
	memcpy(both, name, name_size);
	memcpy(both + name_size, value, length);
	file->xattrs.items[file->xattrs.count++] =
		(struct named_value){ both, (uint8_t *)both + name_size, length };
	return 0;
}

errcode_t ej_file_xattr(ej_file *file, size_t index, const char **name, const void **value,
			size_t *length)
{
	*name = NULL;
	if (!file->has_xattrs) {
		forget_xattrs(file);
		EJ_TRY(ej_node_xattrs(&file->node, keep_xattr, file));
		file->has_xattrs = true;
	}
	if (index >= file->xattrs.count)
		return 0;
	*name = file->xattrs.items[index].name;
	*value = file->xattrs.items[index].value;
	*length = file->xattrs.items[index].length;
	return 0;
}

const char *ej_file_doubt(const ej_file *file)
{
	if (file->node.maybe_newer)
		return "it may be newer: the journal has no version of it that old";
	if (file->node.file->bad_checksum || file->bad_checksum)
		return "a part of its metadata fails its checksum";
	return file->reader->shortfall;
}

errcode_t ej_reader_transaction(ej_reader *reader, size_t index, const ej_txn **transaction)
{
	*transaction = NULL;
	EJ_TRY(ej_inspection_read_all(reader->inspection));
	if (index < reader->inspection->all->committed)
		*transaction = &reader->inspection->all->txns.items[index];
	return 0;
}

uint32_t ej_txn_id(const ej_txn *transaction)
{
	return transaction->tid;
}

int64_t ej_txn_time(const ej_txn *transaction)
{
	return (int64_t)transaction->commit.time.seconds;
}

uint32_t ej_txn_blocks(const ej_txn *transaction)
{
	return transaction->copies;
}

int ej_txn_is_old(const ej_txn *transaction)
{
	return transaction->state == EJ_TXN_OLD;
}
