/* A dual active-set method (Goldfarb and Idnani, "A numerically stable dual method for solving strictly
 * convex quadratic programs"). With H = L L' and u = L'(x - free_x), the problem is to find the shortest u
 * that meets the constraints. The multipliers always have the right signs; each iteration either takes in the
 * most violated constraint or lets go of one whose multiplier reaches zero. So no feasible start is needed,
 * any set of rows is a valid warm start, and a violated row that the active ones contradict proves
 * infeasibility.
 *
 * A semidefinite H gets a small multiple of I added, whose pull is removed by proximal-point rounds. */
#include "engine/math/dense.h"
#include "engine/math/optimise/qp_state.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

enum { MARK_NONE, MARK_ACTIVE, MARK_EXCUSED };

/* A constraint is met to within these shares of its limit and of the size of x. */
static const double LIMIT_TOLERANCE = 1e-11, SIZE_TOLERANCE = 1e-13;

/* A row that the active ones imply inherits their errors, so it may miss by this many tolerances; and by
 * the second figure, if no exchange of rows would help, before it proves the problem infeasible. */
static const double IMPLIED_ROW_ALLOWANCE = 100, CONTRADICTION = 1e4;

/* A row of zeros has no scale to judge its limit by. */
static const double EMPTY_ROW_TOLERANCE = 1e-12;

/* A softer slack than this would be lost in the rounding of its row. */
static const double LEAST_SLACK = 1e-13;

/* Proximal rounds end when their pull is this share of the gradient: the first figure is the aim, and the
 * second is accepted after PATIENT_ROUNDS, when all that still moves is almost flat. */
static const double PULL_AIM = 1e-12, PULL_ACCEPTED = 1e-8;

enum { PATIENT_ROUNDS = 30, MOST_ROUNDS = 500, MOST_REFINEMENTS = 4, MOST_WEAR = 2000, FAR_AWAY = 1000 };

static double value_of(const Qp *qp, size_t constraint)
{
    return constraint < qp->n ? qp->x[constraint]
                              : dense_dot(qp->n, qp->rows + (constraint - qp->n) * qp->n, qp->x);
}

/* y += alpha * (the row of a constraint) */
static void add_row(const Qp *qp, size_t constraint, double alpha, double *y)
{
    if (constraint < qp->n)
        y[constraint] += alpha;
    else
        dense_axpy(qp->n, alpha, qp->rows + (constraint - qp->n) * qp->n, y);
}

static double limit_of(const Qp *qp, const QpActive *row)
{
    return row->side > 0 ? qp->lower[row->constraint] : qp->upper[row->constraint];
}

static bool is_equality(const Qp *qp, const QpActive *row)
{
    return qp->lower[row->constraint] == qp->upper[row->constraint];
}

/* The part of the tolerance that all constraints share. The gradient stands in for x where that is zero. */
static double shared_tolerance(const Qp *qp)
{
    return SIZE_TOLERANCE * (dense_max_norm(qp->n, qp->x) + 1e-3 * dense_max_norm(qp->n, qp->gradient));
}

/* Returns false, with the combination in qp->target, if the row depends on the active ones. */
static bool activate(Qp *qp, QpActive *row)
{
    size_t n = qp->n;
    double *normal = qp->work, slack = qp->softness[row->constraint];
    dense_fill(n, 0, normal);
    add_row(qp, row->constraint, 1, normal);
    dense_solve_lower(n, qp->factor, normal);
    row->length = dense_norm(n, normal);
    if (row->constraint >= qp->hard_end) {
        slack = fmax(slack, LEAST_SLACK * row->length);
        row->length = hypot(row->length, slack);
    }
    row->compliance = slack * slack;
    dense_scale(n, 1 / row->length, normal);
    if (!qp_basis_append(&qp->basis, normal, slack / row->length, qp->target))
        return false;
    qp->active[qp->basis.count - 1] = *row;
    qp->marks[row->constraint] = MARK_ACTIVE;
    return true;
}

static void deactivate(Qp *qp, size_t place)
{
    qp->marks[qp->active[place].constraint] = MARK_NONE;
    qp_basis_remove(&qp->basis, place);
    memmove(qp->active + place, qp->active + place + 1, (qp->basis.count - place) * sizeof *qp->active);
    qp->wear++;
    qp->iterations++;
}

static void withdraw_excuses(Qp *qp)
{
    for (size_t i = 0; i < qp->constraints; i++)
        if (qp->marks[i] == MARK_EXCUSED)
            qp->marks[i] = MARK_NONE;
}

void qp_reset(Qp *qp)
{
    qp_basis_clear(&qp->basis);
    memset(qp->marks, MARK_NONE, qp->constraints);
    qp->wear = 0;
}

