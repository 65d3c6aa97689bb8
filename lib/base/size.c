#include "base/size.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/error.h"

static const char unit_letters[] = "KMGTPE";

struct ej_size_text ej_size_text(uint64_t bytes)
{
	struct ej_size_text size;
	uint32_t power = 0;

	while (power < 6 && bytes >> (10 * (power + 1)))
		power++;
	if (!power) {
		ej_format(size.text, sizeof(size.text), "%" PRIu64 " bytes", bytes);
		return size;
	}

	const uint64_t tenths = (bytes >> (10 * (power - 1))) * 10 / 1024;
	char fraction[3] = { tenths % 10 ? '.' : '\0', (char)('0' + tenths % 10), '\0' };
	ej_format(size.text, sizeof(size.text), "%" PRIu64 "%s %ciB", tenths / 10, fraction,
		  unit_letters[power - 1]);
	return size;
}

static bool parse_digits(const char *text, uint64_t *number, char **end)
{
	if (!isdigit((unsigned char)*text))
		return false;
	errno = 0;
	*number = strtoull(text, end, strncasecmp(text, "0x", 2) ? 10 : 16);
	return !errno;
}

bool ej_parse_number(const char *text, uint64_t limit, uint64_t *number)
{
	char *end;

	return parse_digits(text, number, &end) && !*end && *number <= limit;
}

static bool parse_unit(const char *text, uint64_t *unit)
{
	text += *text == ' ';
	if (!*text)
		return true;
	if (!strcasecmp(text, "B")) {
		*unit = 1;
		return true;
	}

	const char *letter = strchr(unit_letters, toupper((unsigned char)*text));
	if (!letter)
		return false;
	*unit = UINT64_C(1) << (10 * (letter - unit_letters + 1));
	return !text[1] || !strcasecmp(text + 1, "B") || !strcasecmp(text + 1, "iB");
}

bool ej_parse_size(const char *text, uint64_t unit, uint64_t *bytes)
{
	uint64_t whole;
	long double fraction = 0;
	char *end;

	if (!parse_digits(text, &whole, &end))
		return false;
	if (*end == '.' && strncasecmp(text, "0x", 2) != 0 && isdigit((unsigned char)end[1])) {
		long double place = 1;

		for (end++; isdigit((unsigned char)*end); end++) {
			place /= 10;
			fraction += place * (*end - '0');
		}
	}
	if (!parse_unit(end, &unit) || whole > INT64_MAX / unit || (unit == 1 && fraction > 0))
		return false;
	*bytes = whole * unit + (uint64_t)(fraction * unit + 0.5L);
	return *bytes <= INT64_MAX;
}
