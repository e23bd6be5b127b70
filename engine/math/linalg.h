/* Factorisations and eigenproblems on row-major matrices: the engine's only door to LAPACK, which runs on
 * one thread. Inputs are never changed, and any size may be zero.
 *
 * Failures: STATUS_NOT_FINITE for a NaN or an infinity, STATUS_UNSUITABLE for a singular matrix, and
 * STATUS_NOT_CONVERGED. The messages know only of matrices, so callers usually write a better one. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

/* An LU factorisation with row pivoting, for repeated use: nothing is allocated after lu_new(). */
typedef struct Lu Lu;

Lu *lu_new(Arena *arena, size_t n);

/* For a matrix with `lower` diagonals below the main one and `upper` above, passed as n rows of
 * lower + 1 + upper values: entry (i, j) is at [i][lower + j - i]. Places outside the matrix are not read. */
Lu *lu_new_banded(Arena *arena, size_t n, size_t lower, size_t upper);

/* Fails only on a zero pivot or a value that is not finite. */
Status lu_factor(Lu *lu, const double *a);

/* The same for shift*I - a, the matrix of an implicit integration step. */
Status lu_factor_shifted(Lu *lu, double shift, const double *a);

/* Replaces x[n] with the solution y of a y = x. The last factorisation must have succeeded. */
void lu_solve(const Lu *lu, double *x);

/* The functions below are for set-up. They borrow scratch memory from `arena`'s limit and give it back. */

/* Solves a[n x n] x = b[n x count], with rows and columns equilibrated and the solution refined. A matrix
 * counts as singular when, so scaled, its condition number exceeds 1e14. `x` may be `b`. */
Status linalg_solve(Arena *arena, size_t n, const double *a, size_t count, const double *b, double *x,
                    Error *error);

/* `inverse` may be `a`. */
Status linalg_invert(Arena *arena, size_t n, const double *a, double *inverse, Error *error);

/* a = u diag(values) vt with k = min(rows, columns): values[k], falling; u[rows x k]; vt[k x columns].
 * `u` and `vt` may each be NULL. */
Status linalg_svd(Arena *arena, size_t rows, size_t columns, const double *a, double *values, double *u,
                  double *vt, Error *error);

/* The same with u[rows x rows] and vt[columns x columns], which then span the null spaces too. */
Status linalg_svd_full(Arena *arena, size_t rows, size_t columns, const double *a, double *values, double *u,
                       double *vt, Error *error);

/* The number of singular values above `tolerance` times the largest. A tolerance of 0 stands for rounding
 * error, max(rows, columns) * DBL_EPSILON. The matrix is not scaled first. */
Status linalg_rank(Arena *arena, size_t rows, size_t columns, const double *a, double tolerance, size_t *rank,
                   Error *error);

/* The shortest x[columns x count] that minimises |a x - b|, for b[rows x count]. `tolerance` decides the rank
 * as in linalg_rank(). `rank` may be NULL. */
Status linalg_least_squares(Arena *arena, size_t rows, size_t columns, const double *a, size_t count,
                            const double *b, double tolerance, double *x, size_t *rank, Error *error);

/* Eigenvalues real[n] + i imaginary[n], unsorted; of a conjugate pair, the one above the axis is first.
 * Unless `vectors` is NULL, its ROW k is the unit right eigenvector of value k; the two rows of a pair hold
 * the real and the imaginary part of the first one's vector. */
Status linalg_eigenvalues(Arena *arena, size_t n, const double *a, double *real, double *imaginary,
                          double *vectors, Error *error);

/* The largest magnitude of an eigenvalue. */
Status linalg_spectral_radius(Arena *arena, size_t n, const double *a, double *radius, Error *error);

/* Rising eigenvalues of a symmetric matrix, of which the lower triangle is read. Unless `vectors` is NULL,
 * its ROW k is the unit eigenvector of value k. */
Status linalg_symmetric_eigenvalues(Arena *arena, size_t n, const double *a, double *values, double *vectors,
                                    Error *error);

/* The roots s of det(a - s b) = 0, unsorted. Where b is singular, some have real = INFINITY or are huge. */
Status linalg_generalised_eigenvalues(Arena *arena, size_t n, const double *a, const double *b, double *real,
                                      double *imaginary, Error *error);
