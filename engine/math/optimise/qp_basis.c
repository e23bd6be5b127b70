/* Rows join by Gram-Schmidt with reorthogonalisation and leave by Givens rotations (Daniel, Gragg, Kaufman
 * and Stewart, "Reorthogonalization and stable algorithms for updating the Gram-Schmidt QR factorization").
 * Keeping Q, not just the Cholesky factor of N N', is what lets nearly parallel rows be told apart. */
#include "engine/math/optimise/qp_basis.h"

#include "engine/math/dense.h"

#include <math.h>

/* A row is dependent when less than this is left of it, for each unit of the rows that were taken away. */
static const double DEPENDENCE = 1e-12;

QpBasis qp_basis_new(Arena *arena, size_t n, size_t soft_rows)
{
    size_t capacity = n + soft_rows;
    return (QpBasis){.n = n,
                     .capacity = capacity,
                     .width = n,
                     .q = dense_new(arena, capacity + 1, capacity),
                     .rt = dense_new(arena, capacity + 1, capacity),
                     .slack_of = NEW(arena, size_t, capacity)};
}

void qp_basis_clear(QpBasis *basis)
{
    basis->count = 0;
    basis->width = basis->n;
}

static double *q_row(const QpBasis *basis, size_t row)
{
    return basis->q + row * basis->capacity;
}

static double *rt_row(const QpBasis *basis, size_t row)
{
    return basis->rt + row * basis->capacity;
}

/* y = R^-1 y */
static void back_substitute(const QpBasis *basis, double *y)
{
    for (size_t i = basis->count; i-- > 0;) {
        y[i] /= rt_row(basis, i)[i];
        dense_axpy(i, -y[i], rt_row(basis, i), y);
    }
}

/* Takes the rows of Q out of `candidate`, adds what was taken to `shares` and returns the length left. */
static double orthogonalise(const QpBasis *basis, double *candidate, double slack, double *shares)
{
    for (size_t i = 0; i < basis->count; i++) {
        double share = dense_dot(basis->width, q_row(basis, i), candidate);
        dense_axpy(basis->width, -share, q_row(basis, i), candidate);
        shares[i] += share;
    }
    return sqrt(dense_dot(basis->width, candidate, candidate) + slack * slack);
}

bool qp_basis_append(QpBasis *basis, const double *normal, double slack, double *combination)
{
    size_t count = basis->count;
    double *candidate = q_row(basis, count), *shares = rt_row(basis, count);
    dense_copy(basis->n, normal, candidate);
    dense_fill(basis->width - basis->n, 0, candidate + basis->n);
    dense_fill(count, 0, shares);
    double length = orthogonalise(basis, candidate, slack, shares);
    if (length < 0.5)
        length = orthogonalise(basis, candidate, slack, shares);

    if (slack == 0) {
        dense_copy(count, shares, combination);
        back_substitute(basis, combination);
        if (count == basis->width || !(length > DEPENDENCE * (1 + dense_max_norm(count, combination))))
            return false;
        basis->slack_of[count] = 0;
    } else {
        for (size_t i = 0; i < count; i++)
            q_row(basis, i)[basis->width] = 0;
        candidate[basis->width] = slack;
        basis->slack_of[count] = basis->width++;
    }
    dense_scale(basis->width, 1 / length, candidate);
    shares[count] = length;
    basis->count++;
    return true;
}

static inline void rotate(double cosine, double sine, double *first, double *second)
{
    double kept = *first;
    *first = cosine * kept + sine * *second;
    *second = cosine * *second - sine * kept;
}

/* No row that is left has a part along this coordinate, so the last coordinate takes its place. */
static void release_slack(QpBasis *basis, size_t slack)
{
    size_t last = --basis->width;
    for (size_t i = 0; i < basis->count; i++) {
        q_row(basis, i)[slack] = q_row(basis, i)[last];
        if (basis->slack_of[i] == last)
            basis->slack_of[i] = slack;
    }
}

void qp_basis_remove(QpBasis *basis, size_t row)
{
    size_t slack = basis->slack_of[row], count = --basis->count;
    for (size_t i = row; i < count; i++) {
        dense_copy(i + 2, rt_row(basis, i + 1), rt_row(basis, i));
        basis->slack_of[i] = basis->slack_of[i + 1];
    }
    for (size_t i = row; i < count; i++) {
        const double *pair = rt_row(basis, i) + i;
        double length = sqrt(pair[0] * pair[0] + pair[1] * pair[1]);
        double cosine = pair[0] / length, sine = pair[1] / length;
        for (size_t k = i; k < count; k++)
            rotate(cosine, sine, rt_row(basis, k) + i, rt_row(basis, k) + i + 1);
        double *first = q_row(basis, i), *second = q_row(basis, i + 1);
        for (size_t j = 0; j < basis->width; j++)
            rotate(cosine, sine, first + j, second + j);
    }
    if (slack)
        release_slack(basis, slack);
}

void qp_basis_solve(const QpBasis *basis, double *b, double *point)
{
    dense_fill(basis->n, 0, point);
    for (size_t i = 0; i < basis->count; i++) {
        b[i] = (b[i] - dense_dot(i, rt_row(basis, i), b)) / rt_row(basis, i)[i];
        dense_axpy(basis->n, b[i], q_row(basis, i), point);
    }
    back_substitute(basis, b);
}
