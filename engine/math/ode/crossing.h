/* Finds where, within a step, the first of some smooth functions leaves its range. It also finds one that
 * leaves and comes back: a span is divided until each function is clearly away from its ends, or monotonic.
 */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

typedef struct Crossing {
    size_t count;
    /* Fills in the functions' values at a share of the step. One that is NaN is within its range. */
    void (*measure)(void *context, double share, double *values);
    void *context;
    double *low, *high;  /* the ranges, ends included */
    double *noise;       /* a bend below this is rounding */
    double *stride;      /* a span is also divided while a function changes by more than this over it */
    bool *avoids_zero;   /* the function is not exactly 0 at the share that is found, if it passes on */
    bool *may_drift;     /* the range opens on the side where the function ends the step beyond it */
    double *start, *end; /* the values at share 0, from the caller, and those at share 1 */
    double *scratch;
    size_t budget;
    double resolution;
} Crossing;

Crossing crossing_new(Arena *arena, size_t count, void (*measure)(void *, double, double *), void *context);

/* The first share at which a function is outside, at most `resolution` after it left; or INFINITY. If the
 * search gets too long, it returns the share up to which all is clear. */
double crossing_find(Crossing *crossing, double resolution);
