#include "habits.h"

#include "command.h"

static const struct {
	const char *names, *advice;
} commands[] = {
	/* debugfs's second argument is a path in the image, and ours is one on the host. */
	{ "undel", "`undelete '<INODE>' OUT` or `undelete PATH OUT` restores a file outside the "
		   "image, and `put` can copy it back in" },
	{ "link", "`ln TARGET PATH` makes a hard link" },
	{ "kill_file clri", "`rm` removes a file, and frees its inode and blocks" },
	{ "show_inode_info blocks bmap dump_extents ex filefrag ea_list ea_get",
	  "`stat PATH` shows a file's inode, blocks and attributes" },
	{ "set_inode_field sif modify_inode mi",
	  "`chmod`, `chown` and `truncate` change an inode, through the journal" },
	{ "block_dump bd", "`block N` shows a block" },
	{ "journal_run jr", "jreplay replays the log" },
	{ "open open_filesys close close_filesys", "name the image when you start jdebug" },
	{ "features feature", "`info` describes the filesystem, and tune2fs changes its features" },
	{ "lr list_requests", "`help` lists them" },
};

static const struct {
	const char *command, *options, *advice;
} options[] = {
	{ "log", "-b", "`block N` lists the logged versions of a block" },
	{ "log", "-i", "`history PATH` or `history '<INODE>'` tells what happened to a file" },
	{ "log", "-c -ac -ca",
	  "`show TID` says what changed, and `block N --tid TID` dumps a block" },
	{ "log", "-S -s",
	  "`info` describes the journal, and `log --all` needs no journal superblock" },
	{ "log", "-f", "jdebug -j FILE names an external journal" },
	{ "ls", "-d -ld -dl",
	  "`deleted` lists deleted files, and `stat PATH` shows a directory itself" },
	{ "ls", "-p", "`ls --json` is for programs" },
};

const char *advice_on_command(const char *name)
{
	for (size_t i = 0; i < EJ_COUNT(commands); i++)
		if (has_word(commands[i].names, name))
			return commands[i].advice;
	return NULL;
}

const char *advice_on_option(const char *command, const char *word)
{
	for (size_t i = 0; i < EJ_COUNT(options); i++)
		if (!strcmp(options[i].command, command) && has_word(options[i].options, word))
			return options[i].advice;
	return NULL;
}
