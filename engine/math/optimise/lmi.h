/* Feasible points of linear matrix inequalities with thousands of small blocks.
 *
 * Few blocks bind, so the solver is given a working set, and those that its answer violates are added until
 * none is. Every verdict comes from the eigenvalues of all blocks at the answer, never from the solver. */
#pragma once

#include "engine/math/optimise/sdp.h"

#include <stdbool.h>

/* A point is feasible if the least eigenvalue of all blocks is above this. Scale the blocks to about 1. */
#define LMI_FEASIBLE 1e-7

typedef struct LmiSolver LmiSolver;

/* The blocks' values may change between calls, and a call is faster after a similar one. */
LmiSolver *lmi_solver_new(Arena *arena, const Inequalities *inequalities);

/* The least eigenvalue of all blocks at y; -INFINITY if one is not finite. */
double lmi_margin(LmiSolver *solver, const double *y);

/* Looks for a feasible y with no entry beyond `bound`. `margin` is about the largest that such a y can have,
 * and above LMI_FEASIBLE only if this y is feasible; it is -INFINITY if the solver broke down. */
Status lmi_find(LmiSolver *solver, double bound, double *y, double *margin, Error *error);

/* The same margin for the working set alone, from one solve. It is never too low, and is usually right after
 * a similar lmi_find(), which takes several times as long when it succeeds. */
Status lmi_estimate(LmiSolver *solver, double bound, double *margin, Error *error);

/* Replaces a feasible y with the shortest one whose margin is 1e-6, which is unique. If the solver cannot
 * find that, y stays and `found` is false. */
Status lmi_shorten(LmiSolver *solver, double *y, bool *found, Error *error);