/* Carries the last active set over to the present matrices and limits. */
static void resume(Qp *qp)
{
    if (qp->wear > MOST_WEAR) {
        size_t count = qp->basis.count;
        qp_reset(qp);
        for (size_t k = 0; k < count; k++) {
            QpActive row = qp->active[k];
            row.multiplier = 0;
            if (isfinite(limit_of(qp, &row)))
                activate(qp, &row);
        }
    }
    for (size_t k = qp->basis.count; k-- > 0;) {
        QpActive *row = &qp->active[k];
        if (row->multiplier * row->side < 0)
            row->side = -row->side; /* it was an equality */
        if (!isfinite(limit_of(qp, row)))
            deactivate(qp, k);
    }
}

/* How far x is from where the active row at `place` wants it. */
static double miss_of(const Qp *qp, size_t place)
{
    const QpActive *row = &qp->active[place];
    return limit_of(qp, row) - value_of(qp, row->constraint) -
           row->compliance * qp->target[place] / row->length;
}

/* Moves x onto the active rows and adds the multipliers of that move to qp->target. Unless `always` is set,
 * returns false instead if x is on them already. */
static bool project(Qp *qp, bool always)
{
    size_t count = qp->basis.count;
    double tolerance = always ? 0 : shared_tolerance(qp);
    bool needed = always;
    for (size_t k = 0; k < count; k++) {
        const QpActive *row = &qp->active[k];
        double limit = limit_of(qp, row), miss = miss_of(qp, k);
        needed = needed || fabs(miss) > 0.02 * (tolerance + SIZE_TOLERANCE * fabs(limit));
        qp->correction[k] = miss / row->length;
    }
    if (!needed || !count)
        return false;
    qp_basis_solve(&qp->basis, qp->correction, qp->work);
    dense_solve_lower_transposed(qp->n, qp->factor, qp->work);
    dense_axpy(qp->n, 1, qp->work, qp->x);
    dense_axpy(count, 1, qp->correction, qp->target);
    return true;
}

/* Leaves in qp->work what the cost and the forces of qp->target fail to balance at x. Returns the largest
 * force.
 */
static double find_imbalance(Qp *qp)
{
    size_t n = qp->n;
    double largest = 0;
    for (size_t j = 0; j < n; j++)
        qp->work[j] = qp->proximal * (qp->centre[j] - qp->x[j]) - qp->gradient[j] -
                      dense_dot(n, qp->hessian + j * n, qp->x);
    for (size_t k = 0; k < qp->basis.count; k++) {
        double force = qp->target[k] / qp->active[k].length;
        add_row(qp, qp->active[k].constraint, force, qp->work);
        largest = fmax(largest, fabs(force));
    }
    return largest;
}

/* Minimises with the active rows as equalities: the point goes to qp->x, its multipliers to qp->target. */
static void solve_active(Qp *qp)
{
    dense_copy(qp->n, qp->free_x, qp->x);
    dense_fill(qp->basis.count, 0, qp->target);
    project(qp, true);
    /* Coming back from a distant free_x cancels digits. */
    if (dense_max_norm(qp->n, qp->free_x) > FAR_AWAY * dense_max_norm(qp->n, qp->x)) {
        find_imbalance(qp);
        dense_cholesky_solve(qp->n, qp->factor, qp->work);
        dense_axpy(qp->n, 1, qp->work, qp->x);
        project(qp, true);
    }
    size_t pass = 0;
    while (pass < MOST_REFINEMENTS && project(qp, false))
        pass++;
}

/* Moves the multipliers by up to `*step` times `direction`, stopping where the first one reaches zero.
 * Returns that row's place, or SIZE_MAX, with nothing moved, if none stops them. */
static size_t move_multipliers(Qp *qp, const double *direction, double negligible, double *step)
{
    size_t blocking = SIZE_MAX;
    for (size_t k = 0; k < qp->basis.count; k++) {
        const QpActive *row = &qp->active[k];
        double fall = -row->side * direction[k], height = fabs(row->multiplier);
        if (fall > negligible && height < *step * fall && !is_equality(qp, row)) {
            *step = height / fall;
            blocking = k;
        }
    }
    for (size_t k = 0; k < qp->basis.count && blocking != SIZE_MAX; k++) {
        QpActive *row = &qp->active[k];
        row->multiplier += *step * direction[k];
        if (row->multiplier * row->side < 0 && !is_equality(qp, row))
            row->multiplier = 0;
    }
    return blocking;
}

/* Takes the multipliers to qp->target, or as far as their signs allow. Returns the place of a row in the way.
 */
