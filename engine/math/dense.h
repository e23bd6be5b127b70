/* Small kernels on vectors and row-major matrices. Only dense_new() allocates; any size may be zero; an
 * output must not overlap an input unless its comment says so. Factorisations that pivot or iterate are in
 * linalg.h. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>
#include <stddef.h>

/* A matrix of zeros. */
double *dense_new(Arena *arena, size_t rows, size_t columns) __attribute__((returns_nonnull));

double dense_dot(size_t n, const double *x, const double *y);

/* y += alpha x */
void dense_axpy(size_t n, double alpha, const double *restrict x, double *restrict y);

/* x *= alpha */
void dense_scale(size_t n, double alpha, double *x);

void dense_fill(size_t n, double value, double *x);

/* The two may overlap, and may be NULL when n is zero. */
void dense_copy(size_t n, const double *from, double *to);

/* The largest magnitude, or NaN if any entry is NaN. */
double dense_max_norm(size_t n, const double *x);

/* The Euclidean length. Squares that overflow or vanish do no harm. */
double dense_norm(size_t n, const double *x);

bool dense_all_finite(size_t n, const double *x);

void dense_identity(size_t n, double *a);

/* out[columns x rows] = a[rows x columns]' */
void dense_transpose(size_t rows, size_t columns, const double *a, double *out);

/* Replaces a[n x n] with (a + a')/2. */
void dense_symmetrise(size_t n, double *a);

/* Copies a block of rows x columns. A stride is the number of columns of the matrix around the block. */
void dense_copy_block(size_t rows, size_t columns, const double *from, size_t from_stride, double *to,
                      size_t to_stride);

/* y[rows] = a x, and y += a x, for a[rows x columns]. */
void dense_apply(size_t rows, size_t columns, const double *a, const double *x, double *y);
void dense_apply_add(size_t rows, size_t columns, const double *a, const double *x, double *y);

/* y[columns] = a' x, for a[rows x columns]. */
void dense_apply_transposed(size_t rows, size_t columns, const double *a, const double *x, double *y);

/* out[rows x columns] = a b, a' b and a b'. `inner` is the dimension that is summed over. */
void dense_multiply(size_t rows, size_t inner, size_t columns, const double *a, const double *b, double *out);
void dense_multiply_at_b(size_t rows, size_t inner, size_t columns, const double *a, const double *b,
                         double *out);
void dense_multiply_a_bt(size_t rows, size_t inner, size_t columns, const double *a, const double *b,
                         double *out);

/* Replaces a[n x n], of which only the lower triangle is read, with the lower triangular L of a = L L'.
 * False, with `a` spoilt, unless the matrix is finite and positive definite. */
bool dense_cholesky(size_t n, double *a);

/* Replace x[n] with the solution y of L y = x, of L' y = x, and of L L' y = x. */
void dense_solve_lower(size_t n, const double *l, double *x);
void dense_solve_lower_transposed(size_t n, const double *l, double *x);
void dense_cholesky_solve(size_t n, const double *l, double *x);
