/* Gram-Schmidt on the rows, D S = L Q, gives the test and the solution in one pass. */
#include "engine/control/emc/decoupling.h"

#include "engine/math/dense.h"

#include <math.h>
#include <stdint.h>

static const double LEAST_DETERMINANT = 1e-6;

struct Decoupler {
    size_t m;
    const double *scales;
    double *l, *q;
};

Decoupler *decoupler_new(Arena *arena, size_t m, const double *column_scales)
{
    Decoupler decoupler = {m, column_scales, dense_new(arena, m, m), dense_new(arena, m, m)};
    return COPY(arena, &decoupler, 1);
}

size_t decoupler_factor(Decoupler *decoupler, const double *d)
{
    size_t m = decoupler->m, weakest = 0;
    double determinant = 1, least_share = INFINITY;
    for (size_t j = 0; j < m; j++) {
        double *row = decoupler->q + j * m, *l = decoupler->l + j * m;
        for (size_t k = 0; k < m; k++)
            row[k] = d[j * m + k] * decoupler->scales[k];
        double length = sqrt(dense_dot(m, row, row));
        for (size_t k = 0; k < j; k++) {
            l[k] = dense_dot(m, row, decoupler->q + k * m);
            dense_axpy(m, -l[k], decoupler->q + k * m, row);
        }
        l[j] = sqrt(dense_dot(m, row, row));
        double share = l[j] / length;
        /* Negated so that NaN is singular too. */
        if (!(share > LEAST_DETERMINANT))
            return j;
        if (share < least_share) {
            least_share = share;
            weakest = j;
        }
        determinant *= share;
        dense_scale(m, 1 / l[j], row);
    }
    return determinant > LEAST_DETERMINANT ? SIZE_MAX : weakest;
}

void decoupler_solve(const Decoupler *decoupler, double *r, double *u)
{
    size_t m = decoupler->m;
    dense_solve_lower(m, decoupler->l, r);
    dense_apply_transposed(m, m, decoupler->q, r, u);
    for (size_t k = 0; k < m; k++)
        u[k] *= decoupler->scales[k];
}

/* The largest scale at which column k outweighs no row's entries so far. */
static double matching_scale(size_t m, const double *d, size_t k, const double *row_sizes)
{
    double scale = INFINITY;
    for (size_t j = 0; j < m; j++)
        if (row_sizes[j] > 0 && d[j * m + k] != 0)
            scale = fmin(scale, row_sizes[j] / fabs(d[j * m + k]));
    return isnormal(scale) ? scale : 1;
}

void decoupler_choose_scales(Arena *arena, size_t m, const double *d, const double *ranges, double *scales)
{
    double *row_sizes = NEW(arena, double, m);
    for (int unbounded = 0; unbounded < 2; unbounded++)
        for (size_t k = 0; k < m; k++) {
            if ((isinf(ranges[k]) != 0) != unbounded)
                continue;
            scales[k] = unbounded ? matching_scale(m, d, k, row_sizes) : ranges[k];
            for (size_t j = 0; j < m; j++)
                row_sizes[j] = fmax(row_sizes[j], fabs(d[j * m + k]) * scales[k]);
        }
}
