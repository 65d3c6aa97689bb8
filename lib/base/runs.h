/* runs.h - sets of block numbers, as runs. */
#ifndef EJ_BASE_RUNS_H
#define EJ_BASE_RUNS_H

#include "base/array.h"

struct ej_run {
	uint64_t start;
	uint64_t count;
};

typedef EJ_ARRAY(struct ej_run) ej_runs;

/* Appends a run, joining it to the last one if they touch. */
errcode_t ej_runs_add(ej_runs *runs, uint64_t start, uint64_t count);
/* Sorts and joins the runs. Returns false if some block was in two of them. */
bool ej_runs_normalize(ej_runs *runs);
/* For normalized runs: the index of the first that ends after `block`. */
size_t ej_runs_seek(const ej_runs *runs, uint64_t block);
bool ej_runs_overlap(const ej_runs *runs, uint64_t start, uint64_t count);
uint64_t ej_runs_total(const ej_runs *runs);

#endif
