/* lvm_volumes.c - from the description of a volume group to the spans of its logical volumes. */
#include "base/bytes.h"
#include "base/name.h"
#include "base/runs.h"
#include "base/size.h"
#include "device/lvm.h"

enum { SECTOR = 512, MAX_STRIPES = 128, SMALLEST_STRIPE_SECTORS = 8 };

#define LARGEST_BYTES (UINT64_C(1) << 62)

struct group {
	struct ej_lvm *lvm;
	struct ej_dev *disk;
	const struct ej_lvm_node *section, *pvs, *lvs;
	uint64_t extent_bytes, most_extents;
	ej_runs used; /* bytes of the disk */
};

static errcode_t refuse_metadata(void)
{
	return ej_fail(EIO, "its LVM metadata contradicts itself; vgck may repair it");
}

static bool is_same_id(const char *bare, const char *dashed)
{
	for (; *dashed; dashed++)
		if (*dashed != '-' && *dashed != *bare++)
			return false;
	return !*bare;
}

/* Marks the physical volumes with this one's id as the group's, and counts them. */
static size_t find_pv(const struct group *group, const struct ej_lvm_node *described,
		      const struct ej_pv **found)
{
	size_t count = 0;

	for (size_t i = 0; i < group->lvm->pvs.count; i++) {
		struct ej_pv *pv = &group->lvm->pvs.items[i];

		if (is_same_id(pv->id, ej_lvm_string(described, "id"))) {
			pv->is_in_group = true;
			*found = pv;
			count++;
		}
	}
	return count;
}

static errcode_t locate_stripe(struct group *group, const char *pv_name, uint64_t first,
			       uint64_t extents, uint64_t *offset)
{
	const struct ej_lvm_node *described = ej_lvm_find(group->pvs, pv_name);
	const struct ej_pv *pv = NULL;
	uint64_t start, count;

	if (!described && ej_lvm_find(group->lvs, pv_name))
		return ej_fail(
			EJ_ET_UNSUPPORTED,
			"it lies in the volume %s, as during pvmove; let LVM finish that first",
			ej_word(pv_name).text);
	if (!ej_lvm_number(described, "pe_start", LARGEST_BYTES / SECTOR, &start) || !start ||
	    !ej_lvm_number(described, "pe_count", group->most_extents, &count) ||
	    first + extents > count)
		return refuse_metadata();

	const size_t found = find_pv(group, described, &pv);
	if (found != 1)
		return ej_fail(
			EJ_ET_UNSUPPORTED, "its physical volume %s (once %s) is %s",
			ej_word(ej_lvm_string(described, "id")).text,
			ej_word(ej_lvm_string(described, "device")).text,
			found ? "twice on this disk"
			      : "missing: it is not on this disk; activate the group with LVM");
	*offset = start * SECTOR + first * group->extent_bytes;
	if (*offset + extents * group->extent_bytes > pv->size)
		return ej_fail(EJ_ET_SHORT_IMAGE, "it reaches past the end of its physical volume; "
						  "get a whole copy of the disk");
	*offset += pv->start;
	return EJ_PUSH(&group->used, (struct ej_run){ *offset, extents * group->extent_bytes });
}

static errcode_t add_stripes(struct group *group, const struct ej_lvm_node *segment, uint64_t start,
			     uint64_t extents, ej_spans *spans)
{
	const struct ej_lvm_node *list = ej_lvm_find(segment, "stripes"), *item = NULL;
	uint64_t stripes, sectors = 0;

	if (!list || !ej_lvm_number(segment, "stripe_count", MAX_STRIPES, &stripes) || !stripes ||
	    extents % stripes || list->descendants != 2 * stripes)
		return refuse_metadata();
	if (stripes > 1 && (!ej_lvm_number(segment, "stripe_size", UINT32_MAX, &sectors) ||
			    sectors < SMALLEST_STRIPE_SECTORS ||
			    extents / stripes * group->extent_bytes % (sectors * SECTOR)))
		return refuse_metadata();
	for (uint64_t i = 0; i < stripes; i++) {
		struct ej_span span = { .start = start,
					.length = extents * group->extent_bytes,
					.dev = group->disk,
					.stripes = (uint32_t)stripes,
					.stripe_bytes = sectors * SECTOR };
		uint64_t first;

		item = list + 1 + 2 * i;
		if (!ej_parse_number(item[1].value, group->most_extents, &first))
			return refuse_metadata();
		EJ_TRY(locate_stripe(group, item->value, first, extents / stripes, &span.offset));
		EJ_TRY(EJ_PUSH(spans, span));
	}
	return 0;
}

static bool is_segment(const struct ej_lvm_node *node)
{
	return node->descendants && ej_lvm_find(node, "start_extent");
}

static const char *type_of(const struct ej_lvm_node *lv)
{
	const struct ej_lvm_node *node = NULL;

	while ((node = ej_lvm_next(lv, node)) && !is_segment(node))
		continue;
	return ej_lvm_string(node, "type");
}

static errcode_t refuse_type(const char *type)
{
	static const struct {
		const char *word, *kind;
	} kinds[] = { { "thin", "a thin" },
		      { "raid", "a RAID" },
		      { "mirror", "a mirrored (RAID)" },
		      { "cache", "a cached" } };
	size_t i = 0;

	while (i < EJ_COUNT(kinds) && !strstr(type, kinds[i].word))
		i++;
	return ej_fail(EJ_ET_UNSUPPORTED,
		       "it is %s LVM volume (%s); activate it with LVM, and name its device",
		       i < EJ_COUNT(kinds) ? kinds[i].kind : "a special", ej_word(type).text);
}

