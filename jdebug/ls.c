/* ls.c - ls and stat. */
#include <inttypes.h>

#include "cli/text.h"
#include "reading.h"
#include "vfs/path.h"
#include "working_dir.h"

static const struct {
	const char *key, *fraction_key, *title;
} stamps[] = {
	[EJ_ACCESSED] = { "atime", "atime_ns", "Accessed:" },
	[EJ_MODIFIED] = { "mtime", "mtime_ns", "Modified:" },
	[EJ_CHANGED] = { "ctime", "ctime_ns", "Changed:" },
	[EJ_BORN] = { "crtime", "crtime_ns", "Created:" },
};

static struct ej_time_text stamp_text(const struct ej_node *node, enum ej_stamp stamp, bool exact)
{
	const struct timespec time = ej_inode_time(node->raw, stamp);

	return ej_time_text(
		(struct ej_time){ (uint64_t)time.tv_sec, exact ? (uint32_t)time.tv_nsec : 0 });
}

static json_object *node_to_json(const struct ej_node *node, const char *path, const char *target)
{
	const struct ext2_inode *inode = node->inode;
	const char *slash = strrchr(path, '/');
	json_object *object = ej_json_new();

	ej_json_text(object, "path", path);
	ej_json_text(object, "name", slash && slash[1] ? slash + 1 : path);
	ej_json_number(object, "inode", node->number);
	ej_json_text(object, "type", ej_mode_type_name(inode->i_mode));
	ej_json_number(object, "mode", inode->i_mode & 07777);
	ej_json_number(object, "links", inode->i_links_count);
	ej_json_number(object, "uid", ej_inode_uid(inode));
	ej_json_number(object, "gid", ej_inode_gid(inode));
	ej_json_number(object, "size", EXT2_I_SIZE(inode));
	for (enum ej_stamp stamp = 0; stamp < EJ_COUNT(stamps); stamp++) {
		ej_json_signed(object, stamps[stamp].key, ej_inode_time(node->raw, stamp).tv_sec);
		ej_json_signed(object, stamps[stamp].fraction_key,
			       ej_inode_time(node->raw, stamp).tv_nsec);
	}
	if (target)
		ej_json_text(object, "target", target);
	return object;
}

/* *target stays NULL unless the node is a symlink that can be read. The caller frees it. */
static errcode_t read_target(struct ej_node *node, char **target)
{
	*target = NULL;
	if (!LINUX_S_ISLNK(node->inode->i_mode))
		return 0;

	const errcode_t err = ej_node_read_link(node, target);
	if (err) {
		free(*target);
		*target = NULL;
	}
	return err;
}

struct listing {
	bool is_long, is_recursive;
};

static void print_row(const struct listing *listing, const struct ej_visit *visit,
		      const char *target)
{
	const struct ext2_inode *inode = visit->node->inode;

	if (listing->is_long)
		printf("%s %3u %5u %5u %10" PRIu64 " %-20s ", mode_text(inode->i_mode).text,
		       inode->i_links_count, ej_inode_uid(inode), ej_inode_gid(inode),
		       (uint64_t)EXT2_I_SIZE(inode),
		       stamp_text(visit->node, EJ_MODIFIED, false).text);

	const bool is_bare = !listing->is_recursive && visit->depth;
	/* Else it would name the inode with that number. */
	if (is_bare && ej_parse_inode_name(visit->name, &(uint32_t){ 0 }))
		printf("./");
	print_name(is_bare ? visit->name : visit->path);
	if (target) {
		printf(" -> ");
		print_name(target);
	}
	putchar('\n');
}

static errcode_t list_one(void *context, const struct ej_visit *visit)
{
	const struct listing *listing = context;
	char *target = NULL;

	if (!visit->depth && LINUX_S_ISDIR(visit->node->inode->i_mode))
		return 0;

	const errcode_t err =
		listing->is_long || ej_cli.json ? read_target(visit->node, &target) : 0;
	if (ej_cli.json) {
		json_object *object = node_to_json(visit->node, visit->path, target);

		ej_json_bool(object, "exact",
			     !visit->node->maybe_newer && !visit->name_maybe_newer);
		ej_json_print(object);
	} else {
		print_row(listing, visit, target);
	}
	free(target);
	return ej_first_error(check_output(), err);
}

static errcode_t list_dots(struct listing *listing, struct ej_vfs *vfs, const char *directory,
			   const char *dots)
{
	struct ej_node node;
	char *path;

	if (asprintf(&path, "%s%s%s", directory,
		     *directory && directory[strlen(directory) - 1] == '/' ? "" : "/", dots) < 0)
		return ENOMEM;

	errcode_t err = ej_node_find(vfs, path, false, &node);
	if (!err)
		err = list_one(listing,
			       &(struct ej_visit){
				       .node = &node, .path = path, .name = dots, .depth = 1 });
	ej_node_close(&node);
	free(path);
	return err;
}

