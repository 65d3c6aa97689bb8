/* error.h - error codes with a sentence attached, kept per thread as errno is. */
#ifndef EJ_BASE_ERROR_H
#define EJ_BASE_ERROR_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>

#include "ejournal.h"

enum { EJ_MESSAGE_MAX = 1024 };

#define EJ_PRINTF(format_at, first_at) __attribute__((format(printf, format_at, first_at)))

/* Returns from the calling function when `call` fails. Only for functions that own nothing. */
#define EJ_TRY(call)                                \
	do {                                        \
		const errcode_t try_error = (call); \
		if (try_error)                      \
			return try_error;           \
	} while (0)

/* Evaluates to `code`, which ej_strerror() then explains with the given sentence. */
#define ej_fail(code, ...) (ej_error_describe((code), __VA_ARGS__), (errcode_t)(code))
/* Evaluates to `code`, explained as "SENTENCE: what was known of it". */
#define ej_fail_in(code, ...) (ej_error_prefix((code), __VA_ARGS__), (errcode_t)(code))
/* Evaluates to errno, explained as "SENTENCE: strerror". */
#define ej_fail_errno(...) ej_never_zero(ej_error_from_errno(__VA_ARGS__))

void ej_error_describe(errcode_t code, const char *format, ...) EJ_PRINTF(2, 3);
void ej_error_prefix(errcode_t code, const char *format, ...) EJ_PRINTF(2, 3);
errcode_t ej_error_from_errno(const char *format, ...) EJ_PRINTF(1, 2);
/* Drops the sentence of a failure that was handled, so that it cannot explain a later one. */
void ej_error_forget(void);

static inline errcode_t ej_never_zero(errcode_t code)
{
	return code ? code : EIO;
}

static inline errcode_t ej_first_error(errcode_t first, errcode_t second)
{
	return first ? first : second;
}

/* Whether the image's contents are at fault, rather than the machine or the request. */
bool ej_is_damage(errcode_t code);
/* Whether it is an errno value. */
bool ej_is_system_error(errcode_t code);

/* EJ_ET_INTERRUPTED once ej_interrupt() was called, else 0. */
errcode_t ej_check_interrupt(void);

/* snprintf for messages, where cutting the end off is harmless. */
void ej_format(char *text, size_t size, const char *format, ...) EJ_PRINTF(3, 4);

#endif
