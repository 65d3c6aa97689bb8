#include "crash/write_kind.h"

#include "base/bytes.h"
#include "base/map.h"
#include "format/compact_blocks.h"
#include "journal/writer.h"

struct survey {
	const struct ej_image *base;
	const struct ej_trace *trace;
	struct ej_codec codec;
	struct ej_map logged; /* filesystem blocks that are in the log */
	uint64_t commits;
	uint8_t *block;
};

/* A compact transaction has no commit block: its last one stands for that. */
static errcode_t note_compact_block(struct survey *survey, struct ej_write_class *role)
{
	struct ej_compact_header header;

	if (!ej_compact_decode(&survey->codec, survey->block, &header))
		return 0;
	if (header.index + 1 == ej_compact_blocks(&survey->codec, header.bytes))
		*role = (struct ej_write_class){ EJ_WRITE_COMMIT, ++survey->commits };
	for (uint32_t i = 0; i < ej_compact_entry_count(&survey->codec, &header); i++) {
		const struct ej_compact_entry entry = ej_compact_entry_decode(survey->block, i);

		if (entry.kind == EJ_ENTRY_BASE)
			EJ_TRY(ej_map_put(&survey->logged, entry.fs_block, NULL));
	}
	return 0;
}

static errcode_t note_log_block(struct survey *survey, struct ej_write_class *role)
{
	const enum ej_block_type type = ej_header_decode(survey->block).type;
	struct ej_jsb jsb;
	struct ej_tag tag;

	if (type == EJ_BLOCK_COMPACT)
		return note_compact_block(survey, role);
	if (type == EJ_BLOCK_SUPER_V2) {
		ej_jsb_decode(survey->block, &jsb);
		jsb.block_size = survey->base->block_size;
		survey->codec = ej_jsb_codec(&jsb);
		*role = (struct ej_write_class){ EJ_WRITE_TAIL, survey->commits };
		ej_map_clear(&survey->logged);
	} else if (type == EJ_BLOCK_COMMIT) {
		*role = (struct ej_write_class){ EJ_WRITE_COMMIT, ++survey->commits };
	}
	for (uint32_t cursor = 0; type == EJ_BLOCK_DESCRIPTOR &&
				  ej_tag_next(&survey->codec, survey->block, &cursor, &tag);)
		EJ_TRY(ej_map_put(&survey->logged, tag.fs_block, NULL));
	return 0;
}

static errcode_t find_role(struct survey *survey, const struct ej_write *write,
			   struct ej_write_class *role)
{
	const struct ej_image *base = survey->base;
	const uint64_t block = (write->offset - base->dev->offset) / base->block_size;

	*role = (struct ej_write_class){ EJ_WRITE_DATA, survey->commits + 1 };
	/* Of the other filesystems that share the journal, all counts as data. */
	if (write->disk > EJ_DISK_JOURNAL)
		return 0;
	if (write->disk == EJ_DISK_IMAGE && !ej_runs_overlap(&base->journal->owned, block, 1)) {
		if (ej_map_find(&survey->logged, block) || block == ej_super_home(base->block_size))
			*role = (struct ej_write_class){ EJ_WRITE_CHECKPOINT, survey->commits };
		return 0;
	}
	role->kind = EJ_WRITE_LOG;
	for (uint64_t at = 0; write->data_at && at < write->length; at += base->block_size) {
		memset(survey->block, 0, base->block_size);
		EJ_TRY(ej_trace_read_data(survey->trace, write, at, survey->block,
					  ej_min(base->block_size, write->length - at)));
		EJ_TRY(note_log_block(survey, role));
	}
	return 0;
}

errcode_t ej_writes_classify(const struct ej_image *base, const struct ej_trace *trace,
			     struct ej_write_class **roles)
{
	struct survey survey = { .base = base, .trace = trace };

	*roles = calloc(trace->writes.count + 1, sizeof(**roles));
	if (!*roles || !base->journal || base->journal_error)
		return *roles ? 0 : ENOMEM;

	/* A writer's first descriptor may come before the superblock that tells how to read it. */
	struct ej_journal expected = *base->journal;
	if (!expected.jsb.start)
		ej_journal_choose_features(&expected, &base->super);
	survey.codec = expected.codec;
	survey.block = malloc(base->block_size);

	errcode_t err = survey.block ? 0 : ENOMEM;
	for (size_t i = 0; !err && i < trace->writes.count; i++)
		err = find_role(&survey, &trace->writes.items[i], &(*roles)[i]);
	ej_map_clear(&survey.logged);
	free(survey.block);
	return err;
}
