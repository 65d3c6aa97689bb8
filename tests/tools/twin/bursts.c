/* bursts.c - many calls on one file, for deep extent trees and indexes. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "choices.h"

enum { PUNCH = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, LARGE_PRIME = 1000003 };

/* The places up to `count`: rising, falling or scattered. */
static uint64_t place_of(uint64_t order, uint64_t step, uint64_t count)
{
	if (order == 2 && count)
		return step * LARGE_PRIME % count;
	return order ? count - 1 - step : step;
}

static uint64_t pick_count(struct game *game)
{
	return game->settings->burst - pick(game, game->settings->burst / 2);
}

static void rework(struct game *game, int64_t file, uint64_t blocks)
{
	static const uint32_t modes[] = { PUNCH, PUNCH, PUNCH, 0, FALLOC_FL_ZERO_RANGE };
	const uint64_t block = game->settings->block;
	const uint64_t offset = pick(game, blocks) * block;
	const uint64_t length = (1 + pick(game, one_in(game, 20) ? blocks / 4 + 1 : 5)) * block;

	if (one_in(game, 2) && length <= MOST_BYTES)
		write_at(game, file, offset, length);
	else
		allocate_at(game, file, modes[pick(game, 5)], offset, length);
}

void shred_file(struct game *game)
{
	const int64_t file = pick_held(game, S_IFREG).file;
	const uint64_t block = game->settings->block;

	if (!game->settings->burst || file == game->held[0].file)
		return;

	const uint64_t count = pick_count(game);
	for (uint64_t i = 0, order = pick(game, 3); i < count; i++)
		write_at(game, file, 2 * place_of(order, i, count) * block, block);
	for (uint64_t left = pick(game, count / 8 + 1); left; left--)
		rework(game, file, 2 * count);
	describe_file(game->twin, file, "shredded");

	const uint64_t order = pick(game, 3);
	switch (pick(game, 6)) {
	case 0:
		for (uint64_t i = 0; i < count; i++)
			allocate_at(game, file, PUNCH, 2 * place_of(order, i, count) * block,
				    2 * block);
		break;
	case 1:
		for (uint64_t i = 0; i < count; i++)
			write_at(game, file, (2 * place_of(order, i, count) + 1) * block, block);
		break;
	case 2:
		allocate_at(game, file, PUNCH, pick(game, 9 * block), 2 * count * block);
		break;
	case 3:
		play(game->twin,
		     (struct call){ TRUNCATE, file, .offset = pick(game, count * block) });
		break;
	default:
		return;
	}
	describe_file(game->twin, file, "mended");
}

static void add_name(struct game *game, int64_t directory, int64_t file, uint64_t index)
{
	const struct name name = name_of(game, index);

	if (file == game->held[0].file || one_in(game, 50))
		play(game->twin,
		     (struct call){ CREATE, directory, .name = name.text, .mode = S_IFIFO | 0600 });
	else
		play(game->twin, (struct call){ LINK, file, directory, .name = name.text });
}

static void remove_name(struct game *game, int64_t directory, uint64_t index)
{
	const struct name name = name_of(game, index);

	play(game->twin, (struct call){ UNLINK, directory, .name = name.text });
}

void crowd_directory(struct game *game)
{
	const int64_t directory = pick_held(game, S_IFDIR).file;

	if (!game->settings->burst ||
	    play(game->twin,
		 (struct call){ CREATE, directory, .name = "99999999", .mode = S_IFSOCK | 0600 }))
		return;
	must((struct call){ LOOKUP, directory, .name = "99999999" });

	const int64_t file = answer.file;
	const uint64_t count = pick_count(game);
	game->crowd = count > game->crowd ? count : game->crowd;
	for (uint64_t i = 0; i < count; i++)
		add_name(game, directory, file, FEW_NAMES + i);
	must((struct call){ FORGET, .file = file });
	play(game->twin, (struct call){ UNLINK, directory, .name = "99999999" });
	for (uint64_t i = one_in(game, 2) ? count : pick(game, 2) * count / 2; i < count; i++)
		remove_name(game, directory, FEW_NAMES + place_of(2, i, count));
}

/* Counts the answer's names by their number; the last place is for all others. */
static void tally(int64_t *counts, uint64_t places, int change)
{
	for (size_t at = 0; at < answer.length; at += strlen(answer.data + at) + 1) {
		char *rest;
		const uint64_t index = strtoull(answer.data + at + 1, &rest, 10);

		counts[rest > answer.data + at + 1 && index < places ? index : places] += change;
	}
}

/* Only the leader reads: Linux loses its place when an inline directory gets a block. */
void list_in_pieces(struct game *game)
{
	const int64_t directory = pick_held(game, S_IFDIR).file;
	const int64_t file = pick_held(game, S_IFREG).file;
	const uint64_t places = 4 * FEW_NAMES + game->crowd;
	int64_t *counts = calloc(places + 1, sizeof(*counts));
	bool *has_changed = calloc(places + 1, sizeof(*has_changed));
	struct call call = { READDIR, directory, .length = UINT64_MAX };

	answer.length = 0;

	const bool reads = !game->twin->leader && !perform(&call, &answer);
	if (!counts || !has_changed)
		die("out of memory");
	tally(counts, places, 1);
	for (uint64_t rounds = 1 + pick(game, 12); rounds--;) {
		call.length = rounds ? 1 + pick(game, 3 + game->crowd / 8) : UINT64_MAX;
		if (reads) {
			must(call);
			call.offset = answer.offset;
			tally(counts, places, -1);
		}
		for (uint64_t changes = rounds ? pick(game, 4) : 0; changes; changes--) {
			const uint64_t index = pick(game, places);

			has_changed[index] = true;
			if (one_in(game, 2))
				remove_name(game, directory, index);
			else
				add_name(game, directory, file, index);
		}
	}
	for (uint64_t i = 0; reads && i <= places; i++)
		if (counts[i] && !has_changed[i])
			die("a listing in pieces has missed or repeated name %ju", (uintmax_t)i);
	free(counts);
	free(has_changed);
}
