/* reading.h - what the commands that only read have in common. */
#ifndef JDEBUG_READING_H
#define JDEBUG_READING_H

#include "command.h"
#include "vfs/tree.h"

/* These read a part of the image, and say what is wrong with it. */
errcode_t read_live(struct session *session);
errcode_t read_all(struct session *session);
errcode_t read_history(struct session *session);
/* The transaction that `text` names, by its number or by a time. NULL is the present. */
errcode_t find_moment(struct session *session, const char *what, const char *text,
		      struct ej_moment *moment);
/* That of the command's --at, or else of the global one. */
errcode_t moment_of(struct session *session, const struct call *call, struct ej_moment *moment);
/* At the moment that --at names. */
errcode_t read_files(struct session *session, const struct call *call, struct ej_vfs **vfs);

/* Prints each concern, and keeps its status in the session. */
struct ej_concerns session_concerns(struct session *session);
/* Prints text from the image to stdout. */
void print_name(const char *text);

struct mode_text {
	char text[11];
};

/* As ls -l has it. */
struct mode_text mode_text(uint16_t mode);
/* EPIPE once stdout takes no more, so that a long listing ends with its reader. */
errcode_t check_output(void);

errcode_t run_ls(struct session *session, const struct call *call);
errcode_t run_stat(struct session *session, const struct call *call);
errcode_t run_cat(struct session *session, const struct call *call);
errcode_t run_extract(struct session *session, const struct call *call);
errcode_t run_dump(struct session *session, const struct call *call);

errcode_t run_tar(struct session *session, const struct call *call);
errcode_t run_ncheck(struct session *session, const struct call *call);
errcode_t run_icheck(struct session *session, const struct call *call);

errcode_t run_timeline(struct session *session, const struct call *call);
errcode_t run_history(struct session *session, const struct call *call);
errcode_t run_deleted(struct session *session, const struct call *call);
errcode_t run_undelete(struct session *session, const struct call *call);
errcode_t run_report(struct session *session, const struct call *call);

#endif
