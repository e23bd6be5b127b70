/* The structure-preserving doubling algorithm (Chu, Fan, Lin and Wang, "Structure-preserving algorithms for
 * periodic discrete-time algebraic Riccati equations"). Step k holds the cost of a horizon of 2^k samples, so
 * slow plants need few steps, and a singular A, which every delay brings, needs no special care.
 *
 * Doubling loses digits on an ill-conditioned plant, so Newton's method refines its result (Hewer, "An
 * iterative technique for the computation of the steady state gains for the discrete optimal regulator"). */
#include "engine/math/lti/riccati.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <math.h>

enum { MOST_DOUBLINGS = 60, MOST_REFINEMENTS = 40, MOST_RECURSIONS = 8192 };

/* Refinement ends at a correction below this share, and the plain recursion after about so many operations.
 */
static const double ACCURATE = 1e-10, RECURSION_WORK = 2e8;

typedef struct Problem {
    size_t n, m;
    const double *a, *b, *q, *r;
    double *gain, *cost, *inaccuracy;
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

/* gain = (R + B' X B)^-1 B' X A, and closed = A - B gain. Extended precision, as X may have huge entries
 * whose sums cancel. */
typedef struct Iterate {
    double *cost, *gain, *closed, *curvature;
    long double *product; /* [n][n + m] */
} Iterate;

/* product = (X right)', for right[n x columns]. */
static void times_cost(size_t n, size_t columns, const double *right, Iterate *it)
{
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < columns; j++) {
            long double sum = 0;
            for (size_t k = 0; k < n; k++)
                sum += (long double)it->cost[i * n + k] * right[k * columns + j];
            it->product[j * n + i] = sum;
        }
    }
}

/* Entry (i, j) of left' X right, for left[n x columns]. */
static long double with_product(size_t n, size_t columns, const double *left, const Iterate *it, size_t i,
                                size_t j)
{
    long double sum = 0;
    for (size_t k = 0; k < n; k++)
        sum += left[k * columns + i] * it->product[j * n + k];
    return sum;
}

static Status find_gain(Arena *scratch, const Problem *p, Iterate *it)
{
    size_t n = p->n, m = p->m;
    times_cost(n, m, p->b, it);
    for (size_t j = 0; j < m; j++) {
        for (size_t i = 0; i < m; i++)
            it->curvature[j * m + i] = (double)(p->r[j * m + i] + with_product(n, m, p->b, it, i, j));
        for (size_t i = 0; i < n; i++)
            it->gain[j * n + i] = (double)with_product(n, n, p->a, it, i, j);
    }
    Status status = linalg_solve(scratch, m, it->curvature, n, it->gain, it->gain, NULL);
    dense_multiply(n, m, n, p->b, it->gain, it->closed);
    dense_scale(n * n, -1, it->closed);
    dense_axpy(n * n, 1, p->a, it->closed);
    return status;
}

static Status require_stable(Arena *scratch, size_t n, const Iterate *it)
{
    double radius = 0;
    Status status = linalg_spectral_radius(scratch, n, it->closed, &radius, NULL);
    return status || radius < 1 ? status : STATUS_UNSUITABLE;
}

/* residual = Q + K' R K + closed' X closed - X. `spare` has m x n entries. */
static void find_residual(const Problem *p, Iterate *it, double *spare, double *residual)
{
    size_t n = p->n, m = p->m;
    dense_multiply(m, m, n, p->r, it->gain, spare);
    dense_multiply_at_b(n, m, n, it->gain, spare, residual);
    times_cost(n, n, it->closed, it);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++)
            residual[i * n + j] = residual[j * n + i] =
                (double)(with_product(n, n, it->closed, it, i, j) - it->cost[i * n + j] + p->q[i * n + j] +
                         residual[i * n + j]);
}

/* The largest |change[i][j]| / sqrt(x[i][i] x[j][j]), which no units affect. */
static double relative_size(size_t n, const double *change, const double *x)
{
    double size = dense_all_finite(n * n, change) ? 0 : INFINITY;
    for (size_t k = 0; k < n * n; k++) {
        double scale = sqrt(fabs(x[k / n * (n + 1)])) * sqrt(fabs(x[k % n * (n + 1)]));
        if (scale > 0)
            size = fmax(size, fabs(change[k]) / scale);
    }
    return size;
}

/* Replaces `sum` with the N of N = closed' N closed + sum, by Smith's doubling. work is [3][n x n]. */
static void solve_stein(size_t n, const Iterate *it, double *work, double *sum)
{
    double *power = work, *part = power + n * n, *term = part + n * n;
    dense_copy(n * n, it->closed, power);
    for (size_t doubling = 0; doubling < MOST_DOUBLINGS; doubling++) {
        dense_multiply(n, n, n, sum, power, part);
        dense_multiply_at_b(n, n, n, power, part, term);
        dense_axpy(n * n, 1, term, sum);
        if (!(relative_size(n, term, it->cost) > 1e-8 * relative_size(n, sum, it->cost)))
            break;
        dense_multiply(n, n, n, power, power, part);
        dense_copy(n * n, part, power);
    }
    dense_symmetrise(n, sum);
}

