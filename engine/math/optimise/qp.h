/* Dense convex quadratic programs:
 *
 *     minimise    x'Hx/2 + g'x + (sum over the soft rows of weight * violation^2)/2
 *     subject to  lower <= x <= upper,   row_lower <= A x <= row_upper for the hard rows.
 *
 * H may be semidefinite, rows may be dependent or zero, and the units of variables and rows do not matter.
 * Only qp_new() allocates. Each solve starts from the constraints that were active in the one before. */
#pragma once

#include "engine/base/arena.h"

typedef struct Qp Qp;

/* A has the hard rows first. Memory grows as (variables + soft_rows)^2, and the time of an iteration as the
 * size of A plus the square of the number of active constraints. */
Qp *qp_new(Arena *arena, size_t variables, size_t hard_rows, size_t soft_rows);

/* Copies and factors H[variables x variables], of which the lower triangle is read, A[rows x variables] and
 * weights[soft_rows]; a weight of zero turns its row off. Call it before the first solve, and again only when
 * one of the three changes. Fails with STATUS_NOT_FINITE, or STATUS_UNSUITABLE if the problem is not convex.
 */
Status qp_set_matrices(Qp *qp, const double *hessian, const double *rows, const double *weights,
                       Error *error);

/* A limit may be infinite, and so may a whole array of them, as NULL. Equal limits make an equality. */
typedef struct QpVectors {
    const double *gradient;              /* [variables] */
    const double *lower, *upper;         /* [variables] */
    const double *row_lower, *row_upper; /* [hard_rows + soft_rows] */
} QpVectors;

/* Writes the minimiser to x[variables]: within its bounds exactly, and within the hard rows to about ten
 * digits, or seven where they are degenerate. Fails, leaving x alone, with STATUS_INFEASIBLE,
 * STATUS_NOT_FINITE, or STATUS_NOT_CONVERGED, which is also how an unbounded problem ends. The solve after a
 * failure starts cold. */
Status qp_solve(Qp *qp, const QpVectors *vectors, double *x, Error *error);

/* The multipliers y[variables + rows] of the last solution, bounds first, with H x + g = [I A'] y: positive
 * at a lower limit, negative at an upper one, and exactly zero for a constraint that is not active. */
void qp_multipliers(const Qp *qp, double *multipliers);

/* How many times the last solve changed its active set. */
size_t qp_iterations(const Qp *qp);

/* Makes the next solve start cold. */
void qp_reset(Qp *qp);