static size_t approach_target(Qp *qp)
{
    for (size_t k = 0; k < qp->basis.count; k++)
        qp->correction[k] = qp->target[k] - qp->active[k].multiplier;
    double step = 1;
    size_t blocking = move_multipliers(qp, qp->correction, 0, &step);
    for (size_t k = 0; k < qp->basis.count && blocking == SIZE_MAX; k++) {
        QpActive *row = &qp->active[k];
        row->multiplier = qp->target[k] * row->side > 0 || is_equality(qp, row) ? qp->target[k] : 0;
    }
    return blocking;
}

/* Finds the most violated constraint, and returns by how many tolerances it is missed: 0 if all are met. */
static double find_violated(const Qp *qp, QpActive *found)
{
    double shared = shared_tolerance(qp), worst = 0, tolerances = 0;
    for (size_t i = 0; i < qp->constraints; i++) {
        if (qp->marks[i] != MARK_NONE || (qp->lower[i] == -INFINITY && qp->upper[i] == INFINITY))
            continue;
        double value = value_of(qp, i), side = value < qp->lower[i] ? 1 : -1;
        double limit = side > 0 ? qp->lower[i] : qp->upper[i], violation = side * (limit - value);
        double tolerance = shared + LIMIT_TOLERANCE * fabs(limit);
        if (violation > worst && violation > tolerance) {
            worst = violation;
            tolerances = violation / tolerance;
            *found = (QpActive){.constraint = i, .side = side};
        }
    }
    return tolerances;
}

/* Whether the limits of the active rows, in the proportions of qp->target, rule out that of a row which
 * depends on them. Unlike the row's violation, this does not inherit the errors of a large x. */
static bool limits_contradict(const Qp *qp, const QpActive *row)
{
    double gap = row->side * limit_of(qp, row), size = fabs(gap);
    for (size_t k = 0; k < qp->basis.count; k++) {
        double part = qp->target[k] * row->length / qp->active[k].length * limit_of(qp, &qp->active[k]);
        gap += part;
        size += fabs(part);
    }
    return gap > CONTRADICTION * LIMIT_TOLERANCE * size + shared_tolerance(qp);
}

/* Activates a violated row. If it depends on the active ones, it takes over the force of one of them. */
static Status take_in(Qp *qp, QpActive row, double tolerances)
{
    while (!activate(qp, &row)) {
        dense_scale(qp->basis.count, -row.side, qp->target);
        double step = INFINITY, negligible = 1e-12 * dense_max_norm(qp->basis.count, qp->target);
        size_t blocking = SIZE_MAX;
        bool contradicts = limits_contradict(qp, &row);
        if (contradicts || tolerances > IMPLIED_ROW_ALLOWANCE)
            blocking = move_multipliers(qp, qp->target, negligible, &step);
        if (blocking == SIZE_MAX) {
            qp->marks[row.constraint] = MARK_EXCUSED;
            return contradicts || tolerances > CONTRADICTION ? STATUS_INFEASIBLE : STATUS_OK;
        }
        row.multiplier += row.side * step;
        deactivate(qp, blocking);
    }
    withdraw_excuses(qp);
    qp->iterations++;
    return STATUS_OK;
}

/* The optimality conditions that the factors are meant to keep, checked without them. */
static bool is_verified(Qp *qp)
{
    double size = dense_max_norm(qp->n, qp->x), shared = shared_tolerance(qp);
    for (size_t k = 0; k < qp->basis.count; k++) {
        double tolerance = shared + LIMIT_TOLERANCE * fabs(limit_of(qp, &qp->active[k]));
        if (fabs(miss_of(qp, k)) > IMPLIED_ROW_ALLOWANCE * tolerance)
            return false;
    }
    double force = find_imbalance(qp) + dense_max_norm(qp->n, qp->gradient) + size;
    return dense_max_norm(qp->n, qp->work) <= PULL_ACCEPTED * force;
}

static Status solve_strictly_convex(Qp *qp, size_t most_iterations)
{
    withdraw_excuses(qp);
    while (qp->iterations < most_iterations) {
        solve_active(qp);
        if (!dense_all_finite(qp->n, qp->x) || !dense_all_finite(qp->basis.count, qp->target))
            return STATUS_NOT_FINITE;
        size_t blocking = approach_target(qp);
        if (blocking != SIZE_MAX) {
            deactivate(qp, blocking);
            continue;
        }
        QpActive violated = {0};
        double tolerances = find_violated(qp, &violated);
        if (tolerances == 0)
            return is_verified(qp) ? STATUS_OK : STATUS_NOT_CONVERGED;
        Status status = take_in(qp, violated, tolerances);
        if (status)
            return status;
    }
    return STATUS_NOT_CONVERGED;
}

