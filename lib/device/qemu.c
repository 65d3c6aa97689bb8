/*
 * qemu.c - the formats of virtual machines, served by qemu-nbd.
 *
 * qemu reads zeroes where a file was cut off, and trusts its tables. So before it serves a chain,
 * qemu-img looks each image over.
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/name.h"
#include "base/process.h"
#include "device/chain.h"
#include "device/child_server.h"
#include "device/claim.h"
#include "device/containers.h"

enum { OUTPUT_BYTES = 8192, SECTOR = 512 };

static void put_key(FILE *stream, size_t depth, const char *key)
{
	fputs(ftell(stream) ? "," : "", stream);
	while (depth--)
		fputs("backing.", stream);
	fputs(key, stream);
}

static void put_option(FILE *stream, size_t depth, const char *key, const char *value)
{
	put_key(stream, depth, key);
	fputc('=', stream);
	for (; *value; value++) {
		if (*value == ',')
			fputc(',', stream);
		fputc(*value, stream);
	}
}

/* For --image-opts: these images, each the backing file of the one before, and no others. */
static char *describe(const struct ej_chain_image *images, size_t count, bool is_shared)
{
	const enum ej_disk_format last = images[count - 1].format;
	char *text = NULL;
	size_t size;
	FILE *stream = open_memstream(&text, &size);

	if (!stream)
		return NULL;
	for (size_t depth = 0; depth < count; depth++) {
		const struct ej_chain_image *image = &images[depth];

		put_option(stream, depth, "driver", ej_disk_format_driver(image->format));
		put_option(stream, depth, "file.driver",
			   S_ISBLK(image->status.st_mode) ? "host_device" : "file");
		put_option(stream, depth, "file.filename", image->path);
		if (image->data_file[0]) {
			put_option(stream, depth, "data-file.driver", "file");
			put_option(stream, depth, "data-file.filename", image->data_file);
		}
	}
	if (last == EJ_DISK_QCOW2 || last == EJ_DISK_VMDK)
		put_option(stream, count - 1, "backing", "");
	if (is_shared)
		put_option(stream, 0, "force-share", "on");
	if (fclose(stream)) {
		free(text);
		return NULL;
	}
	return text;
}

/* One line, from what qemu has printed. */
static errcode_t explain(const struct ej_chain_image *image, char *output)
{
	const char *cause = "qemu gave no reason";

	if (strstr(output, "Failed to get") && strstr(output, "lock"))
		return ej_fail(EJ_ET_IN_USE,
			       "in use: locked by QEMU; shut the virtual machine down first");
	if (strstr(output, "contains a log that needs to be replayed"))
		return ej_fail(EJ_ET_UNSUPPORTED, "the VHDX has a log of its own, from a host that "
						  "crashed, and reading it would change it; "
						  "on a copy, run jfsck or qemu-img check -r all");
	if (image->format == EJ_DISK_VHDX && strstr(output, "Operation not supported"))
		return ej_fail(EJ_ET_UNSUPPORTED,
			       "qemu cannot read this kind of VHDX; if it is a differencing one, "
			       "merge it into its parent first");
	for (char *rest, *line = strtok_r(output, "\n", &rest); line;
	     line = strtok_r(NULL, "\n", &rest)) {
		const char *past_name = strstr(line, "': ");

		if (strstr(line, "warning: "))
			continue;
		cause = past_name ? past_name + 3 : line;
		break;
	}
	return ej_fail(EIO, "%s cannot be used as %s, and may be truncated or damaged: %s",
		       ej_word(image->path).text, ej_disk_format_title(image->format), cause);
}

static errcode_t start_check(const char *options, char output[OUTPUT_BYTES], int *status)
{
	const char *const argv[] = { "qemu-img",     "check", "--output=json",
				     "--image-opts", options, NULL };

	return ej_run_command(&(struct ej_command){ .argv = argv,
						    .capture = output,
						    .capture_size = OUTPUT_BYTES },
			      status);
}

static errcode_t refuse_if_cut(const struct ej_chain_image *image, const char *output)
{
	if (!strstr(output, "exceeding the end of the file"))
		return 0;
	return ej_fail(
		EJ_ET_SHORT_IMAGE,
		"%s is truncated or damaged: its tables point past its end; get a whole copy",
		ej_word(image->path).text);
}

/*
 * A compressed cluster that lacks its end unpacks to wrong bytes, and the check minds only a loss
 * of a whole cluster. So it is shown a file that is shorter by almost that much.
 */
static errcode_t check_compressed_end(const struct ej_chain_image *image)
{
	char output[OUTPUT_BYTES], *options = NULL;
	size_t size;
	int status;
	FILE *stream = open_memstream(&options, &size);

	if (!stream)
		return ENOMEM;
	fprintf(stream, "driver=qcow2,backing=,file.driver=raw,file.size=%" PRIu64,
		image->data_bytes / SECTOR * SECTOR - image->cluster_bytes + SECTOR);
	put_option(stream, 0, "file.file.filename", image->path);

	const errcode_t err = fclose(stream) ? ENOMEM : start_check(options, output, &status);
	free(options);
	return err ? err : refuse_if_cut(image, output);
}

static errcode_t run_check(const struct ej_chain_image *image, const char *options)
{
	enum { CORRUPT = 2, ONLY_LEAKS = 3 };
	char output[OUTPUT_BYTES];
	int status;

	EJ_TRY(start_check(options, output, &status));
	EJ_TRY(refuse_if_cut(image, output));
	/* qemu counts anew by itself, when it opens such an image to write. */
	if (status == CORRUPT && !image->has_stale_counts)
		return ej_fail(EIO,
			       "%s is damaged, as qemu-img check shows; on a copy, try qemu-img "
			       "check -r all",
			       ej_word(image->path).text);
	if (status && status != CORRUPT && status != ONLY_LEAKS)
		return explain(image, output);
	return strstr(output, "\"compressed-clusters\"") && image->cluster_bytes
		       ? check_compressed_end(image)
		       : 0;
}