/* Whether some segment has this key, with the volume's name as its value. */
static bool is_named_as(const struct group *group, const struct ej_lvm_node *lv, const char *key)
{
	for (const struct ej_lvm_node *node = group->lvs + 1;
	     node <= group->lvs + group->lvs->descendants; node++)
		if (!strcmp(node->name, key) && !strcmp(node->value, lv->name))
			return true;
	return false;
}

static bool is_snapshot(const struct group *group, const struct ej_lvm_node *lv)
{
	return is_named_as(group, lv, "cow_store") || is_named_as(group, lv, "merging_store");
}

/* A write to the origin would pass the snapshot by, and the snapshot holds only differences. */
static errcode_t refuse_snapshot(const struct group *group, const struct ej_lvm_node *lv)
{
	const bool has_one =
		is_named_as(group, lv, "origin") || is_named_as(group, lv, "external_origin");

	if (!has_one && !is_snapshot(group, lv))
		return 0;
	return ej_fail(EJ_ET_UNSUPPORTED,
		       "it %s an LVM snapshot; activate it with LVM, and name its device",
		       has_one ? "has" : "is");
}

/* Goes on after a segment that cannot be used, to find the size. */
static errcode_t map_volume(struct group *group, const struct ej_lvm_node *lv, struct ej_part *part)
{
	uint64_t next = 0, first, extents;
	errcode_t err = 0;

	for (const struct ej_lvm_node *segment = NULL; (segment = ej_lvm_next(lv, segment));) {
		const char *type = ej_lvm_string(segment, "type");

		if (!is_segment(segment))
			continue;
		if (!ej_lvm_number(segment, "start_extent", group->most_extents, &first) ||
		    first != next ||
		    !ej_lvm_number(segment, "extent_count", group->most_extents - first,
				   &extents) ||
		    !extents)
			return refuse_metadata();
		if (!err)
			err = strcmp(type, "striped") != 0 ? refuse_type(type)
							   : add_stripes(group, segment, part->size,
									 extents, &part->spans);
		next += extents;
		part->size = next * group->extent_bytes;
	}
	if (!next)
		return refuse_metadata();
	return err ? err : refuse_snapshot(group, lv);
}

static errcode_t list_volume(struct group *group, const struct ej_lvm_node *lv, ej_parts *parts)
{
	const char *type = type_of(lv);

	/* Hidden ones are parts of others; but the name that users know a snapshot by is a hidden
	 * one's. */
	if ((!ej_lvm_lists(lv, "status", "VISIBLE") && !is_snapshot(group, lv)) ||
	    !strcmp(type, "snapshot"))
		return 0;
	EJ_TRY(EJ_PUSH(
		parts,
		(struct ej_part){ .is_read_only = !ej_lvm_lists(lv, "status", "WRITE") &&
						  !ej_lvm_lists(lv, "status", "WRITE_LOCKED") }));

	struct ej_part *part = &parts->items[parts->count - 1];
	ej_format(part->name, sizeof(part->name), EJ_VOLUME_PREFIX "%s/%s", group->section->name,
		  lv->name);
	ej_part_refuse(part, map_volume(group, lv, part));
	part->is_pool = strstr(type, "pool");
	return 0;
}

static errcode_t list_group(struct group *group, ej_parts *parts)
{
	const size_t first = parts->count;
	const struct ej_pv *pv;
	uint64_t sectors;

	if (!ej_lvm_number(group->section, "extent_size", UINT32_MAX, &sectors) || !sectors)
		return 0; /* its physical volumes are then in no group */
	group->extent_bytes = sectors * SECTOR;
	group->most_extents = LARGEST_BYTES / group->extent_bytes;
	group->pvs = ej_lvm_find(group->section, "physical_volumes");
	group->lvs = ej_lvm_find(group->section, "logical_volumes");
	for (const struct ej_lvm_node *node = NULL; (node = ej_lvm_next(group->pvs, node));)
		find_pv(group, node, &pv);
	for (const struct ej_lvm_node *lv = NULL; (lv = ej_lvm_next(group->lvs, lv));)
		EJ_TRY(list_volume(group, lv, parts));
	if (!ej_runs_normalize(&group->used))
		for (size_t i = first; i < parts->count; i++)
			ej_part_refuse(&parts->items[i], refuse_metadata());
	return 0;
}

static void refuse_namesakes(ej_parts *parts, size_t first)
{
	for (size_t i = first; i < parts->count; i++)
		for (size_t other = first; other < parts->count; other++)
			if (other != i && !strcmp(parts->items[i].name, parts->items[other].name))
				ej_part_refuse(&parts->items[i],
					       ej_fail(EJ_ET_UNSUPPORTED,
						       "two volumes have this name; vgrename tells "
						       "their groups apart"));
}

errcode_t ej_lvm_list(struct ej_lvm *lvm, struct ej_dev *disk, ej_parts *parts)
{
	const size_t first = parts->count;

	for (size_t i = 0; i < lvm->vgs.count; i++) {
		struct group group = { .lvm = lvm,
				       .disk = disk,
				       .section = lvm->vgs.items[i].section };
		const errcode_t err = list_group(&group, parts);

		free(group.used.items);
		EJ_TRY(err);
	}
	refuse_namesakes(parts, first);
	for (size_t i = 0; i < lvm->pvs.count; i++)
		if (lvm->pvs.items[i].has_bad_copy && !lvm->pvs.items[i].is_in_group)
			ej_part_refuse(&parts->items[lvm->pvs.items[i].part],
				       ej_fail(EIO, "its LVM metadata is damaged: no copy passes "
						    "its checksum; pvck may repair it"));
	return 0;
}