/* Where doubling has lost too much for a stable gain, the recursion X += residual gets there, a sample at a
 * time. */
static Status recur(Arena *scratch, const Problem *p, Iterate *it)
{
    size_t n = p->n;
    double *residual = dense_new(scratch, n, n), *spare = dense_new(scratch, p->m, n);
    dense_copy(n * n, p->q, it->cost);
    for (size_t k = 1; k <= MOST_RECURSIONS && (double)(k * n * n * n) < RECURSION_WORK; k++) {
        Status status = find_gain(scratch, p, it);
        if (status || (k % 64 == 0 && (status = require_stable(scratch, n, it)) != STATUS_UNSUITABLE))
            return status;
        find_residual(p, it, spare, residual);
        dense_axpy(n * n, 1, residual, it->cost);
    }
    return STATUS_UNSUITABLE;
}

/* Each correction measures the error of the iterate that it corrects, and the best iterate is kept. */
static Status refine(Arena *scratch, const Problem *p, Iterate *it)
{
    size_t n = p->n;
    double *change = dense_new(scratch, n, n), *work = dense_new(scratch, 3 * n + p->m, n), least = INFINITY;
    for (size_t round = 0, misses = 0; round < MOST_REFINEMENTS && misses < 3; round++) {
        find_residual(p, it, work, change);
        solve_stein(n, it, work, change);
        double size = relative_size(n, change, it->cost);
        misses += size >= least;
        if (size < least || round == 0) {
            least = size;
            dense_copy(p->m * n, it->gain, p->gain);
            if (p->cost)
                dense_copy(n * n, it->cost, p->cost);
        }
        dense_axpy(n * n, 1, change, it->cost);
        if (size < ACCURATE || find_gain(scratch, p, it) || require_stable(scratch, n, it))
            break;
    }
    if (p->inaccuracy)
        *p->inaccuracy = least;
    return STATUS_OK;
}

static Status solve(Arena *scratch, void *context)
{
    const Problem *p = context;
    size_t n = p->n, m = p->m;
    double *g = dense_new(scratch, n, n), *root = COPY(scratch, p->r, m * m),
           *half = COPY(scratch, p->b, n * m);
    if (!dense_cholesky(m, root))
        return STATUS_UNSUITABLE;
    for (size_t i = 0; i < n; i++)
        dense_solve_lower(m, root, half + i * m);
    dense_multiply_a_bt(n, m, n, half, half, g);
    Iterate it = {.cost = COPY(scratch, p->q, n * n),
                  .gain = dense_new(scratch, m, n),
                  .closed = dense_new(scratch, n, n),
                  .curvature = dense_new(scratch, m, m),
                  .product = NEW(scratch, long double, n *(n + m))};
    bool is_stable = !double_horizon(scratch, n, COPY(scratch, p->a, n * n), g, it.cost) &&
                     !find_gain(scratch, p, &it) && !require_stable(scratch, n, &it);
    Status status = is_stable ? STATUS_OK : recur(scratch, p, &it);
    return status ? status : refine(scratch, p, &it);
}

Status riccati_solve_checked(Arena *arena, size_t n, size_t m, const double *a, const double *b,
                             const double *q, const double *r, double *gain, double *cost, double *inaccuracy,
                             Error *error)
{
    if (!dense_all_finite(n * n, a) || !dense_all_finite(n * m, b) || !dense_all_finite(n * n, q) ||
        !dense_all_finite(m * m, r))
        return error_set(error, STATUS_NOT_FINITE, "a matrix of the Riccati equation is not finite");
    Problem problem = {
        .n = n, .m = m, .a = a, .b = b, .q = q, .r = r, .gain = gain, .cost = cost, .inaccuracy = inaccuracy};
    Status status = arena_run_nested(arena, solve, &problem);
    if (status == STATUS_NO_MEMORY)
        return error_set(error, status, "there is not enough memory for a Riccati equation of %zu states", n);
    return status ? error_set(error, STATUS_UNSUITABLE, "the Riccati equation has no stabilising solution")
                  : STATUS_OK;
}

Status riccati_solve(Arena *arena, size_t n, size_t m, const double *a, const double *b, const double *q,
                     const double *r, double *gain, double *cost, Error *error)
{
    return riccati_solve_checked(arena, n, m, a, b, q, r, gain, cost, NULL, error);
}
