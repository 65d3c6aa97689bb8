#include "base/runs.h"

#include "base/bytes.h"

static uint64_t end_of(const struct ej_run *run)
{
	return run->start + run->count;
}

errcode_t ej_runs_add(ej_runs *runs, uint64_t start, uint64_t count)
{
	if (!count)
		return 0;
	if (runs->count && end_of(&runs->items[runs->count - 1]) == start) {
		runs->items[runs->count - 1].count += count;
		return 0;
	}
	return EJ_PUSH(runs, (struct ej_run){ start, count });
}

bool ej_runs_normalize(ej_runs *runs)
{
	bool disjoint = true;
	size_t last = 0;

	if (!runs->count)
		return true;
	EJ_SORT_BY_KEY(runs);
	for (size_t i = 1; i < runs->count; i++) {
		struct ej_run *kept = &runs->items[last];
		const struct ej_run run = runs->items[i];

		if (run.start > end_of(kept)) {
			runs->items[++last] = run;
			continue;
		}
		disjoint &= run.start == end_of(kept);
		kept->count = ej_max(end_of(kept), end_of(&run)) - kept->start;
	}
	runs->count = last + 1;
	return disjoint;
}

size_t ej_runs_seek(const ej_runs *runs, uint64_t block)
{
	const size_t at = ej_lower_bound(runs->items, runs->count, sizeof(*runs->items), block);

	return at && end_of(&runs->items[at - 1]) > block ? at - 1 : at;
}

bool ej_runs_overlap(const ej_runs *runs, uint64_t start, uint64_t count)
{
	const size_t at = ej_runs_seek(runs, start);

	return at < runs->count && runs->items[at].start < start + count;
}

uint64_t ej_runs_total(const ej_runs *runs)
{
	uint64_t total = 0;

	for (size_t i = 0; i < runs->count; i++)
		total += runs->items[i].count;
	return total;
}
