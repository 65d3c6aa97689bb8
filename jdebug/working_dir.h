/* working_dir.h - cd and pwd. The library's paths start at the root, so commands get them so. */
#ifndef JDEBUG_WORKING_DIR_H
#define JDEBUG_WORKING_DIR_H

#include "command.h"

const char *working_dir(const struct session *session);
/* The caller frees it. NULL if memory runs out. */
char *path_from_root(const struct session *session, const char *path);
/* Whether the command's usage has a path in the image for that operand. */
bool names_image_path(const struct command *command, size_t operand);
/* Puts the working directory in front of the call's paths. They are kept in call->paths. */
errcode_t resolve_paths(const struct session *session, struct call *call);

errcode_t run_cd(struct session *session, const struct call *call);
errcode_t run_pwd(struct session *session, const struct call *call);

#endif
