#include "base/period.h"

#include <ctype.h>
#include <string.h>
#include <time.h>

#include "base/array.h"
#include "base/size.h"

enum { MINUTE = 60, HOUR = 60 * MINUTE, DAY = 24 * HOUR, LARGEST_OFFSET = 14 * HOUR };
enum { TM_FIRST_YEAR = 1900 };

static const char digits[] = "0123456789";

/* For strptime. A zone may follow `head`. `seconds` is how long such a time lasts. */
static const struct form {
	const char *head, *tail;
	uint32_t seconds;
} forms[] = {
	{ "%Y-%m-%dT%T", "", 1 },
	{ "%Y-%m-%d %T", "", 1 },
	{ "%Y-%m-%dT%R", "", MINUTE },
	{ "%Y-%m-%d %R", "", MINUTE },
	{ "%Y-%m-%d", "", DAY },
	{ "%Y%m%dT%H%M%S", "", 1 },
	{ "%Y%m%d", "", DAY },
	/* What date(1) prints in the C and the English locales, and with -R. */
	{ "%a %b %d %T", " %Y", 1 },
	{ "%a %b %d %r", " %Y", 1 },
	{ "%a %b %d %T %Y", "", 1 },
	{ "%a %d %b %T", " %Y", 1 },
	{ "%a %d %b %Y %T", "", 1 },
	{ "%a %d %b %Y %r", "", 1 },
	{ "%a, %d %b %Y %T", "", 1 },
};

struct reading {
	struct tm parts;
	int64_t seconds;
	uint64_t fraction_us, span_us;
	long offset;
	char zone[8]; /* its name, if it has one */
};

/* Reads ".25" and the like, and narrows the span to its last digit. */
static const char *take_fraction(const char *text, struct reading *reading)
{
	if ((*text != '.' && *text != ',') || !isdigit((unsigned char)text[1]) ||
	    reading->span_us != EJ_MICROSECONDS)
		return text;
	for (text++; isdigit((unsigned char)*text); text++) {
		if (reading->span_us == 1)
			continue;
		reading->span_us /= 10;
		reading->fraction_us += (uint64_t)(*text - '0') * reading->span_us;
	}
	return text;
}

static const char *take_zone(const char *text, struct reading *reading)
{
	const char *start = text + strspn(text, " ");
	struct tm zone = { 0 };
	size_t length = 0;

	if (*start == '+' || *start == '-') {
		const char *rest = strptime(start, "%z", &zone);

		reading->offset = zone.tm_gmtoff;
		return labs(zone.tm_gmtoff) <= LARGEST_OFFSET ? rest : NULL;
	}
	while (isalpha((unsigned char)start[length]))
		length++;
	if (length >= sizeof(reading->zone))
		return NULL;
	memcpy(reading->zone, start, length);
	return !strcasecmp(reading->zone, "AM") || !strcasecmp(reading->zone, "PM")
		       ? NULL
		       : start + length;
}

static bool fits(const struct form *form, const char *text, struct reading *reading)
{
	*reading = (struct reading){ .span_us = (uint64_t)form->seconds * EJ_MICROSECONDS };

	/* Without separators, strptime would share out too few digits as it likes. */
	if (!strncmp(form->head, "%Y%m", 4) &&
	    (strspn(text, digits) != 8 || (text[8] == 'T' && strspn(text + 9, digits) != 6)))
		return false;

	const char *rest = strptime(text, form->head, &reading->parts);
	rest = rest ? take_zone(take_fraction(rest, reading), reading) : NULL;
	rest = rest ? strptime(rest, form->tail, &reading->parts) : NULL;
	/* A year of two digits could as well be the day. */
	return rest && !rest[strspn(rest, " ")] && reading->parts.tm_year + TM_FIRST_YEAR >= 1000;
}

/* Names such as CST and IST stand for several zones, so only this machine's own is known. */
static bool find_offset(struct reading *reading)
{
	static const char *const universal[] = { "", "Z", "UT", "UTC", "GMT" };

	for (size_t i = 0; i < EJ_COUNT(universal); i++)
		if (!strcasecmp(reading->zone, universal[i]))
			return true;
	for (int is_summer = 0; is_summer <= 1; is_summer++) {
		struct tm local = reading->parts;

		local.tm_isdst = is_summer;
		if (mktime(&local) != -1 && !strcasecmp(local.tm_zone, reading->zone)) {
			reading->offset = local.tm_gmtoff;
			return true;
		}
	}
	return false;
}