static Status solve_in_rounds(Qp *qp)
{
    size_t n = qp->n, most_iterations = qp->iterations + 100 + 20 * qp->constraints;
    double slope = dense_max_norm(n, qp->gradient), size = 0;
    dense_fill(n, 0, qp->centre);
    for (size_t round = 0; round < MOST_ROUNDS; round++) {
        for (size_t j = 0; j < n; j++)
            qp->free_x[j] = qp->proximal * qp->centre[j] - qp->gradient[j];
        dense_cholesky_solve(n, qp->factor, qp->free_x);
        Status status = solve_strictly_convex(qp, most_iterations);
        if (status || qp->proximal == 0)
            return status;
        dense_axpy(n, -1, qp->x, qp->centre);
        size = fmax(size, dense_max_norm(n, qp->x));
        double pull = qp->proximal * dense_max_norm(n, qp->centre);
        double allowed = (round < PATIENT_ROUNDS ? PULL_AIM : PULL_ACCEPTED) * slope + 1e-15 * size;
        if (pull <= allowed)
            return STATUS_OK;
        dense_copy(n, qp->x, qp->centre);
    }
    return STATUS_NOT_CONVERGED;
}

static double given_or(const double *values, size_t i, double otherwise)
{
    return values ? values[i] : otherwise;
}

static Status load_vectors(Qp *qp, const QpVectors *given)
{
    size_t n = qp->n;
    for (size_t j = 0; j < n; j++)
        qp->gradient[j] = given->gradient[j] * qp->unit[j];
    if (!dense_all_finite(n, qp->gradient))
        return STATUS_NOT_FINITE;
    for (size_t i = 0; i < qp->constraints; i++) {
        double lower =
            i < n ? given_or(given->lower, i, -INFINITY) : given_or(given->row_lower, i - n, -INFINITY);
        double upper =
            i < n ? given_or(given->upper, i, INFINITY) : given_or(given->row_upper, i - n, INFINITY);
        if (isnan(lower) || isnan(upper) || lower == INFINITY || upper == -INFINITY)
            return STATUS_NOT_FINITE;
        if (lower - upper > LIMIT_TOLERANCE * fabs(upper))
            return STATUS_INFEASIBLE;
        if (qp->empty[i] && i < qp->hard_end && fmax(lower, -upper) > EMPTY_ROW_TOLERANCE)
            return STATUS_INFEASIBLE;
        bool ignored = qp->empty[i] || isinf(qp->softness[i]);
        qp->lower[i] = ignored ? -INFINITY : (lower < upper ? lower : upper) / qp->unit[i];
        qp->upper[i] = ignored ? INFINITY : upper / qp->unit[i];
    }
    return STATUS_OK;
}

static void write_solution(const Qp *qp, const QpVectors *given, double *x)
{
    for (size_t j = 0; j < qp->n; j++) {
        x[j] = qp->x[j] * qp->unit[j];
        if (given->lower && x[j] < given->lower[j])
            x[j] = given->lower[j];
        if (given->upper && x[j] > given->upper[j])
            x[j] = given->upper[j];
    }
    for (size_t k = 0; k < qp->basis.count; k++) {
        size_t j = qp->active[k].constraint;
        if (j < qp->n)
            x[j] = given_or(qp->active[k].side > 0 ? given->lower : given->upper, j, x[j]);
    }
}

static const char *explain(Status status)
{
    if (status == STATUS_INFEASIBLE)
        return "the constraints of the quadratic program contradict one another";
    if (status == STATUS_NOT_FINITE)
        return "a value in the quadratic program is not finite";
    return "the quadratic program did not converge; it may have no minimum";
}

Status qp_solve(Qp *qp, const QpVectors *vectors, double *x, Error *error)
{
    qp->iterations = 0;
    if (!qp->ready)
        return error_set(error, STATUS_INVALID, "the quadratic program has no valid matrices");
    Status status = load_vectors(qp, vectors);
    if (!status) {
        qp_be_cautious(qp, false);
        resume(qp);
        bool warm = qp->basis.count > 0;
        status = solve_in_rounds(qp);
        /* An old active set may be nearly dependent under new matrices, so only a cold verdict is final. */
        if (status && warm) {
            qp_reset(qp);
            status = solve_in_rounds(qp);
        }
        if (status && qp_be_cautious(qp, true)) {
            qp_reset(qp);
            status = solve_in_rounds(qp);
        }
    }
    if (status) {
        qp_reset(qp);
        return error_set(error, status, "%s", explain(status));
    }
    write_solution(qp, vectors, x);
    return STATUS_OK;
}

void qp_multipliers(const Qp *qp, double *multipliers)
{
    dense_fill(qp->constraints, 0, multipliers);
    for (size_t k = 0; k < qp->basis.count; k++) {
        const QpActive *row = &qp->active[k];
        multipliers[row->constraint] = row->multiplier / (row->length * qp->unit[row->constraint]);
    }
}

size_t qp_iterations(const Qp *qp)
{
    return qp->iterations;
}
