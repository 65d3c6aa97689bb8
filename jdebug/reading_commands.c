/* reading_commands.c - the commands that look at files, and at their past. */
#include "reading.h"
#include "working_dir.h"

static const struct command of_files[] = {
	{ .name = "ls",
	  .usage = "[-l] [-a] [-R] [--at WHEN] [PATH]",
	  .summary = "List a directory as recovery would leave it",
	  .details = "-l adds mode, links, owner, size and time; -R lists all that lies below.\n"
		     "Names that start with a dot are always listed; -a adds . and .. themselves.\n"
		     "--at shows the state after a transaction, or at a time such as "
		     "2026-01-31T12:00.\n"
		     "A PATH may start with <INODE>.",
	  .max_operands = 1,
	  .options = { "-l", "-a", "-R", "--at=" },
	  .run = run_ls },
	{ .name = "stat",
	  .usage = "[--at WHEN] PATH",
	  .summary = "Show a file's inode, blocks and attributes",
	  .min_operands = 1,
	  .max_operands = 1,
	  .options = { "--at=" },
	  .run = run_stat },
	{ .name = "cat",
	  .usage = "[--at WHEN] PATH",
	  .summary = "Write a file's contents to standard output",
	  .details = "Symlinks are followed, inside the image.",
	  .min_operands = 1,
	  .max_operands = 1,
	  .options = { "--at=" },
	  .run = run_cat },
	{ .name = "extract",
	  .aliases = "rdump",
	  .usage = "[--at WHEN] PATH DIR",
	  .summary = "Copy a file or a tree into a directory of the host",
	  .details =
		  "DIR is made if it is missing. / and PATH/. fill DIR itself; anything else\n"
		  "keeps its name inside DIR. Modes, times, links, holes and attributes are kept.\n"
		  "Nothing is overwritten, and nothing is written outside DIR.",
	  .min_operands = 2,
	  .max_operands = 2,
	  .options = { "--at=" },
	  .run = run_extract },
	{ .name = "dump",
	  .usage = "[--at WHEN] PATH OUT",
	  .summary = "Copy a file to the host, under a new name",
	  .details = "OUT must not exist. debugfs's -p is accepted: attributes are always kept.",
	  .min_operands = 2,
	  .max_operands = 2,
	  .options = { "--at=", "-p" },
	  .run = run_dump },
	{ .name = "ncheck",
	  .usage = "[--at WHEN] INODE...",
	  .summary = "List the paths of these inodes",
	  .min_operands = 1,
	  .max_operands = SIZE_MAX,
	  .options = { "--at=" },
	  .run = run_ncheck },
	{ .name = "icheck",
	  .usage = "[--at WHEN] BLOCK...",
	  .summary = "Name the inodes that these blocks belong to",
	  .min_operands = 1,
	  .max_operands = SIZE_MAX,
	  .options = { "--at=" },
	  .run = run_icheck },
	{ .name = "cd",
	  .aliases = "change_working_directory",
	  .usage = "[PATH]",
	  .summary = "Let the paths of later commands start in this directory",
	  .max_operands = 1,
	  .run = run_cd },
	{ .name = "pwd",
	  .aliases = "print_working_directory",
	  .usage = "",
	  .summary = "Print that directory",
	  .run = run_pwd },
	{ .name = "tar",
	  .usage = "[--at WHEN] PATH OUT",
	  .summary = "Write a tree as a pax archive, with owners, devices and attributes",
	  .details = "OUT must not exist; - is standard output.",
	  .min_operands = 2,
	  .max_operands = 2,
	  .options = { "--at=" },
	  .run = run_tar },
};

static const struct command of_the_past[] = {
	{ .name = "timeline",
	  .usage = "[--all] [--since TIME] [--until TIME] [--from TID] [--to TID] [--path PATH] "
		   "[--event KIND] [--as FORM]",
	  .summary = "List what happened to files, oldest first",
	  .details =
		  "The events are create, delete, rename, link, write and attr; --event takes\n"
		  "several, with commas. --all adds those of old transactions. --path keeps what\n"
		  "is at or under PATH, or matches it as a pattern. A TIME is "
		  "2026-01-31T12:00:00,\n"
		  "in UTC unless it has an offset, or @ and seconds since 1970. All limits are "
		  "inclusive.\n"
		  "--as body is for mactime, csv for spreadsheets, and timesketch for Timesketch.",
	  .options = { "--all", "--since=", "--until=", "--from=", "--to=", "--path=", "--event=",
		       "--at=", "--as=" },
	  .run = run_timeline },
	{ .name = "history",
	  .usage = "PATH",
	  .summary = "List what happened to each file that had this path, or <INODE>",
	  .details =
		  "Old transactions are included, and timeline's filters and --as work here too.",
	  .min_operands = 1,
	  .max_operands = 1,
	  .options = { "--all",
		       "--since=", "--until=", "--from=", "--to=", "--event=", "--at=", "--as=" },
	  .run = run_history },
	{ .name = "deleted",
	  .aliases = "lsdel list_deleted_inodes",
	  .usage = "[--as FORM] [PATH]",
	  .summary = "List deleted files, and how much of each can still be had",
	  .details =
		  "Old transactions are included, and timeline's filters and --as work here too.",
	  .max_operands = 1,
	  .options = { "--all",
		       "--since=", "--until=", "--from=", "--to=", "--path=", "--at=", "--as=" },
	  .run = run_deleted },
	{ .name = "undelete",
	  .usage = "[--at WHEN] PATH OUT",
	  .summary = "Restore a deleted file or directory, outside the image",
	  .details =
		  "OUT must not exist. The last deletion at PATH, or of <INODE>, is taken; with\n"
		  "--at, the last up to then. Ranges whose blocks were reused are\n"
		  "named and left as zeroes, and the status is then 4.\n"
		  "PATH may be a pattern, such as '/docs/*.txt', where * also matches slashes; "
		  "OUT\n"
		  "then stands for /docs. timeline's filters choose among the deletions.",
	  .min_operands = 2,
	  .max_operands = 2,
	  .options = { "--all", "--since=", "--until=", "--from=", "--to=", "--path=", "--at=" },
	  .run = run_undelete },
	{ .name = "report",
	  .usage = "OUT.html",
	  .summary = "Write a web page with the ring, the deleted files and a timeline",
	  .details = "The page needs no other file and no network. Old transactions are included.",
	  .min_operands = 1,
	  .max_operands = 1,
	  .options = { "--all" },
	  .run = run_report },
};

const struct command_group file_commands = { "Files", of_files, EJ_COUNT(of_files) };
const struct command_group past_commands = { "The past", of_the_past, EJ_COUNT(of_the_past) };
