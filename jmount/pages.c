#include "pages.h"

#include "background.h"
#include "request.h"

errcode_t pages_add_handle(struct pages *pages, uint64_t node)
{
	struct ej_map_entry *handles;

	pthread_mutex_lock(&pages->lock);

	const errcode_t err = ej_map_insert(&pages->handles, node, &handles);
	if (!err)
		handles->number++;
	pthread_mutex_unlock(&pages->lock);
	return err;
}

void pages_drop_handle(struct pages *pages, uint64_t node)
{
	pthread_mutex_lock(&pages->lock);

	struct ej_map_entry *handles = ej_map_find(&pages->handles, node);
	if (handles && !--handles->number)
		ej_map_remove(&pages->handles, node);
	pthread_mutex_unlock(&pages->lock);
}

bool pages_are_in_use(struct pages *pages, uint64_t node)
{
	pthread_mutex_lock(&pages->lock);

	const bool is_used = ej_map_find(&pages->handles, node);
	pthread_mutex_unlock(&pages->lock);
	return is_used;
}

void pages_write_back(struct pages *pages, struct fuse_session *session)
{
	ej_keys nodes = { 0 };

	pthread_mutex_lock(&pages->lock);
	/* Short of memory, those that were listed are still written. */
	ej_map_keys_in(&pages->handles, 0, UINT64_MAX, &nodes);
	pthread_mutex_unlock(&pages->lock);
	/* Before it drops a dirty page, the kernel writes it, and waits for the answer. */
	for (size_t i = 0; i < nodes.count; i++)
		fuse_lowlevel_notify_inval_inode(session, nodes.items[i], 0, 0);
	free(nodes.items);
}

void pages_note_loss(struct pages *pages, struct mounted *mounted, uint32_t inode, errcode_t err)
{
	const uint64_t node = node_of(mounted->vfs, inode);
	struct ej_map_entry *entry;
	struct ej_attr attr;

	if (ej_vfs_getattr(mounted->vfs, inode, &attr))
		return;
	entry = ej_map_find(&pages->lost, node);
	if (entry && entry->number == attr.generation)
		return;
	background_message(mounted->name, "inode %u: data from mmap is lost: %s", inode,
			   error_message(err));
	pages->refusal = err;
	if (ej_map_insert(&pages->lost, node, &entry))
		mounted_note_failure(mounted, err, "data from mmap is lost");
	else
		entry->number = attr.generation;
}

void pages_end(struct pages *pages, struct mounted *mounted)
{
	const struct ej_map_entry *entry;
	struct ej_attr attr;

	for (size_t cursor = 0; (entry = ej_map_next(&pages->lost, &cursor));) {
		const uint32_t inode = inode_of(entry->key);

		if (!ej_vfs_getattr(vfs_at(mounted, entry->key), inode, &attr) && attr.links &&
		    attr.generation == entry->number)
			mounted_note_failure(mounted,
					     ej_fail(pages->refusal, "inode %u: %s", inode,
						     error_message(pages->refusal)),
					     "data from mmap is lost");
	}
	ej_map_clear(&pages->lost);
	ej_map_clear(&pages->handles);
}
