/* plugin.h - optional libraries, loaded only when they are needed, so that they slow no start. */
#ifndef EJ_BASE_PLUGIN_H
#define EJ_BASE_PLUGIN_H

#include "base/error.h"

/* For a list of functions, as a macro: the members of a struct, and their names. */
#define EJ_PLUGIN_MEMBER(function) __typeof__ (&(function))(function);
#define EJ_PLUGIN_NAME(function) #function,

/* Fills the struct with the functions. `names` ends with NULL. A failure names the package. */
errcode_t ej_plugin_load(const char *soname, const char *package, const char *const *names,
			 void *functions);

#endif
