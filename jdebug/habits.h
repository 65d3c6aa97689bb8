/* habits.h - our way, for what users of debugfs type and we lack. Both return NULL if none is
 * known. */
#ifndef JDEBUG_HABITS_H
#define JDEBUG_HABITS_H

const char *advice_on_command(const char *name);
/* `command` is its name here, not an alias. */
const char *advice_on_option(const char *command, const char *word);

#endif
