/* vmdk_names.c - the files that a VMDK names: its extents, and its parent. */
#include <ctype.h>
#include <inttypes.h>

#include "base/bytes.h"
#include "base/name.h"
#include "device/chain.h"

enum {
	SECTOR = 512,
	EMBEDDED_BYTES = 20 * SECTOR,
	DESCRIPTOR_BYTES = EJ_MIB,
	LONGEST_NAME = 511,

	AT_FLAGS = 8,
	AT_CAPACITY = 12,
	AT_GRAIN = 20,
	AT_OVERHEAD = 64,
	AT_COMPRESSION = 77,
	FLAG_COMPRESSED = 1 << 16,
};

static errcode_t refuse_descriptor(const char *line)
{
	return ej_fail(EJ_ET_UNSUPPORTED,
		       "the VMDK descriptor has a line that cannot be followed: %s",
		       ej_word_of(line, ej_min(strcspn(line, "\r\n"), 80)).text);
}

static errcode_t refuse_short(const struct ej_dev *file)
{
	return ej_fail(EJ_ET_SHORT_IMAGE, "the VMDK file %s is truncated; get a whole copy",
		       ej_word(file->path).text);
}

static errcode_t check_sparse_header(const struct ej_dev *file, struct ej_chain_image *image,
				     bool *is_sparse)
{
	uint8_t header[SECTOR] = { 0 };

	EJ_TRY(ej_dev_read(file, 0, header, ej_min(sizeof(header), file->size)));
	*is_sparse = !memcmp(header, "KDMV", 4) || !memcmp(header, "COWD", 4);
	if (memcmp(header, "KDMV", 4) != 0)
		return 0;

	const uint64_t grain = ej_get_le64(header + AT_GRAIN),
		       overhead = ej_get_le64(header + AT_OVERHEAD);
	/* Without a capacity, qemu would take it for one more descriptor. */
	if (!ej_get_le64(header + AT_CAPACITY) || !grain)
		return ej_fail(EJ_ET_UNSUPPORTED, "the VMDK file %s has no capacity of its own",
			       ej_word(file->path).text);
	if (ej_get_le32(header + AT_FLAGS) & FLAG_COMPRESSED ||
	    ej_get_le16(header + AT_COMPRESSION)) {
		image->is_read_only = true;
		return 0;
	}
	/* qemu reads zeroes past the end, and its check misses a last grain that is partly there.
	 */
	return file->size % SECTOR || file->size / SECTOR < overhead ||
			       (file->size / SECTOR - overhead) % grain
		       ? refuse_short(file)
		       : 0;
}

static bool take_word(const char **at, const char *word)
{
	const size_t length = strlen(word);

	if (strncmp(*at, word, length) != 0 ||
	    ((*at)[length] && !isspace((unsigned char)(*at)[length])))
		return false;
	*at += length + strspn(*at + length, " \t");
	return true;
}

static bool take_sectors(const char **at, uint64_t *sectors)
{
	const size_t digits = strspn(*at, "0123456789");

	*sectors = strtoull(*at, NULL, 10);
	*at += digits + strspn(*at + digits, " \t");
	return digits && digits < 16;
}

/* RW SECTORS TYPE "NAME" [OFFSET], on one line. */
static errcode_t check_extent(const struct ej_chain *chain, struct ej_chain_image *image,
			      const char *line)
{
	const char *at = line;
	char name[LONGEST_NAME + 1];
	uint64_t sectors, offset = 0;
	struct ej_dev *file = NULL;
	bool is_sparse;

	if (!take_word(&at, "RW") || !take_sectors(&at, &sectors))
		return refuse_descriptor(line);

	const bool is_flat = take_word(&at, "FLAT") || take_word(&at, "VMFS");
	if (!is_flat && !take_word(&at, "SPARSE") && !take_word(&at, "VMFSSPARSE") &&
	    !take_word(&at, "SESPARSE"))
		return refuse_descriptor(line);

	const size_t length = *at == '"' ? strcspn(++at, "\"\r\n") : 0;
	if (!length || length > LONGEST_NAME || at[length] != '"')
		return refuse_descriptor(line);
	ej_format(name, sizeof(name), "%.*s", (int)length, at);
	at += length + 1;
	at += strspn(at, " \t");
	if (isdigit((unsigned char)*at) && !take_sectors(&at, &offset))
		return refuse_descriptor(line);
	EJ_TRY(ej_chain_open(chain, image, "extent", name, &file));

	errcode_t err = is_flat ? 0 : check_sparse_header(file, image, &is_sparse);
	if (is_flat && file->size / SECTOR < offset + sectors)
		err = refuse_short(file);
	ej_dev_close(file);
	return err;
}

/* qemu passes over the extents that are not RW, which would shift all after them. */
static errcode_t check_extents(const struct ej_chain *chain, struct ej_chain_image *image,
			       const char *text)
{
	for (const char *line = text; *line; line += strcspn(line, "\n")) {
		line += strspn(line, " \t\n\v\f\r");

		const char *rest = line;
		if (take_word(&rest, "RW") || take_word(&rest, "RDONLY") ||
		    take_word(&rest, "NOACCESS"))
			EJ_TRY(check_extent(chain, image, line));
	}
	return 0;
}

/* What follows KEY=, or NULL. */
static const char *value_of(const char *text, const char *key)
{
	const char *at = strstr(text, key);

	return at ? at + strlen(key) + strspn(at + strlen(key), " =") : NULL;
}

static errcode_t read_parent(struct ej_chain_image *image, const char *text)
{
	const char *name = value_of(text, "parentFileNameHint"), *id = value_of(text, "parentCID");
	const size_t length = name && *name == '"' ? strcspn(++name, "\"") : 0;

	if (length >= sizeof(image->parent) ||
	    (!length && id && strtoul(id, NULL, 16) != UINT32_MAX))
		return ej_fail(EJ_ET_UNSUPPORTED, "the VMDK has a parent, but does not name it");
	ej_format(image->parent, sizeof(image->parent), "%.*s", (int)length, length ? name : "");
	image->parent_format = EJ_DISK_VMDK;
	return 0;
}

errcode_t ej_vmdk_read_names(const struct ej_chain *chain, struct ej_dev *file,
			     struct ej_chain_image *image)
{
	bool is_sparse;

	EJ_TRY(check_sparse_header(file, image, &is_sparse));
	if (is_sparse && file->size < SECTOR)
		return refuse_short(file);

	const uint64_t start = is_sparse ? SECTOR : 0;
	const size_t length =
		ej_min(is_sparse ? EMBEDDED_BYTES : DESCRIPTOR_BYTES, file->size - start);
	char *text = calloc(1, length + 1);
	errcode_t err = text ? ej_dev_read(file, start, text, length) : ENOMEM;

	/* Cut anywhere else, a name could read otherwise here than there. */
	if (!err && strlen(text) >= DESCRIPTOR_BYTES - 1)
		err = refuse_descriptor(text);
	if (!err && !is_sparse)
		err = check_extents(chain, image, text);
	if (!err)
		err = read_parent(image, text);
	free(text);
	return err;
}
