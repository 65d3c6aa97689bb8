/* host_xattrs.c - copying a host file's attributes in. */
#include <sys/xattr.h>

#include "base/name.h"
#include "vfs/editor.h"

typedef EJ_ARRAY(const char *) name_list;

/* Security labels and access lists mean something only on the host, unless it is the copy's model.
 */
static bool is_wanted(const char *text, bool all)
{
	const uint8_t index = ej_xattr_name_parse(text).index;

	return index == EJ_XATTR_USER || !strcmp(text, "security.capability") ||
	       (all && index && index <= EJ_XATTR_SECURITY);
}

static int by_text(const void *left, const void *right)
{
	return strcmp(*(const char *const *)left, *(const char *const *)right);
}

static errcode_t copy_values(struct ej_vfs *vfs, const char *path, const name_list *names,
			     struct ej_inode *file)
{
	const bool is_link = LINUX_S_ISLNK(file->raw->i_mode);
	uint8_t *value = malloc(EJ_XATTR_MAX_VALUE);
	errcode_t err = value ? 0 : ENOMEM;

	for (size_t i = 0; !err && i < names->count; i++) {
		const char *name = names->items[i];
		const ssize_t length =
			(is_link ? lgetxattr : getxattr)(path, name, value, EJ_XATTR_MAX_VALUE);

		err = length < 0 ? ej_fail_errno("cannot copy the attribute %s of %s",
						 ej_word(name).text, ej_word(path).text)
				 : ej_op_setxattr(vfs, file, name, value, (size_t)length, 0);
	}
	free(value);
	return err;
}

errcode_t ej_copy_host_xattrs(struct ej_vfs *vfs, const char *path, int fd, bool all,
			      struct ej_inode *file)
{
	ssize_t (*const list)(const char *, char *, size_t) =
		LINUX_S_ISLNK(file->raw->i_mode) ? llistxattr : listxattr;
	const ssize_t needed = fd < 0 ? list(path, NULL, 0) : flistxattr(fd, NULL, 0);
	name_list names = { 0 };

	if (needed <= 0)
		return 0;

	char *texts = malloc((size_t)needed);
	const ssize_t length = texts ? list(path, texts, (size_t)needed) : 0;
	errcode_t err = texts ? 0 : ENOMEM;
	if (length < 0)
		err = ej_fail_errno("cannot list the attributes of %s", ej_word(path).text);
	for (ssize_t at = 0; !err && at < length; at += (ssize_t)strlen(texts + at) + 1)
		if (is_wanted(texts + at, all))
			err = EJ_PUSH(&names, texts + at);
	/* The host's order must not show in the image. */
	EJ_SORT(&names, by_text);
	if (!err)
		err = copy_values(vfs, path, &names, file);
	free(names.items);
	free(texts);
	return err;
}
