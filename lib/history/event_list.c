/*
 * An event is a mask of its 32-bit words that differ, and then their differences. Each of those
 * numbers takes seven bits to a byte.
 */
#include "history/event_list.h"

#include <string.h>

enum { WORDS = sizeof(struct ej_event) / sizeof(uint32_t), MOST_NUMBER_BYTES = 5, MORE = 0x80 };

_Static_assert(WORDS <= 32, "the mask has a bit for each word");

static uint8_t *put_number(uint8_t *at, uint32_t number)
{
	for (; number >= MORE; number >>= 7)
		*at++ = (uint8_t)(number | MORE);
	*at = (uint8_t)number;
	return at + 1;
}

static uint32_t get_number(const uint8_t *bytes, size_t *offset)
{
	uint32_t number = 0;

	for (uint32_t shift = 0;; shift += 7) {
		const uint32_t byte = bytes[(*offset)++];

		number |= byte % MORE << shift;
		if (byte < MORE)
			return number;
	}
}

/* The sign goes into the lowest bit, so that a small step back is a small number too. */
static uint32_t fold_sign(uint32_t difference)
{
	return difference >> 31 ? ~(difference << 1) : difference << 1;
}

static uint32_t unfold_sign(uint32_t number)
{
	return number & 1 ? ~(number >> 1) : number >> 1;
}

errcode_t ej_event_append(struct ej_event_list *list, const struct ej_event *event)
{
	struct ej_event stored = *event;
	uint32_t old[WORDS], new[WORDS];
	uint32_t mask = 0;

	EJ_TRY(EJ_RESERVE_LEAN(&list->bytes,
			       list->bytes.count + (size_t)(WORDS + 1) * MOST_NUMBER_BYTES));
	for (enum ej_stamp stamp = 0; stamp < EJ_STAMPS; stamp++)
		if (!(event->set_back >> stamp & 1))
			stored.shifts[stamp] = list->last.shifts[stamp];
	memcpy(old, &list->last, sizeof(old));
	memcpy(new, &stored, sizeof(new));
	for (uint32_t i = 0; i < WORDS; i++)
		mask |= (uint32_t)(old[i] != new[i]) << i;

	uint8_t *at = put_number(list->bytes.items + list->bytes.count, mask);
	for (; mask; mask &= mask - 1)
		at = put_number(at, fold_sign(new[__builtin_ctz(mask)] - old[__builtin_ctz(mask)]));
	list->bytes.count = (size_t)(at - list->bytes.items);
	list->last = stored;
	return 0;
}

bool ej_event_next(const struct ej_event_list *list, struct ej_event_cursor *cursor)
{
	const uint8_t *bytes = list->bytes.items;
	uint32_t words[WORDS];

	if (cursor->offset >= list->bytes.count)
		return false;
	memcpy(words, &cursor->event, sizeof(words));
	for (uint32_t mask = get_number(bytes, &cursor->offset); mask; mask &= mask - 1)
		words[__builtin_ctz(mask)] += unfold_sign(get_number(bytes, &cursor->offset));
	memcpy(&cursor->event, words, sizeof(words));
	return true;
}
