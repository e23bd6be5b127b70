/* Semidefinite programs: the engine's only door to CSDP (Borchers, "CSDP, A C Library for Semidefinite
 * Programming"). It prints nothing and touches no file. Solves take turns across threads. CSDP ends the
 * process if it runs out of memory, so call this in a run, never in a check. */
#pragma once

#include "engine/base/arena.h"
#include "engine/base/cancel.h"

/* Linear matrix inequalities: symmetric blocks, each F0 + sum y[i] F_i, that must be positive semidefinite.
 */
typedef struct Inequalities {
    size_t unknowns, count;
    size_t largest; /* no block has more rows */
    /* Writes one*F0 + sum y[i] F_i of a block, row by row and whole, and returns its number of rows. */
    size_t (*block)(void *context, size_t index, double one, const double *y, double *matrix);
    void *context;
    CancelCheck cancel;
} Inequalities;

/* Minimises cost'y. An unknown that is in no block is 0, and must cost nothing. STATUS_OK says only that the
 * solver stopped at a finite y, which the caller has to test: the solver's own verdict is not reliable.
 * Fails with STATUS_NOT_FINITE for such data, STATUS_NOT_CONVERGED or STATUS_CANCELLED. */
Status sdp_minimise(Arena *arena, const Inequalities *inequalities, const double *cost, double *y,
                    Error *error);
