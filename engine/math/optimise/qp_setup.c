/* The part of the QP solver that depends on the matrices alone: memory, scaling and the factor of H. */
#include "engine/math/dense.h"
#include "engine/math/optimise/qp_state.h"

#include <math.h>
#include <stdint.h>

/* With a smaller eigenvalue than this, the scaled H is treated as semidefinite. */
static const double LEAST_CURVATURE = 1e-10;

/* The first is small, so that two or three proximal rounds are enough, yet far above the rounding error of H.
 * The second takes more rounds, but distorts the angles between rows much less. */
static const double PROXIMAL_WEIGHT = 1e-9, CAUTIOUS_PROXIMAL_WEIGHT = 1e-5;

Qp *qp_new(Arena *arena, size_t variables, size_t hard_rows, size_t soft_rows)
{
    size_t n = variables, constraints = n + hard_rows + soft_rows;
    Qp qp = {
        .n = n,
        .hard_end = n + hard_rows,
        .constraints = constraints,
        .unit = NEW(arena, double, constraints),
        .hessian = dense_new(arena, n, n),
        .factor = dense_new(arena, n, n),
        .rows = dense_new(arena, hard_rows + soft_rows, n),
        .softness = NEW(arena, double, constraints),
        .empty = NEW(arena, bool, constraints),
        .gradient = NEW(arena, double, n),
        .lower = NEW(arena, double, constraints),
        .upper = NEW(arena, double, constraints),
        .x = NEW(arena, double, n),
        .free_x = NEW(arena, double, n),
        .centre = NEW(arena, double, n),
        .basis = qp_basis_new(arena, n, soft_rows),
        .active = NEW(arena, QpActive, n + soft_rows),
        .marks = NEW(arena, unsigned char, constraints),
        .target = NEW(arena, double, n + soft_rows),
        .correction = NEW(arena, double, n + soft_rows),
        .work = NEW(arena, double, n),
    };
    return COPY(arena, &qp, 1);
}

/* A variable with no curvature gets the unit that makes it as important in the rows as those that have one.
 */
static double unit_from_rows(const Qp *qp, const double *rows, const double *weights, size_t variable)
{
    double strength = 0;
    for (size_t i = qp->n; i < qp->constraints; i++) {
        const double *row = rows + (i - qp->n) * qp->n;
        double others = 0;
        for (size_t j = 0; j < qp->n && row[variable] != 0; j++)
            others = fmax(others, fabs(row[j]) * qp->unit[j]);
        if (others > 0)
            strength = fmax(strength, fabs(row[variable]) / others);
        else if (i >= qp->hard_end)
            strength = fmax(strength, fabs(row[variable]) * sqrt(weights[i - qp->hard_end]));
    }
    return strength > 0 ? 1 / strength : 1;
}

static void scale(Qp *qp, const double *hessian, const double *rows, const double *weights)
{
    size_t n = qp->n;
    for (size_t j = 0; j < n; j++)
        qp->unit[j] = hessian[j * n + j] > 0 ? 1 / sqrt(hessian[j * n + j]) : 0;
    for (size_t j = 0; j < n; j++)
        if (qp->unit[j] == 0)
            qp->unit[j] = unit_from_rows(qp, rows, weights, j);
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j <= i; j++)
            qp->hessian[i * n + j] = qp->hessian[j * n + i] = hessian[i * n + j] * qp->unit[i] * qp->unit[j];

    for (size_t i = n; i < qp->constraints; i++) {
        double *row = qp->rows + (i - n) * n;
        for (size_t j = 0; j < n; j++)
            row[j] = rows[(i - n) * n + j] * qp->unit[j];
        double length = dense_norm(n, row);
        qp->empty[i] = !isnormal(length);
        qp->unit[i] = qp->empty[i] ? 1 : length;
        dense_scale(n, 1 / qp->unit[i], row);
        if (i >= qp->hard_end)
            qp->softness[i] = 1 / (sqrt(weights[i - qp->hard_end]) * qp->unit[i]);
    }
}

static bool factor(Qp *qp, double proximal)
{
    dense_copy(qp->n * qp->n, qp->hessian, qp->factor);
    for (size_t i = 0; i < qp->n; i++)
        qp->factor[i * qp->n + i] += proximal;
    qp->proximal = proximal;
    qp->wear = SIZE_MAX;
    return dense_cholesky(qp->n, qp->factor);
}

bool qp_be_cautious(Qp *qp, bool cautious)
{
    double proximal = cautious ? CAUTIOUS_PROXIMAL_WEIGHT : PROXIMAL_WEIGHT;
    return qp->proximal != 0 && qp->proximal != proximal && factor(qp, proximal);
}

/* Two steps of inverse iteration: the pivots alone can hide a tiny eigenvalue. */
static bool is_well_curved(Qp *qp)
{
    for (size_t j = 0; j < qp->n; j++)
        qp->work[j] = 1 + 1 / (1.5 + (double)j);
    dense_cholesky_solve(qp->n, qp->factor, qp->work);
    double before = dense_max_norm(qp->n, qp->work);
    dense_cholesky_solve(qp->n, qp->factor, qp->work);
    return dense_max_norm(qp->n, qp->work) * LEAST_CURVATURE <= before;
}

Status qp_set_matrices(Qp *qp, const double *hessian, const double *rows, const double *weights, Error *error)
{
    size_t n = qp->n, soft_rows = qp->constraints - qp->hard_end;
    qp->ready = false;
    bool finite = dense_all_finite((qp->constraints - n) * n, rows) && dense_all_finite(soft_rows, weights);
    for (size_t i = 0; i < n && finite; i++)
        finite = dense_all_finite(i + 1, hessian + i * n);
    if (!finite)
        return error_set(error, STATUS_NOT_FINITE, "a matrix of the quadratic program is not finite");
    bool convex = true;
    for (size_t i = 0; i < soft_rows; i++)
        convex = convex && weights[i] >= 0;
    if (convex) {
        scale(qp, hessian, rows, weights);
        convex = (factor(qp, 0) && is_well_curved(qp)) || factor(qp, PROXIMAL_WEIGHT);
    }
    if (!convex)
        return error_set(error, STATUS_UNSUITABLE, "the quadratic program is not convex");
    qp->ready = true;
    return STATUS_OK;
}
