/* The distributions of many cells over many runs, in memory that does not grow with the runs. They can be
 * gathered in parts and merged; the same parts in the same order give the same bits.
 *
 * While all values fit they are kept, and quantiles are exact. Beyond that each cell has a Digest. Values
 * that are not finite are left out. */
#pragma once

#include "engine/base/arena.h"
#include "engine/base/buffer.h"
#include "engine/base/cursor.h"
#include "engine/math/statistics/digest.h"
#include "engine/math/statistics/sort_network.h"

/* Runs can be added this many at a time. */
enum { SUMMARIES_BATCH = 64 };

typedef struct Summaries Summaries;

/* Whether quantiles are exact. */
bool summaries_are_exact(size_t cells, size_t total_runs);

/* The most that summaries_write() appends for `runs` out of `total_runs`. */
double summaries_part_size(size_t cells, size_t total_runs, size_t runs);

/* For `runs` out of `total_runs`. */
Summaries *summaries_new(Arena *arena, size_t cells, size_t total_runs, size_t runs);

/* Makes room for `count` runs and returns the slot of the first. All their cells must then be written. */
size_t summaries_add(Summaries *summaries, size_t count);

double *summaries_cell(Summaries *summaries, size_t cell, size_t slot);

/* Writes `runs` slots of `count` cells from values[cell][SUMMARIES_BATCH]. It is fastest for SORT_COLUMNS
 * cells that begin at a multiple of that. */
void summaries_put(Summaries *summaries, size_t cell, size_t count, size_t slot, size_t runs,
                   const double *values);

/* Asks the cache for a share of what summaries_put() will write: all of it, once each cell of a group has
 * asked. */
void summaries_expect(Summaries *summaries, size_t cell, size_t slot, size_t runs);

void summaries_write(Summaries *summaries, Buffer *part);
void summaries_merge(Summaries *summaries, Cursor *part);

/* Call once, after the last run or part and before the two below. */
void summaries_finish(Summaries *summaries);

typedef struct Spread {
    size_t count;
    double mean, std; /* of the sample; NAN without values */
} Spread;

Spread summaries_spread(const Summaries *summaries, size_t cell);
double summaries_quantile(const Summaries *summaries, size_t cell, double probability);
