/* The discrete algebraic Riccati equation, for linear-quadratic regulators and, transposed, Kalman filters.
 */
#pragma once

#include "engine/base/arena.h"

/* For x+ = a x + b u with n states and m inputs, finds the gain[m x n] of the u = -gain x that minimises the
 * sum of x'q x + u'r u, and unless `cost` is NULL the cost[n x n] of a starting state. q must be semidefinite
 * and r definite. Fails with STATUS_UNSUITABLE when no such gain is stable: an unstable mode is out of b's
 * reach, or q does not see it. Scratch memory is given back. */
Status riccati_solve(Arena *arena, size_t n, size_t m, const double *a, const double *b, const double *q,
                     const double *r, double *gain, double *cost, Error *error);

/* The same, and `inaccuracy` gets the relative error of the cost that its residual implies. */
Status riccati_solve_checked(Arena *arena, size_t n, size_t m, const double *a, const double *b,
                             const double *q, const double *r, double *gain, double *cost, double *inaccuracy,
                             Error *error);
