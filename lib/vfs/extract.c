#include "vfs/extract.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/name.h"
#include "ext/dir.h"

/* What is being written. `fd` is -1 for the kinds that cannot be opened. */
struct output {
	struct ej_exporter *exporter;
	const struct ej_visit *visit;
	int directory, fd;
};

static errcode_t push_directory(struct ej_exporter *exporter, int fd)
{
	const errcode_t err = EJ_PUSH(&exporter->open, fd);

	if (err)
		close(fd);
	return err;
}

errcode_t ej_export_start(struct ej_exporter *exporter, const char *directory, bool create)
{
	if (create && mkdir(directory, 0777) && errno != EEXIST)
		return ej_fail_errno("cannot create %s", directory);

	const int fd = open(directory, O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return ej_fail_errno("cannot open the directory %s", directory);
	return push_directory(exporter, fd);
}

errcode_t ej_export_start_beside(struct ej_exporter *exporter, const char *path, char **name)
{
	char *for_name = strdup(path);
	char *for_directory = strdup(path);
	struct stat status;

	*name = for_name ? strdup(basename(for_name)) : NULL;

	errcode_t err = *name && for_directory ? 0 : ENOMEM;
	if (!err && !lstat(path, &status))
		err = ej_fail(EEXIST, "%s exists already; nothing is overwritten",
			      ej_word(path).text);
	if (!err)
		err = ej_export_start(exporter, dirname(for_directory), false);
	free(for_name);
	free(for_directory);
	return err;
}

void ej_export_end(struct ej_exporter *exporter)
{
	for (size_t i = 0; i < exporter->open.count; i++)
		close(exporter->open.items[i]);
	free(exporter->open.items);
	free(exporter->path.items);
	ej_map_free_values(&exporter->first_names);
}

static errcode_t cannot_create(void)
{
	return errno == EEXIST ? ej_fail(EEXIST, "its copy exists already; nothing is overwritten")
			       : ej_fail_errno("cannot create its copy");
}

static void note(const struct output *output, const char *text)
{
	const struct ej_concerns *concerns = output->exporter->concerns;

	concerns->report(concerns->context, EJ_CONCERN_NOTE, output->visit->path, text);
}

static errcode_t set_xattr(void *context, const char *name, const void *value, size_t size)
{
	const struct output *output = context;
	char text[EJ_MESSAGE_MAX];

	ej_format(text, sizeof(text), "/proc/self/fd/%d/%s", output->directory,
		  output->visit->name);
	if (!(output->fd < 0 ? lsetxattr(text, name, value, size, 0)
			     : fsetxattr(output->fd, name, value, size, 0)))
		return 0;

	/* What the host refuses for one file, it refuses for all. */
	const bool general = errno == ENOTSUP || errno == EPERM;
	ej_format(text, sizeof(text), "the attribute %s is left out%s: %s", ej_word(name).text,
		  general ? ", and others like it" : "", strerror(errno));
	if (!general || !output->exporter->noted_xattrs)
		note(output, text);
	output->exporter->noted_xattrs |= general;
	return 0;
}

static errcode_t set_attributes(struct output *output)
{
	struct ej_node *node = output->visit->node;
	const char *name = output->visit->name;
	const struct timespec times[] = { ej_inode_time(node->raw, EJ_ACCESSED),
					  ej_inode_time(node->raw, EJ_MODIFIED) };
	mode_t mode = node->inode->i_mode & 07777;

	/* Only root can give files away; anyone else must not get a set-id program of their own. */
	if (fchownat(output->directory, name, ej_inode_uid(node->inode), ej_inode_gid(node->inode),
		     AT_SYMLINK_NOFOLLOW) &&
	    LINUX_S_ISREG(node->inode->i_mode))
		mode &= ~(mode_t)(S_ISUID | S_ISGID);

	EJ_TRY(ej_concern_tolerate(output->exporter->concerns, output->visit->path,
				   ej_node_xattrs(node, set_xattr, output)));
	if (!LINUX_S_ISLNK(node->inode->i_mode) &&
	    (output->fd < 0 ? fchmodat(output->directory, name, mode, 0)
			    : fchmod(output->fd, mode)))
		return ej_fail_errno("cannot set the mode of its copy");
	if (utimensat(output->directory, name, times, AT_SYMLINK_NOFOLLOW))
		return ej_fail_errno("cannot set the times of its copy");
	return 0;
}

static errcode_t write_data(void *context, uint64_t offset, const uint8_t *data, size_t length)
{
	const struct output *output = context;

	for (size_t done = 0; done < length;) {
		const ssize_t written =
			pwrite(output->fd, data + done, length - done, (off_t)(offset + done));

		if (written < 0 && errno != EINTR)
			return ej_fail_errno("cannot write its copy");
		done += written > 0 ? (size_t)written : 0;
	}
	output->exporter->bytes += length;
	return 0;
}

static errcode_t export_file(struct output *output)
{
	struct ej_node *node = output->visit->node;
	const char *name = output->visit->name;

	output->fd = openat(output->directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (output->fd < 0)
		return cannot_create();

	errcode_t err = ej_node_read(node, write_data, output);
	if (!err && ftruncate(output->fd, (off_t)EXT2_I_SIZE(node->inode)))
		err = ej_fail_errno("cannot give its copy its size");
	/* A part of a file must not pass for the whole. */
	if (err)
		unlinkat(output->directory, name, 0);
	else
		err = set_attributes(output);
	if (close(output->fd) && !err)
		err = ej_fail_errno("cannot write its copy");
	return err;
}

static errcode_t export_symlink(struct output *output)
{
	char *target;
	errcode_t err = ej_node_read_link(output->visit->node, &target);

	if (!err && symlinkat(target, output->directory, output->visit->name))
		err = cannot_create();
	free(target);
	return err ? err : set_attributes(output);
}

static errcode_t export_special(struct output *output)
{
	const struct ext2_inode *inode = output->visit->node->inode;
	const uint16_t mode = inode->i_mode;
	uint32_t major, minor;

	if (!LINUX_S_ISCHR(mode) && !LINUX_S_ISBLK(mode) && !LINUX_S_ISFIFO(mode) &&
	    !LINUX_S_ISSOCK(mode))
		return ej_fail(EJ_ET_FS_DAMAGED, "it has an impossible type");
	ej_inode_device(inode, &major, &minor);
	if (!mknodat(output->directory, output->visit->name, (mode & LINUX_S_IFMT) | 0600,
		     makedev(major, minor)))
		return set_attributes(output);
	if (errno != EPERM)
		return cannot_create();
	note(output, "left out: only root can make a device");
	return 0;
}

static errcode_t export_directory(const struct output *output)
{
	struct ej_exporter *exporter = output->exporter;
	const char *name = output->visit->name;
	const size_t length = strlen(name);

	EJ_TRY(EJ_RESERVE(&exporter->path, exporter->path.count + length + 1));
	if (mkdirat(output->directory, name, output->visit->node ? 0700 : 0777))
		return cannot_create();

	const int fd =
		openat(output->directory, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	if (fd < 0)
		return ej_fail_errno("cannot open its copy");
	EJ_TRY(push_directory(exporter, fd));
	memcpy(exporter->path.items + exporter->path.count, name, length);
	exporter->path.count += length;
	exporter->path.items[exporter->path.count++] = '/';
	exporter->directories++;
	return 0;
}

static errcode_t export_leaf(struct output *output)
{
	struct ej_exporter *exporter = output->exporter;
	const struct ej_node *node = output->visit->node;
	const uint64_t identity =
		(uint64_t)node->inode->i_generation << 32 ^ ej_node_identity(node);
	const char *first = ej_map_get(&exporter->first_names, identity);
	const uint16_t mode = node->inode->i_mode;
	char *path;

	/* All of that path was made by us. Where a link is refused, a second copy has to do. */
	if (first &&
	    !linkat(exporter->open.items[0], first, output->directory, output->visit->name, 0))
		return 0;
	EJ_TRY((LINUX_S_ISREG(mode)   ? export_file
		: LINUX_S_ISLNK(mode) ? export_symlink
				      : export_special)(output));
	if (first || node->inode->i_links_count < 2)
		return 0;
	if (asprintf(&path, "%.*s%s", (int)exporter->path.count,
		     exporter->path.count ? exporter->path.items : "", output->visit->name) < 0)
		return ENOMEM;

	const errcode_t err = ej_map_put(&exporter->first_names, identity, path);
	if (err)
		free(path);
	return err;
}

errcode_t ej_export_enter(struct ej_exporter *exporter, const struct ej_visit *visit)
{
	struct output output = { exporter, visit, exporter->open.items[exporter->open.count - 1],
				 -1 };

	if (!ej_name_is_valid(visit->name, strlen(visit->name)))
		return ej_fail(EJ_ET_FS_DAMAGED, "no file can have its name");
	if (!visit->node || LINUX_S_ISDIR(visit->node->inode->i_mode))
		return export_directory(&output);
	EJ_TRY(export_leaf(&output));
	exporter->files++;
	return 0;
}

errcode_t ej_export_leave(struct ej_exporter *exporter, const struct ej_visit *visit)
{
	const int fd = exporter->open.items[--exporter->open.count];
	struct output output = { exporter, visit, exporter->open.items[exporter->open.count - 1],
				 fd };
	const errcode_t err = visit->node ? set_attributes(&output) : 0;

	exporter->path.count -= strlen(visit->name) + 1;
	close(fd);
	return err;
}

struct tree_copy {
	struct ej_exporter *exporter;
	const char *top_name;
};

static errcode_t pass_on(const struct tree_copy *copy, struct ej_visit visit,
			 errcode_t (*step)(struct ej_exporter *, const struct ej_visit *))
{
	if (!visit.depth)
		visit.name = copy->top_name;

	const errcode_t err = visit.name ? step(copy->exporter, &visit) : 0;
	copy->exporter->maybe_newer |= visit.node->maybe_newer;
	return err;
}

static errcode_t enter(void *copy, const struct ej_visit *visit)
{
	return pass_on(copy, *visit, ej_export_enter);
}

static errcode_t leave(void *copy, const struct ej_visit *visit)
{
	return pass_on(copy, *visit, ej_export_leave);
}

errcode_t ej_export_tree(struct ej_exporter *exporter, struct ej_node *top, const char *path,
			 const char *name)
{
	struct tree_copy copy = { exporter, name };
	const struct ej_tree_walk walk = { exporter->concerns, UINT32_MAX, enter, leave, &copy };
	const errcode_t err = ej_walk_tree(&walk, top, path);

	return err ? ej_fail_in(err, "%s", ej_word(path).text) : 0;
}