errcode_t run_ls(struct session *session, const struct call *call)
{
	const char *path = call->operands.count ? call->operands.items[0] : working_dir(session);
	const struct ej_concerns concerns = session_concerns(session);
	struct ej_vfs *vfs;
	struct listing listing = { option(call, "-l"), option(call, "-R") };
	const struct ej_tree_walk walk = { .concerns = &concerns,
					   .max_depth = listing.is_recursive ? UINT32_MAX : 1,
					   .enter = list_one,
					   .context = &listing };
	struct ej_node node;

	EJ_TRY(read_files(session, call, &vfs));

	errcode_t err = ej_node_find(vfs, path, false, &node);
	const bool has_dots = !err && option(call, "-a") && LINUX_S_ISDIR(node.inode->i_mode);
	if (has_dots)
		err = ej_concern_tolerate(&concerns, path, list_dots(&listing, vfs, path, "."));
	if (has_dots && !err)
		err = ej_concern_tolerate(&concerns, path, list_dots(&listing, vfs, path, ".."));
	if (!err)
		err = ej_walk_tree(&walk, &node, path);
	ej_node_close(&node);
	return err;
}

static errcode_t add_xattr(void *array, const char *name, const void *value, size_t size)
{
	json_object *object = ej_json_append_object(array);

	ej_json_text(object, "name", name);
	ej_json_number(object, "size", size);
	ej_json_bytes(object, "value", value, size);
	return 0;
}

static bool is_device(const struct ext2_inode *inode)
{
	return LINUX_S_ISCHR(inode->i_mode) || LINUX_S_ISBLK(inode->i_mode);
}

static errcode_t print_stat_json(struct ej_node *node, const char *path, const char *target)
{
	json_object *object = node_to_json(node, path, target);
	json_object *extents = ej_json_array(object, "extents");
	uint32_t major, minor;

	for (size_t i = 0; i < node->map.extents.count; i++) {
		const struct ej_extent *extent = &node->map.extents.items[i];
		json_object *item = ej_json_append_object(extents);

		ej_json_number(item, "logical", extent->logical);
		ej_json_number(item, "physical", extent->physical);
		ej_json_number(item, "count", extent->count);
		ej_json_bool(item, "unwritten", extent->unwritten);
	}
	ej_json_number(object, "generation", node->inode->i_generation);
	ej_json_number(object, "flags", node->inode->i_flags);
	if (is_device(node->inode)) {
		ej_inode_device(node->inode, &major, &minor);
		ej_json_number(object, "major", major);
		ej_json_number(object, "minor", minor);
	}

	const errcode_t err = ej_node_xattrs(node, add_xattr, ej_json_array(object, "xattrs"));
	ej_json_bool(object, "exact", !node->maybe_newer);
	ej_json_print(object);
	return err;
}

static errcode_t print_xattr(void *context, const char *name, const void *value, size_t size)
{
	enum { SHOWN_BYTES = 64 };

	(void)context;
	printf("Attribute:  ");
	print_name(name);
	printf(" (%zu) = ", size);
	ej_print_name(stdout, value, size > SHOWN_BYTES ? SHOWN_BYTES : size);
	puts(size > SHOWN_BYTES ? "..." : "");
	return 0;
}

static errcode_t print_stat_text(struct ej_node *node, const char *path, const char *target)
{
	const struct ext2_inode *inode = node->inode;
	uint32_t major, minor;

	printf("Path:       ");
	print_name(path);
	printf("\nInode:      %u, generation %u, flags 0x%x\n", node->number, inode->i_generation,
	       inode->i_flags);
	printf("Type:       %s", ej_mode_type_name(inode->i_mode));
	ej_inode_device(inode, &major, &minor);
	if (is_device(inode))
		printf(" %u:%u", major, minor);
	if (target) {
		printf(" -> ");
		print_name(target);
	}
	printf("\nMode:       %04o (%s)\n", inode->i_mode & 07777U, mode_text(inode->i_mode).text);
	printf("Owner:      %u:%u\n", ej_inode_uid(inode), ej_inode_gid(inode));
	printf("Links:      %u\nSize:       %" PRIu64 "\n", inode->i_links_count,
	       (uint64_t)EXT2_I_SIZE(inode));
	for (enum ej_stamp stamp = 0; stamp < EJ_COUNT(stamps); stamp++)
		printf("%-11s %s\n", stamps[stamp].title, stamp_text(node, stamp, true).text);
	for (size_t i = 0; i < node->map.extents.count; i++) {
		const struct ej_extent *extent = &node->map.extents.items[i];

		printf("%-11s %" PRIu64 "-%" PRIu64 " at %" PRIu64 "%s\n",
		       i ? "" : "Blocks:", extent->logical, extent->logical + extent->count - 1,
		       extent->physical, extent->unwritten ? " (unwritten)" : "");
	}
	return ej_node_xattrs(node, print_xattr, NULL);
}

errcode_t run_stat(struct session *session, const struct call *call)
{
	const char *path = call->operands.items[0];
	const struct ej_concerns concerns = session_concerns(session);
	struct ej_vfs *vfs;
	struct ej_node node;
	char *target = NULL;

	EJ_TRY(read_files(session, call, &vfs));

	errcode_t err = ej_node_find(vfs, path, false, &node);
	if (!err)
		err = ej_concern_tolerate(&concerns, path, ej_node_read_map(&node));
	if (!err)
		err = ej_concern_tolerate(&concerns, path, read_target(&node, &target));
	if (!err)
		err = ej_concern_tolerate(
			&concerns, path,
			(ej_cli.json ? print_stat_json : print_stat_text)(&node, path, target));
	if (!err)
		ej_concern_node(&concerns, path, &node);
	free(target);
	ej_node_close(&node);
	return err;
}
