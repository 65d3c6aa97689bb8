#include "base/error.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <ext2fs/ext2_err.h>

static _Thread_local errcode_t last_code;
static _Thread_local char last_message[EJ_MESSAGE_MAX];
static atomic_bool interrupted;

static void register_tables(void)
{
	initialize_ext2_error_table();
	initialize_ejnl_error_table();
}

const char *ej_strerror(errcode_t code)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	if (code && code == last_code)
		return last_message;
	pthread_once(&once, register_tables);
	return error_message(code);
}

/* Arguments may point into the last message, so the new one is built beside it. */
static void remember(errcode_t code, const char *cause, const char *format, va_list arguments)
{
	char message[EJ_MESSAGE_MAX];
	char *sentence = NULL;
	char *whole = NULL;

	if (vasprintf(&sentence, format, arguments) < 0)
		sentence = NULL;
	if (!sentence ||
	    asprintf(&whole, "%s%s%s", sentence, cause ? ": " : "", cause ? cause : "") < 0)
		whole = NULL;

	/* The cause comes last, so of a very long path it is the middle that goes. */
	const int part = EJ_MESSAGE_MAX / 2 - 4;
	if (whole && strlen(whole) >= sizeof(message))
		ej_format(message, sizeof(message), "%.*s ... %s", part, whole,
			  whole + strlen(whole) - part);
	else
		ej_format(message, sizeof(message), "%s", whole ? whole : strerror(ENOMEM));
	memcpy(last_message, message, strlen(message) + 1);
	last_code = code;
	free(sentence);
	free(whole);
}

void ej_error_describe(errcode_t code, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	remember(code, NULL, format, arguments);
	va_end(arguments);
}

void ej_error_prefix(errcode_t code, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	remember(code, ej_strerror(code), format, arguments);
	va_end(arguments);
}

errcode_t ej_error_from_errno(const char *format, ...)
{
	const errcode_t code = ej_never_zero(errno);
	va_list arguments;

	va_start(arguments, format);
	remember(code, strerror((int)code), format, arguments);
	va_end(arguments);
	return code;
}

void ej_error_forget(void)
{
	last_code = 0;
}

bool ej_is_damage(errcode_t code)
{
	const bool from_libext2fs = code >= EXT2_ET_BASE && code < EXT2_ET_BASE + 256;

	return code == EJ_ET_LOG_DAMAGED || code == EJ_ET_FS_DAMAGED ||
	       (from_libext2fs && code != EXT2_ET_NO_MEMORY);
}

bool ej_is_system_error(errcode_t code)
{
	return code > 0 && code <= UINT8_MAX;
}

void ej_interrupt(void)
{
	atomic_store(&interrupted, true);
}

errcode_t ej_check_interrupt(void)
{
	return atomic_load(&interrupted) ? EJ_ET_INTERRUPTED : 0;
}

void ej_clear_interrupt(void)
{
	atomic_store(&interrupted, false);
}

void ej_format(char *text, size_t size, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, size, format, arguments);
	va_end(arguments);
}
