/* info.c - the superblocks' view of things. The log is not read. */
#include <inttypes.h>

#include "base/size.h"
#include "cli/text.h"
#include "journal/share.h"
#include "log_commands.h"

static const char *journal_kind(const struct ext2_super_block *super)
{
	if (!ej_super_has_journal(super))
		return "none";
	return super->s_journal_inum ? "internal" : "external";
}

static void add_journal(json_object *object, const struct ej_journal *journal)
{
	const struct ej_jsb *jsb = &journal->jsb;
	const char *names[EJ_JSB_MAX_FEATURES];
	const size_t count = ej_jsb_feature_names(jsb, names);
	json_object *features = ej_json_array(object, "journal_features");

	for (size_t i = 0; i < count; i++)
		ej_json_append_text(features, names[i]);
	ej_json_text(object, "journal_uuid", ej_uuid_text(jsb->uuid).text);
	ej_json_number(object, "journal_blocks", jsb->block_count);
	ej_json_number(object, "journal_bytes", (uint64_t)jsb->block_count * journal->block_size);
	ej_json_number(object, "pieces", journal->map.extents.count);
	ej_json_number(object, "ring_first", jsb->first);
	ej_json_number(object, "ring_end", journal->end);
	ej_json_number(object, "fast_commit_blocks", jsb->block_count - journal->end);
	ej_json_number(object, "checksum_version", journal->codec.checksum_version);
	ej_json_bool(object, "journal_checksum_ok", jsb->checksum_ok);
	ej_json_number(object, "start", jsb->start);
	ej_json_number(object, "sequence", jsb->sequence);
	ej_json_signed(object, "errno", jsb->error);
}

static void print_json(const struct session *session)
{
	const struct ej_image *image = session->inspection->image;
	const struct ext2_super_block *super = &image->super;
	const char *label = (const char *)super->s_volume_name;
	json_object *object = ej_json_new();

	ej_json_text(object, "image", session->image);
	ej_json_text(object, "uuid", ej_uuid_text(super->s_uuid).text);
	ej_json_bytes(object, "label", label, strnlen(label, sizeof(super->s_volume_name)));
	ej_json_number(object, "block_size", image->block_size);
	ej_json_number(object, "blocks", image->block_count);
	ej_json_text(object, "state", ej_super_state_name(super));
	ej_json_bool(object, "needs_recovery",
		     ej_super_needs_recovery(super) || ej_super_is_shared(super));
	ej_json_text(object, "journal", journal_kind(super));
	if (image->share)
		ej_json_members(object, &image->share->mark);
	if (image->journal_error)
		ej_json_text(object, "reason", image->journal_fault);
	else if (image->journal)
		add_journal(object, image->journal);
	ej_json_print(object);
}

static void print_journal(const struct ej_journal *journal)
{
	const struct ej_jsb *jsb = &journal->jsb;
	const char *names[EJ_JSB_MAX_FEATURES];
	const size_t count = ej_jsb_feature_names(jsb, names);
	const size_t pieces = journal->map.extents.count;

	printf("Journal size:      %s (%u blocks in %zu piece%s)\n",
	       ej_size_text((uint64_t)jsb->block_count * journal->block_size).text,
	       jsb->block_count, pieces, pieces == 1 ? "" : "s");
	printf("Journal features: ");
	for (size_t i = 0; i < count; i++)
		printf(" %s", names[i]);
	printf("%s\nRing:              blocks %u to %u\n", count ? "" : " none", jsb->first,
	       journal->end - 1);
	if (journal->end < jsb->block_count)
		printf("Fast-commit area:  blocks %u to %u\n", journal->end + 1,
		       jsb->block_count - 1);
	if (jsb->start)
		printf("Log:               starts at block %u with transaction %u\n", jsb->start,
		       jsb->sequence);
	else
		printf("Log:               empty; sequence %u\n", jsb->sequence);
	if (jsb->error)
		printf("Recorded error:    %d\n", jsb->error);
	if (!jsb->checksum_ok)
		printf("Damage:            the journal superblock fails its checksum\n");
}

static void print_members(const struct ej_share *share)
{
	for (uint32_t i = 0; i < share->mark.count; i++)
		if (i != share->mark.index && share->mark.members[i].block_count)
			printf("%-19s%s\n", i ? "Shared with:" : "Log is in:",
			       ej_uuid_text(share->mark.members[i].uuid).text);
}

errcode_t run_info(struct session *session, const struct call *call)
{
	const struct ej_image *image = session->inspection->image;
	const struct ext2_super_block *super = &image->super;
	const char *label = (const char *)super->s_volume_name;

	(void)call;
	if (ej_cli.json) {
		print_json(session);
		return 0;
	}
	printf("UUID:              %s\nLabel:             ", ej_uuid_text(super->s_uuid).text);
	ej_print_text(stdout, *label ? label : "none",
		      strnlen(*label ? label : "none", sizeof(super->s_volume_name)));
	printf("\nSize:              %s (%" PRIu64 " blocks of %u bytes)\n",
	       ej_size_text(image->block_count * image->block_size).text, image->block_count,
	       image->block_size);
	printf("State:             %s\n", ej_super_state_name(super));
	printf("Journal:           %s\n", journal_kind(super));
	if (image->share)
		print_members(image->share);
	if (image->journal_error)
		ej_cli_message(session->image, "%s", image->journal_fault);
	else if (image->journal)
		print_journal(image->journal);
	return 0;
}
