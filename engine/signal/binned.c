#include "engine/signal/binned.h"

void binned_start(Binned *binned)
{
    binned->count = binned->bin = 0;
    binned->width = 1;
    binned->bins[0] = (Bin){.min = INFINITY, .max = -INFINITY};
}

static void merge(Bin *bin, const Bin *other)
{
    *bin = (Bin){fmin(bin->min, other->min), fmax(bin->max, other->max), bin->sum + other->sum,
                 bin->count + other->count};
}

void binned_next_bin(Binned *binned)
{
    if (++binned->bin == BINS) {
        for (size_t k = 0; k < BINS / 2; k++) {
            binned->bins[k] = binned->bins[2 * k];
            merge(&binned->bins[k], &binned->bins[2 * k + 1]);
        }
        binned->bin = BINS / 2;
        binned->width *= 2;
    }
    binned->bins[binned->bin] = (Bin){.min = INFINITY, .max = -INFINITY};
}

Bin binned_span(const Binned *binned, size_t from, size_t to)
{
    size_t first = (binned->count - (from < binned->count ? from : binned->count)) / binned->width;
    size_t end =
        to ? (binned->count - (to < binned->count ? to : binned->count)) / binned->width : binned->bin + 1;
    Bin span = binned->bins[first < binned->bin ? first : binned->bin];
    for (size_t k = first + 1; k < end; k++)
        merge(&span, &binned->bins[k]);
    return span;
}

bool binned_swings(const Binned *binned, size_t samples)
{
    double way = 0;
    const Bin *before = NULL;
    for (const Bin *bin = binned->bins + (binned->count - samples) / binned->width;
         bin <= binned->bins + binned->bin; before = bin++) {
        way += bin->max - bin->min;
        if (before)
            way += fmax(0, fmax(bin->min - before->max, before->min - bin->max));
    }
    Bin all = binned_span(binned, samples, 0);
    return way > 1.5 * (all.max - all.min);
}
