#include "log_commands.h"

static const struct command commands[] = {
	{ .name = "volumes",
	  .usage = "",
	  .summary = "List the partitions and logical volumes of the disk",
	  .details = "Each NAME selects its part, as IMAGE?NAME or as the option --NAME.",
	  .needs_only_disk = true,
	  .run = run_volumes },
	{ .name = "info",
	  .aliases = "stats show_super_stats",
	  .usage = "",
	  .summary = "Describe the filesystem and its journal",
	  .options = { "-h" }, /* debugfs's, for leaving out the groups */
	  .run = run_info },
	{ .name = "log",
	  .aliases = "logdump",
	  .usage = "[--all] [-a]",
	  .summary = "List the transactions, oldest first",
	  .details =
		  "All checksums are verified. Fast commits are listed under the transaction that\n"
		  "they stand in for, which never committed. --all adds the old, checkpointed\n"
		  "transactions that are still in the ring. As in debugfs, -O does that too, and\n"
		  "-a lists the blocks of each.",
	  .options = { "--all", "-O", "-a" },
	  .run = run_log },
	{ .name = "show",
	  .usage = "TID",
	  .summary = "Say what each block of a transaction is, and what changed in it",
	  .details = "Revokes and fast commits are listed too. The transaction may be an old one.",
	  .min_operands = 1,
	  .max_operands = 1,
	  .run = run_show },
	{ .name = "block",
	  .usage = "N [--tid TID] [--raw]",
	  .summary = "Show a filesystem block and its logged versions",
	  .details = "Without --tid, the block is shown as a replay would leave it.\n"
		     "--raw writes its bytes, and nothing else.",
	  .min_operands = 1,
	  .max_operands = 1,
	  .options = { "--tid=", "--raw" },
	  .run = run_block },
	{ .name = "verify",
	  .usage = "",
	  .summary = "Check every checksum in the log; damage gives status 4",
	  .run = run_verify },
	{ .name = "map",
	  .usage = "",
	  .summary = "Draw the ring: what is live, old, free or damaged",
	  .details = "With -v, its stretches are listed too.",
	  .run = run_map },
};

const struct command_group log_commands = { "The log", commands, EJ_COUNT(commands) };
