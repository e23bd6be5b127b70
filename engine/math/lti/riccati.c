/* The structure-preserving doubling algorithm (Chu, Fan, Lin and Wang, "Structure-preserving algorithms for
 * periodic discrete-time algebraic Riccati equations"). Step k holds the cost of a horizon of 2^k samples, so
 * slow plants need few steps, and a singular A, which every delay brings, needs no special care. */
#include "engine/math/lti/riccati.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <math.h>

enum { MOST_DOUBLINGS = 60 };

typedef struct Problem {
    size_t n, m;
    const double *a, *b, *q, *r;
    double *gain, *cost;
} Problem;

/* out = W^-1 value, for the W that `lu` holds. */
static void divide(const Lu *lu, size_t n, const double *value, double *spare, double *out)
{
    dense_transpose(n, n, value, spare);
    for (size_t j = 0; j < n; j++)
        lu_solve(lu, spare + j * n);
    dense_transpose(n, n, spare, out);
}

/* Replaces h, which starts as Q, with the solution. `a` and g = B R^-1 B' are used up. */
static Status double_horizon(Arena *scratch, size_t n, double *a, double *g, double *h)
{
    Lu *lu = lu_new(scratch, n);
    double *wa = dense_new(scratch, n, n), *wg = dense_new(scratch, n, n);
    double *part = dense_new(scratch, n, n), *term = dense_new(scratch, n, n);
    for (size_t doubling = 0; doubling < MOST_DOUBLINGS; doubling++) {
        dense_multiply(n, n, n, g, h, term);
        dense_scale(n * n, -1, term);
        if (lu_factor_shifted(lu, 1, term)) /* W = I + G H */
            return STATUS_UNSUITABLE;
        divide(lu, n, a, part, wa);
        divide(lu, n, g, part, wg);

        dense_multiply(n, n, n, a, wg, part);
        dense_multiply_a_bt(n, n, n, part, a, term);
        dense_axpy(n * n, 1, term, g);
        dense_symmetrise(n, g);

        dense_multiply(n, n, n, h, wa, part);
        dense_multiply_at_b(n, n, n, a, part, term);
        dense_axpy(n * n, 1, term, h);
        dense_symmetrise(n, h);
        bool settled = true;
        for (size_t i = 0; i < n; i++)
            settled = settled && fabs(term[i * n + i]) <= 1e-15 * fabs(h[i * n + i]);
        if (settled)
            return STATUS_OK;

        dense_multiply(n, n, n, a, wa, term);
        dense_copy(n * n, term, a);
    }
    return STATUS_UNSUITABLE;
}

static Status find_gain(Arena *scratch, const Problem *p, const double *cost)
{
    size_t n = p->n, m = p->m;
    double *reach = dense_new(scratch, m, n), *curvature = dense_new(scratch, m, m);
    dense_multiply_at_b(m, n, n, p->b, cost, reach);
    dense_multiply(m, n, m, reach, p->b, curvature);
    dense_axpy(m * m, 1, p->r, curvature);
    dense_multiply(m, n, n, reach, p->a, p->gain);
    Status status = linalg_solve(scratch, m, curvature, n, p->gain, p->gain, NULL);
    if (status)
        return status;

    double *closed = dense_new(scratch, n, n), radius = 0;
    dense_multiply(n, m, n, p->b, p->gain, closed);
    dense_axpy(n * n, -1, p->a, closed);
    status = linalg_spectral_radius(scratch, n, closed, &radius, NULL);
    return status || radius < 1 ? status : STATUS_UNSUITABLE;
}

static Status solve(Arena *scratch, void *context)
{
    const Problem *p = context;
    size_t n = p->n, m = p->m;
    double *g = dense_new(scratch, n, n), *h = COPY(scratch, p->q, n * n);
    double *root = COPY(scratch, p->r, m * m), *half = COPY(scratch, p->b, n * m);
    if (!dense_cholesky(m, root))
        return STATUS_UNSUITABLE;
    for (size_t i = 0; i < n; i++)
        dense_solve_lower(m, root, half + i * m);
    dense_multiply_a_bt(n, m, n, half, half, g);
    Status status = double_horizon(scratch, n, COPY(scratch, p->a, n * n), g, h);
    if (!status)
        status = find_gain(scratch, p, h);
    if (!status && p->cost)
        dense_copy(n * n, h, p->cost);
    return status;
}

Status riccati_solve(Arena *arena, size_t n, size_t m, const double *a, const double *b, const double *q,
                     const double *r, double *gain, double *cost, Error *error)
{
    if (!dense_all_finite(n * n, a) || !dense_all_finite(n * m, b) || !dense_all_finite(n * n, q) ||
        !dense_all_finite(m * m, r))
        return error_set(error, STATUS_NOT_FINITE, "a matrix of the Riccati equation is not finite");
    Status status = arena_run_nested(arena, solve, &(Problem){n, m, a, b, q, r, gain, cost});
    if (status == STATUS_NO_MEMORY)
        return error_set(error, status, "there is not enough memory for a Riccati equation of %zu states", n);
    return status ? error_set(error, STATUS_UNSUITABLE, "the Riccati equation has no stabilising solution")
                  : STATUS_OK;
}
