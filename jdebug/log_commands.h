/* log_commands.h - the commands that look at the log itself. */
#ifndef JDEBUG_LOG_COMMANDS_H
#define JDEBUG_LOG_COMMANDS_H

#include "command.h"

errcode_t run_volumes(struct session *session, const struct call *call);
errcode_t run_info(struct session *session, const struct call *call);
errcode_t run_log(struct session *session, const struct call *call);
errcode_t run_show(struct session *session, const struct call *call);
errcode_t run_block(struct session *session, const struct call *call);
errcode_t run_verify(struct session *session, const struct call *call);
errcode_t run_map(struct session *session, const struct call *call);

/* An old transaction can be damaged too. */
bool is_damaged(const struct ej_txn *txn);
/* The fields that `log` and `show` share. */
json_object *txn_to_json(const struct ej_txn *txn);
/* Appends it to one of the two arrays. A copy's object is returned, for more fields. */
json_object *add_record(json_object *copies, json_object *revokes, const struct ej_record *record);

#endif
