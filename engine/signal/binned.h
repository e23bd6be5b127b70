/* The extremes and the mean of any part of a series, to within a sixteenth of its length, in fixed memory. */
#pragma once

#include <math.h>
#include <stdbool.h>
#include <stddef.h>

enum { BINS = 32 };

/* Some samples in a row. */
typedef struct Bin {
    double min, max, sum;
    size_t count;
} Bin;

typedef struct Binned {
    size_t count;
    size_t width, bin; /* when the bins are full, pairs merge and the width doubles */
    Bin bins[BINS];
} Binned;

void binned_start(Binned *binned);
void binned_next_bin(Binned *binned);

static inline void binned_add(Binned *binned, double value)
{
    if (binned->bins[binned->bin].count == binned->width)
        binned_next_bin(binned);
    Bin *bin = &binned->bins[binned->bin];
    bin->min = value < bin->min ? value : bin->min;
    bin->max = value > bin->max ? value : bin->max;
    bin->sum += value;
    bin->count++;
    binned->count++;
}

/* From `from` to `to` samples before the end, to the nearest bins. */
Bin binned_span(const Binned *binned, size_t from, size_t to);

/* Whether the series has gone to and fro in the last `samples`: its way is much longer than its range. */
bool binned_swings(const Binned *binned, size_t samples);

static inline double bin_size(Bin bin)
{
    return fmax(bin.max, -bin.min);
}

static inline double bin_mean(Bin bin)
{
    return bin.sum / (double)bin.count;
}
