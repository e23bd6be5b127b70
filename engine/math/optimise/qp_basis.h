/* The QP solver's active constraints as a QR factorisation that follows rows as they come and go.
 *
 * The rows are N = R'Q, with orthonormal rows in Q and R upper triangular. A row has `n` ordinary
 * coordinates. A soft row has one more, its slack, which no other row shares and which exists only while the
 * row does. */
#pragma once

#include "engine/base/arena.h"

#include <stdbool.h>

typedef struct QpBasis {
    size_t n, capacity;
    size_t count, width; /* rows, and coordinates in use */
    double *q;           /* [capacity + 1][capacity]: the row after the last is the candidate's */
    double *rt;          /* R', in the same shape */
    size_t *slack_of;    /* [capacity]: the coordinate of a row's slack, or 0 for a hard row */
} QpBasis;

QpBasis qp_basis_new(Arena *arena, size_t n, size_t soft_rows);
void qp_basis_clear(QpBasis *basis);

/* Appends the row (normal[n], slack), which has unit length; `slack` is 0 for a hard row. If the row depends
 * on those already there, returns false instead, with normal = N' combination[count]. */
bool qp_basis_append(QpBasis *basis, const double *normal, double slack, double *combination);

/* Later rows move up by one. */
void qp_basis_remove(QpBasis *basis, size_t row);

/* Finds the shortest u with N u = b. Replaces b[count] with the y of u = N'y, and writes the ordinary
 * coordinates of u to point[n]. */
void qp_basis_solve(const QpBasis *basis, double *b, double *point);
