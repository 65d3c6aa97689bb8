/*
 * on_vfs.c - the calls on our vfs. A handle is an inode number with a reference.
 * usage: vfs-twin IMAGE [SETTING=NUMBER]... [WORD=VALUE]...
 *   mode=MODE          opens it for writing; else it is only surveyed, as it is at home
 *   follow=TRANSCRIPT
 *   crash=1            ends like a power cut, after an fsync
 *   squeeze=1          has hardly any caches, and takes a step wherever it can
 *   trace=FILE         records the writes, for jdebug's crash-test
 *   states=FILE        with a mode, gets a line "DSYNCS DIGEST" after each change; without one,
 *                      must have the image's digest, from no earlier than $EJOURNAL_DSYNCS
 */
#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/sysmacros.h>

#include "block/view.h"
#include "twin.h"
#include "vfs/vfs.h"

static struct ej_vfs vfs;
static FILE *states;
static uint64_t dsyncs;
static bool squeezes;

static void need(errcode_t err, const char *what)
{
	if (err)
		die("%s: %s", what, ej_strerror(err));
}

static errcode_t get_status(uint32_t inode, struct reply *reply)
{
	struct ej_attr attr;

	EJ_TRY(ej_vfs_getattr(&vfs, inode, &attr));
	reply->flags = attr.flags;
	reply->status = (struct stat){ .st_ino = attr.inode,
				       .st_mode = attr.mode,
				       .st_nlink = attr.links,
				       .st_uid = attr.user,
				       .st_gid = attr.group,
				       .st_rdev = makedev(attr.major, attr.minor),
				       .st_size = (off_t)attr.size,
				       .st_atim = attr.times[EJ_ACCESSED],
				       .st_mtim = attr.times[EJ_MODIFIED] };
	return 0;
}

static uint32_t fields_of(const struct call *call)
{
	switch (call->kind) {
	case CHMOD:
		return EJ_SET_MODE;
	case CHOWN:
		return (call->user == UINT32_MAX ? 0 : EJ_SET_USER) |
		       (call->group == UINT32_MAX ? 0 : EJ_SET_GROUP);
	case TRUNCATE:
		return EJ_SET_SIZE;
	case UTIMES:
		return (call->times[0].tv_nsec == UTIME_OMIT ? 0 : EJ_SET_ATIME) |
		       (call->times[1].tv_nsec == UTIME_OMIT ? 0 : EJ_SET_MTIME);
	default:
		return EJ_SET_FLAGS;
	}
}

static errcode_t set_status(uint32_t inode, const struct call *call)
{
	struct ej_attr attr;

	EJ_TRY(ej_vfs_getattr(&vfs, inode, &attr));
	attr = (struct ej_attr){ .mode = call->mode,
				 .user = call->user,
				 .group = call->group,
				 .size = call->offset,
				 .flags = (attr.flags & ~call->mode) | call->flags,
				 .times = { call->times[0], call->times[1] } };
	return ej_vfs_setattr(&vfs, inode, fields_of(call), &attr);
}

struct piece {
	struct reply *reply;
	uint64_t left;
};

static errcode_t add_entry(void *context, const struct ej_entry *entry, uint64_t next, bool *done)
{
	struct piece *piece = context;
	struct reply *reply = piece->reply;
	struct ej_attr attr;

	EJ_TRY(ej_vfs_entry_attr(&vfs, entry, &attr));
	reply->length += (size_t)sprintf(reply->data + reply->length, "%c%.*s", IFTODT(attr.mode),
					 (int)entry->length, entry->name) +
			 1;
	reply->offset = next;
	*done = !--piece->left;
	return 0;
}

static errcode_t get_bytes(uint32_t inode, const struct call *call, struct reply *reply)
{
	struct ej_xattr_value value = { 0 };
	errcode_t err;

	if (call->kind == READLINK) {
		char *target;

		err = ej_vfs_readlink(&vfs, inode, &target);
		value = (struct ej_xattr_value){ (uint8_t *)target, err ? 0 : strlen(target) };
	} else {
		err = call->kind == GETXATTR ? ej_vfs_getxattr(&vfs, inode, call->name, &value)
					     : ej_vfs_listxattr(&vfs, inode, true, &value);
	}
	reply->length = err ? 0 : value.length;
	if (reply->length)
		memcpy(reply->data, value.bytes, value.length);
	free(value.bytes);
	return err;
}

static errcode_t get_usage(struct reply *reply)
{
	struct ej_usage usage;

	ej_vfs_statfs(&vfs, &usage);
	if (usage.free_blocks > usage.blocks || usage.free_inodes >= usage.inodes)
		die("more is free than there is");
	reply->offset = usage.block_size;
	return 0;
}

static errcode_t sync_files(const struct call *call)
{
	if (call->flags)
		return ej_osync(vfs.engine);
	dsyncs++;
	return ej_vfs_fsync(&vfs);
}