static uint64_t number_after(const char *line, const char *key)
{
	const char *at = strstr(line, key);

	return at ? strtoull(at + strlen(key), NULL, 10) : 0;
}

/* qemu-img prints an extent a line. */
static errcode_t read_map(const struct ej_chain_image *image, FILE *map, int status)
{
	char line[OUTPUT_BYTES];

	if (fseek(map, 0, SEEK_SET))
		return ej_fail_errno("cannot read the map of %s", ej_word(image->path).text);
	if (status) {
		line[fread(line, 1, sizeof(line) - 1, map)] = '\0';
		return explain(image, line);
	}
	while (fgets(line, sizeof(line), map))
		if (strstr(line, "\"data\": true") && strstr(line, "\"offset\":") &&
		    number_after(line, "\"offset\":") + number_after(line, "\"length\":") >
			    image->data_bytes)
			return ej_fail(
				EJ_ET_SHORT_IMAGE,
				"%s is truncated or damaged: its data lies past its end; get a "
				"whole copy",
				ej_word(image->data_file[0] ? image->data_file : image->path).text);
	return 0;
}

static errcode_t check_map(const struct ej_chain_image *image, const char *options)
{
	const int fd = memfd_create("map", MFD_CLOEXEC);
	FILE *map = fd < 0 ? NULL : fdopen(fd, "r");
	int status;

	if (!map) {
		if (fd >= 0)
			close(fd);
		return ENOMEM;
	}

	errcode_t err = ej_run_command(
		&(struct ej_command){
			.argv = (const char *const[]){ "qemu-img", "map", "--output=json",
						       "--image-opts", options, NULL },
			.output_fd = fd,
			.error_fd = fd },
		&status);
	if (!err)
		err = read_map(image, map, status);
	fclose(map);
	return err;
}

/* VHD and VHDX are checked as they are opened. */
static errcode_t look_over(const struct ej_chain_image *image)
{
	char *options = describe(image, 1, false);
	errcode_t err = options ? 0 : ENOMEM;

	if (!err && (image->format == EJ_DISK_QCOW2 || image->format == EJ_DISK_VMDK))
		err = run_check(image, options);
	if (!err && image->may_lack_data)
		err = check_map(image, options);
	free(options);
	return err;
}

struct served {
	struct ej_server *server;
	bool is_used;
};

static errcode_t served_close(struct ej_dev *dev)
{
	struct served *served = dev->state;

	if (served->server)
		ej_server_end(served->server, served->is_used);
	free(served);
	return 0;
}

static errcode_t serve(struct ej_dev *dev, const struct ej_chain *chain, const char *options)
{
	static const struct ej_dev_ops ops = { .close = served_close };
	const char *const argv[] = { "qemu-nbd",
				     "--cache=writeback",
				     dev->writable ? "--discard=unmap" : "--read-only",
				     "--image-opts",
				     options,
				     NULL };
	struct served *served = calloc(1, sizeof(*served));
	char output[OUTPUT_BYTES];
	int socket;

	if (!served || ej_dev_push(dev, &ops, served)) {
		free(served);
		return ENOMEM;
	}
	EJ_TRY(ej_server_start(argv, &served->server, &socket));

	const errcode_t err = socket < 0 ? ENOTCONN : ej_nbd_attach(dev, socket);
	served->is_used = !err;
	if (err != ENOTCONN)
		return err;
	ej_server_output(served->server, output, sizeof(output));
	return explain(chain->images.items, output);
}

static errcode_t need_program(const char *name, enum ej_disk_format format)
{
	char path[PATH_MAX];

	return ej_find_program(name, path) ? ej_fail(EJ_ET_PROGRAM,
						     "%s needs %s, which is not in PATH; install "
						     "the package qemu-utils",
						     ej_disk_format_title(format), name)
					   : 0;
}

static errcode_t attach_chain(struct ej_dev *dev, enum ej_disk_format format,
			      struct ej_chain *chain)
{
	const bool is_shared = chain->access == EJ_READ_SHARED;

	EJ_TRY(ej_chain_read(dev, format, chain));
	if (dev->writable && chain->images.items->is_read_only)
		return ej_fail(EROFS,
			       "a streamOptimized VMDK is read-only; jreplay -o recovers a copy");
	EJ_TRY(need_program("qemu-nbd", format));
	EJ_TRY(need_program("qemu-img", format));
	/* Our lock would keep qemu out. Its own keeps out the same programs. */
	if (dev->writable)
		ej_claim_unlock(dev);
	/* The tables of a running machine change as they are read. */
	for (size_t i = 0; !is_shared && i < chain->images.count; i++)
		EJ_TRY(look_over(&chain->images.items[i]));

	char *options = describe(chain->images.items, chain->images.count, is_shared);
	const errcode_t err = options ? serve(dev, chain, options) : ENOMEM;
	free(options);
	return err;
}

errcode_t ej_qemu_attach(struct ej_dev *dev, enum ej_disk_format format, enum ej_access access,
			 const ej_folders *allowed)
{
	struct ej_chain chain = { .allowed = allowed,
				  .access = access == EJ_READ_SHARED ? access : EJ_READ };
	const errcode_t err = attach_chain(dev, format, &chain);

	free(chain.images.items);
	return err;
}