static errcode_t read_date(const char *text, struct reading *reading)
{
	size_t form = 0;
	struct tm named = { 0 };

	while (form < EJ_COUNT(forms) && !fits(&forms[form], text, reading))
		form++;
	if (form == EJ_COUNT(forms))
		return ej_fail(EJ_ET_USAGE, "it is in no known form");

	const struct tm *parts = &reading->parts;
	struct tm day = { .tm_year = parts->tm_year,
			  .tm_mon = parts->tm_mon,
			  .tm_mday = parts->tm_mday };
	const int64_t midnight = timegm(&day);
	if (day.tm_mday != parts->tm_mday)
		return ej_fail(EJ_ET_USAGE, "there is no such day");
	if (parts->tm_sec > MINUTE)
		return ej_fail(EJ_ET_USAGE, "there is no such second");
	if (strptime(text, "%a", &named) && named.tm_wday != day.tm_wday)
		return ej_fail(EJ_ET_USAGE, "that date is another day of the week");
	if (!find_offset(reading))
		return ej_fail(EJ_ET_USAGE, "write the zone %s as an offset, such as +01:00",
			       reading->zone);
	reading->seconds = midnight + (int64_t)parts->tm_hour * HOUR +
			   (int64_t)parts->tm_min * MINUTE + parts->tm_sec - reading->offset;
	return 0;
}

/* 2026, or 2026-01. */
static bool read_year_or_month(const char *text, struct reading *reading)
{
	struct tm first = { .tm_mday = 1 };
	const bool has_month = strlen(text) == 7;
	const char *rest = strptime(text, has_month ? "%Y-%m" : "%Y", &first);

	if (strspn(text, digits) != 4 || !rest || *rest || first.tm_year + TM_FIRST_YEAR < 1970)
		return false;

	struct tm next = first;
	next.tm_mon += has_month ? 1 : 12;
	reading->seconds = timegm(&first);
	reading->span_us = (uint64_t)(timegm(&next) - reading->seconds) * EJ_MICROSECONDS;
	return true;
}

static bool read_seconds(const char *text, struct reading *reading)
{
	const size_t length = strcspn(text, ".");
	char whole[24];
	uint64_t seconds;

	ej_format(whole, sizeof(whole), "%.*s", (int)length, text);
	if (length >= sizeof(whole) ||
	    !ej_parse_number(whole, UINT64_MAX / EJ_MICROSECONDS - 1, &seconds))
		return false;
	reading->seconds = (int64_t)seconds;
	return !*take_fraction(text + length, reading);
}

/* A year, a date without its dashes, or milliseconds: as seconds, none is a likely time. */
static bool looks_unlike_seconds(const char *text)
{
	const size_t length = strspn(text, digits);

	return length == 4 || length == 6 || length == 8 ||
	       (length >= 12 && (*text == '1' || *text == '2')) ||
	       (length < 8 && text[length] == '.');
}

static errcode_t read_time(const char *text, struct reading *reading)
{
	if (read_year_or_month(text, reading))
		return 0;
	if (*text == '@' ? read_seconds(text + 1, reading)
			 : !looks_unlike_seconds(text) && read_seconds(text, reading))
		return 0;
	return read_date(text, reading);
}

errcode_t ej_parse_period(const char *what, const char *text, struct ej_period *period)
{
	struct reading reading = { .span_us = EJ_MICROSECONDS };
	const errcode_t err = read_time(text + strspn(text, " "), &reading);

	if (err)
		return ej_fail_in(err,
				  "%s takes a time such as 2026-01-31T12:00:00, or @ and seconds "
				  "since 1970, not '%s'",
				  what, text);

	/* No commit is older than 1970. */
	const uint64_t early_us =
		reading.seconds < 0 ? (uint64_t)-reading.seconds * EJ_MICROSECONDS : 0;
	period->first_us =
		early_us ? 0 : (uint64_t)reading.seconds * EJ_MICROSECONDS + reading.fraction_us;
	period->last_us =
		early_us < reading.span_us ? period->first_us + reading.span_us - early_us - 1 : 0;
	return 0;
}
