/* writing.h - what -w adds to a session. */
#ifndef JDEBUG_WRITING_H
#define JDEBUG_WRITING_H

#include "command.h"
#include "vfs/editor.h"

struct writing {
	bool enabled;
	bool has_options; /* any of those that need -w */
	enum ej_mode mode;
	uint32_t flags;
	bool has_interval;
	uint32_t interval_ms;
	const char *trace;

	struct ej_engine *engine;
	struct ej_editor *editor;
};

/* Its input is a struct writing. */
extern const struct argp writing_argp;
extern const struct command_group write_commands, transaction_commands, crash_commands;

errcode_t start_writing(struct session *session);
/* With -w, what is inspected is the files as they are now, and the log as the disk has it. */
errcode_t start_reading(struct session *session);
/* Follows that in any case. */
void end_reading(struct session *session);
/* A command that fails takes its group along, even if it never got as far as the editor. */
void fail_group(struct session *session);
/* Leaves a clean filesystem. A group without its end is dropped, and that is an error if nothing
 * else was. */
errcode_t end_writing(struct session *session, errcode_t err);

#endif