static errcode_t call_vfs(const struct call *call, struct reply *reply)
{
	const uint32_t inode = (uint32_t)call->file, other = (uint32_t)call->other;
	struct ej_attr attr;

	switch (call->kind) {
	case LOOKUP:
		EJ_TRY(ej_vfs_lookup(&vfs, inode, call->name, &attr));
		reply->file = attr.inode;
		return ej_vfs_reference(&vfs, attr.inode);
	case FORGET:
		ej_vfs_release(&vfs, inode);
		return ej_vfs_forget(&vfs, inode, 1);
	case GETATTR:
		return get_status(inode, reply);
	case READDIR:
		reply->offset = call->offset;
		return ej_vfs_readdir(&vfs, inode, call->offset, add_entry,
				      &(struct piece){ reply, call->length });
	case READ:
		return ej_vfs_read(&vfs, inode, call->offset, reply->data, call->length,
				   &reply->length);
	case SEEK:
		reply->offset = call->offset;
		return ej_vfs_seek(&vfs, inode, call->mode == SEEK_DATA, &reply->offset);
	case WRITE:
		return ej_vfs_write(&vfs, inode, call->offset, call->data, call->length,
				    &reply->length);
	case FALLOCATE:
		return ej_vfs_fallocate(&vfs, inode, call->mode, call->offset, call->length);
	case CREATE:
		return ej_vfs_create(&vfs, inode, call->name,
				     &(struct ej_new_file){ .mode = call->mode,
							    .umask = call->flags,
							    .major = call->user,
							    .minor = call->group,
							    .target = call->data },
				     &attr);
	case LINK:
		return ej_vfs_link(&vfs, inode, other, call->name, &attr);
	case UNLINK:
		return ej_vfs_unlink(&vfs, inode, call->name);
	case RMDIR:
		return ej_vfs_rmdir(&vfs, inode, call->name);
	case RENAME:
		return ej_vfs_rename(&vfs, inode, call->name, other, call->new_name, call->flags);
	case READLINK:
	case GETXATTR:
	case LISTXATTR:
		return get_bytes(inode, call, reply);
	case SETXATTR:
		return ej_vfs_setxattr(&vfs, inode, call->name, call->data, call->length,
				       call->flags);
	case STATFS:
		return get_usage(reply);
	case FSYNC:
		return sync_files(call);
	default:
		return set_status(inode, call);
	}
}

int perform(const struct call *call, struct reply *reply)
{
	if (squeezes) {
		vfs.volume->cache.limit = 2;
		vfs.volume->inode_limit = 0;
		vfs.budget = 6;
	}

	const errcode_t err = call_vfs(call, reply);
	if (err < 0 || err > EHWPOISON)
		die("a call of kind %d: %s", call->kind, ej_strerror(err));
	return (int)err;
}

static uint64_t digest_of(const struct twin *twin)
{
	struct twin quiet = { twin->settings, twin->root, .only_digests = true };

	survey(&quiet);
	return quiet.digest;
}

static void note_state(struct twin *twin)
{
	fprintf(states, "%" PRIu64 " %" PRIx64 "\n", dsyncs, digest_of(twin));
}

static void find_state(const struct twin *twin)
{
	const char *text = getenv("EJOURNAL_DSYNCS");
	const uint64_t least = text ? strtoull(text, NULL, 10) : 0;
	const uint64_t digest = digest_of(twin);

	for (char line[64], *rest; fgets(line, sizeof(line), states);)
		if (strtoull(line, &rest, 10) >= least && strtoull(rest, NULL, 16) == digest)
			return;
	die("the files are in no state of the sequence after %" PRIu64 " dsyncs", least);
}

static void read_image(struct twin *twin, const ej_target *target)
{
	struct ej_image *image;
	struct ej_view *view;

	need(ej_image_open(target, EJ_READ, &image), "open");
	need(ej_view_new(image, NULL, 0, &view), "open");
	need(ej_vfs_open_store(&vfs, &view->store, NULL), "open");
	if (states)
		find_state(twin);
	else
		survey(twin);
	need(ej_vfs_close(&vfs), "close");
	ej_view_free(view);
	need(ej_image_close(image), "close");
}

static void change_image(struct twin *twin, const ej_target *target, const char *name, bool crashes)
{
	static const char *const modes[] = { "ordered", "journal", "writeback", "optimistic" };
	enum ej_mode mode = 0;
	ej_engine *engine;

	while (mode <= EJ_MODE_OPTIMISTIC && strcmp(name, modes[mode]) != 0)
		mode++;
	need(ej_engine_open(target, mode, 0, &engine), "open");
	need(ej_vfs_open(&vfs, engine), "open");
	if (states) {
		twin->after_change = note_state;
		note_state(twin);
	}
	run_sequence(twin);
	survey(twin);
	if (crashes) {
		need(ej_vfs_fsync(&vfs), "fsync");
		ej_vfs_abandon(&vfs);
	}
	need(ej_vfs_close(&vfs), "close");
	need(crashes ? ej_engine_crash(engine) : ej_engine_close(engine), "close");
}

int main(int argc, char **argv)
{
	struct twin twin = { .root = EXT2_ROOT_INO };
	ej_target *target;

	if (argc < 2)
		die("usage: vfs-twin IMAGE [SETTING=NUMBER]... [WORD=VALUE]...");

	const char *mode = argument(argv + 2, "mode");
	const char *trace = argument(argv + 2, "trace");
	const char *states_path = argument(argv + 2, "states");
	squeezes = argument(argv + 2, "squeeze");
	read_settings(&twin, argv + 2);
	need(ej_target_new(argv[1], &target), argv[1]);
	if (trace)
		need(ej_target_set_trace(target, trace), trace);
	if (states_path && !(states = fopen(states_path, mode ? "w" : "r")))
		need(errno, states_path);
	if (mode)
		change_image(&twin, target, mode, argument(argv + 2, "crash"));
	else
		read_image(&twin, target);
	end_transcript(&twin);
	ej_target_free(target);
	return states && fclose(states);
}
