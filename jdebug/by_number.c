/* by_number.c - ncheck and icheck: from an inode to its paths, and from a block to its inode. */
#include <inttypes.h>

#include "ext/layout.h"
#include "reading.h"
#include "vfs/path.h"

static void print_path(uint64_t inode, const char *path)
{
	if (ej_cli.json) {
		json_object *object = ej_json_new();

		ej_json_number(object, "inode", inode);
		ej_json_text(object, "path", path);
		ej_json_print(object);
		return;
	}
	printf("%" PRIu64 "\t", inode);
	print_name(path);
	putchar('\n');
}

static errcode_t print_if_wanted(void *wanted, const struct ej_visit *visit)
{
	struct ej_map_entry *found = ej_map_find(wanted, visit->node->number);

	if (!found)
		return 0;
	found->number = true;
	print_path(visit->node->number, visit->path);
	return check_output();
}

static errcode_t parse_inode(const char *text, uint64_t *inode)
{
	uint32_t number = 0;
	const char *rest = ej_parse_inode_name(text, &number);

	*inode = number;
	return rest && !*rest ? 0 : parse_number("INODE", text, UINT32_MAX, inode);
}

/* `wanted` maps each inode to whether it has been found. */
static errcode_t find_paths(struct session *session, const struct call *call, struct ej_map *wanted)
{
	const struct ej_concerns concerns = session_concerns(session);
	const struct ej_tree_walk walk = { &concerns, UINT32_MAX, print_if_wanted, NULL, wanted };
	struct ej_node root;
	struct ej_vfs *vfs;
	uint64_t inode;

	for (size_t i = 0; i < call->operands.count; i++) {
		EJ_TRY(parse_inode(call->operands.items[i], &inode));
		EJ_TRY(ej_map_put(wanted, inode, NULL));
	}
	EJ_TRY(read_files(session, call, &vfs));
	if (!ej_cli.json && !ej_cli.quiet)
		puts("Inode\tPathname");

	errcode_t err = ej_node_find(vfs, "/", false, &root);
	if (!err)
		err = ej_walk_tree(&walk, &root, "/");
	ej_node_close(&root);
	for (size_t i = 0; !err && i < call->operands.count; i++) {
		EJ_TRY(parse_inode(call->operands.items[i], &inode));
		if (ej_map_find(wanted, inode)->number)
			continue;
		if (ej_cli.json)
			print_path(inode, NULL);
		else
			ej_cli_message(session->image,
				       "inode %" PRIu64 " has no name; `history '<%" PRIu64
				       ">'` tells those that it had",
				       inode, inode);
	}
	return err;
}

errcode_t run_ncheck(struct session *session, const struct call *call)
{
	struct ej_map wanted = { 0 };
	const errcode_t err = find_paths(session, call, &wanted);

	ej_map_clear(&wanted);
	return err;
}

struct owner {
	uint64_t block;
	uint32_t inode; /* 0 for none */
};

struct block_search {
	EJ_ARRAY(struct owner) owners; /* by block */
	size_t left;
	ej_runs blocks; /* of the inode that is being looked at */
	struct ej_concerns concerns;
};

static size_t place_of(const struct block_search *search, uint64_t block)
{
	return ej_lower_bound(search->owners.items, search->owners.count, sizeof(struct owner),
			      block);
}

static void claim_blocks(struct block_search *search, uint32_t inode)
{
	struct owner *owners = search->owners.items;

	for (size_t i = 0; i < search->blocks.count; i++) {
		const struct ej_run run = search->blocks.items[i];

		for (size_t at = place_of(search, run.start);
		     at < search->owners.count && owners[at].block - run.start < run.count; at++)
			if (!owners[at].inode) {
				owners[at].inode = inode;
				search->left--;
			}
	}
}

/* What is legible of a damaged map still counts. */
static errcode_t search_node(struct block_search *search, struct ej_node *node)
{
	const uint64_t attributes = ext2fs_file_acl_block(node->vfs->volume->fs, node->inode);
	const errcode_t err = ej_node_read_map(node);

	search->blocks.count = 0;
	EJ_TRY(ej_blockmap_list(&node->map, &search->blocks));
	if (attributes)
		EJ_TRY(ej_runs_add(&search->blocks, attributes, 1));
	claim_blocks(search, node->number);
	return err;
}

static errcode_t search_inode(struct block_search *search, struct ej_vfs *vfs, uint32_t number)
{
	struct ej_node node;
	char name[16];
	errcode_t err = ej_node_open(vfs, number, &node);

	/* That of the bad blocks has no link. */
	if (!err && (node.inode->i_links_count || number == EXT2_BAD_INO))
		err = search_node(search, &node);
	ej_node_close(&node);
	if (!err)
		return 0;
	ej_format(name, sizeof(name), "<%u>", number);
	return ej_concern_tolerate(&search->concerns, name, err);
}

static errcode_t search_inodes(struct block_search *search, struct ej_vfs *vfs)
{
	ext2_filsys fs = vfs->volume->fs;

	for (uint32_t group = 0; search->left && group < fs->group_desc_count; group++) {
		const uint32_t count = ej_group_inode_limit(fs, group);

		EJ_TRY(ej_check_interrupt());
		for (uint32_t i = 0; search->left && i < count; i++)
			EJ_TRY(search_inode(search, vfs,
					    group * fs->super->s_inodes_per_group + i + 1));
	}
	return 0;
}

static void print_owner(const struct owner *owner)
{
	if (ej_cli.json) {
		json_object *object = ej_json_new();

		ej_json_number(object, "block", owner->block);
		if (owner->inode)
			ej_json_number(object, "inode", owner->inode);
		else
			ej_json_text(object, "inode", NULL);
		ej_json_print(object);
	} else if (owner->inode) {
		printf("%" PRIu64 "\t%u\n", owner->block, owner->inode);
	} else {
		printf("%" PRIu64 "\t<block not found>\n", owner->block);
	}
}

static errcode_t find_inodes(struct session *session, const struct call *call,
			     struct block_search *search)
{
	struct ej_vfs *vfs;
	uint64_t block;

	for (size_t i = 0; i < call->operands.count; i++) {
		EJ_TRY(parse_number("BLOCK", call->operands.items[i], UINT64_MAX, &block));
		EJ_TRY(EJ_PUSH(&search->owners, (struct owner){ block, 0 }));
	}
	EJ_SORT_BY_KEY(&search->owners);
	search->left = search->owners.count;
	EJ_TRY(read_files(session, call, &vfs));
	EJ_TRY(search_inodes(search, vfs));
	if (!ej_cli.json && !ej_cli.quiet)
		puts("Block\tInode number");
	for (size_t i = 0; i < call->operands.count; i++) {
		EJ_TRY(parse_number("BLOCK", call->operands.items[i], UINT64_MAX, &block));
		print_owner(&search->owners.items[place_of(search, block)]);
	}
	return 0;
}

errcode_t run_icheck(struct session *session, const struct call *call)
{
	struct block_search search = { .concerns = session_concerns(session) };
	const errcode_t err = find_inodes(session, call, &search);

	free(search.owners.items);
	free(search.blocks.items);
	return err;
}
