/* Nonlinear least squares within bounds, by Levenberg-Marquardt steps that are each a small QP.
 *
 * The caller evaluates, so that it can run several searches side by side, and it hands over only sums, so
 * that memory does not grow with the number of residuals:
 *
 *     least_squares_start(search, guess);
 *     do  evaluate the residuals at least_squares_trial(search)  while (least_squares_step(search, sums));
 */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

/* Of residuals r with Jacobian J. A point that cannot be evaluated has squares = NaN. */
typedef struct Squares {
    size_t size;
    double squares;   /* r'r */
    double *gradient; /* J'r [size] */
    double *normal;   /* the lower triangle of J'J [size x size] */
} Squares;

Squares squares_new(Arena *arena, size_t size);
void squares_clear(Squares *sums);
/* Adds one residual and its row of J. */
void squares_add(Squares *sums, double residual, const double *slopes);

typedef struct LeastSquares LeastSquares;

/* Bounds may be infinite. `typical` holds positive sizes: no step is much longer than a variable's own value
 * or its typical size. The three arrays must outlive the search. Nothing is allocated later. */
LeastSquares *least_squares_new(Arena *arena, size_t size, const double *lower, const double *upper,
                                const double *typical, size_t max_evaluations);

/* The guess is moved into the bounds. */
void least_squares_start(LeastSquares *search, const double *guess);
const double *least_squares_trial(const LeastSquares *search);
/* Takes the sums at the trial point. Returns whether there is another. */
bool least_squares_step(LeastSquares *search, const Squares *sums);

typedef struct LeastSquaresResult {
    Status status; /* STATUS_NOT_FINITE if the guess failed; STATUS_NOT_CONVERGED until the search is done */
    const double *point; /* the best so far */
    const Squares *sums; /* at that point */
    size_t evaluations;
} LeastSquaresResult;

LeastSquaresResult least_squares_result(const LeastSquares *search);

/* Writes (J'J)^-1 [size x size], the covariance of the estimates for residuals of variance 1. A variable that
 * can move, alone or with others, without changing the residuals has INFINITY on the diagonal. */
Status least_squares_covariance(Arena *arena, const Squares *sums, double *covariance, Error *error);
