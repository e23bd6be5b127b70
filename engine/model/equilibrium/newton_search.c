#include "engine/model/equilibrium/newton_search.h"

#include "engine/math/dense.h"

#include <math.h>

enum { MOST_ITERATIONS = 80, MOST_HALVINGS = 30 };

/* So many steps in a row that leave this share of the misfit have found a minimum, and no root. */
enum { MOST_STALLS = 5 };
static const double STALLED = 0.9999;

static const double SOLVED = 1e-13, ACCEPTABLE = 1e-6;

Point newton_point(const NewtonSearch *s, double *z)
{
    return (Point){s->result->time, z, z + s->nx, s->result->parameters};
}

const Variable *newton_unknown(const NewtonSearch *s, size_t j)
{
    return j < s->nx ? &s->model->states.items[j] : &s->model->inputs.items[j - s->nx];
}

/* The unknown that a condition fixes, or SIZE_MAX if it is an equation. */
static size_t fixed_by(const NewtonSearch *s, Symbol symbol)
{
    return symbol.kind == KIND_OUTPUT  ? model_state_of_output(s->model, symbol.index)
           : symbol.kind == KIND_INPUT ? s->nx + symbol.index
                                       : symbol.index;
}

void newton_residual(NewtonSearch *s, double *z, double *residual)
{
    newton_evaluate(&s->newton, z, residual);
    if (s->problem->disturbances)
        dense_axpy(s->nx, 1, s->problem->disturbances, residual);
    for (size_t c = 0, row = s->nx; c < s->problem->count; c++)
        if (fixed_by(s, s->problem->symbols[c]) == SIZE_MAX)
            residual[row++] -= s->problem->values[c];
}

static void linearise(NewtonSearch *s)
{
    newton_linearise(&s->newton, s->z);
    for (size_t j = 0; j < s->size; j++)
        s->scale[j] = fmax(s->scale[j], fabs(s->z[j]));
    for (size_t i = 0; i < s->rows; i++) {
        double *row = s->newton.slopes + i * s->size;
        for (size_t j = 0; j < s->size; j++)
            row[j] = isfinite(row[j]) ? row[j] * s->scale[j] : 0;
        s->row_scale[i] = dense_max_norm(s->size, row);
        if (s->row_scale[i] == 0)
            s->row_scale[i] = s->residual[i] != 0 ? fabs(s->residual[i]) : 1;
    }
}

/* The sum of the scaled squares, and in `largest` the largest scaled residual. */
static double misfit(NewtonSearch *s, const double *residual, double *largest)
{
    double sum = 0;
    for (size_t i = 0; i < s->rows; i++) {
        double scaled = isnan(residual[i]) ? INFINITY : fabs(residual[i]) / s->row_scale[i];
        sum += scaled * scaled;
        if (largest && !(scaled <= *largest)) {
            *largest = scaled;
            s->worst_row = i;
        }
    }
    return sum;
}

/* The shortest step that minimises the linearised residual with the held unknowns left alone. */
static bool solve_step(NewtonSearch *s)
{
    size_t columns = 0, at = 0;
    for (size_t j = 0; j < s->size; j++)
        columns += !s->held[j];
    for (size_t i = 0; i < s->rows; i++) {
        s->right_side[i] = -s->residual[i] / s->row_scale[i];
        for (size_t j = 0; j < s->size; j++)
            if (!s->held[j])
                s->matrix[at++] = s->newton.slopes[i * s->size + j] / s->row_scale[i];
    }
    double work = (double)s->rows * (double)columns * (double)columns;
    s->work += work;
    if (columns != s->rows ||
        linalg_solve(s->arena, columns, s->matrix, 1, s->right_side, s->solution, NULL)) {
        s->work += 10 * work;
        if (s->insists_on_regular || s->work > NEWTON_WORK_LIMIT ||
            linalg_least_squares(s->arena, s->rows, columns, s->matrix, 1, s->right_side, 1e-12, s->solution,
                                 NULL, NULL))
            return false;
    }
    for (size_t j = 0, k = 0; j < s->size; j++)
        s->step[j] = s->held[j] ? 0 : s->solution[k++] * s->scale[j];
    return s->work <= NEWTON_WORK_LIMIT;
}

static void hold_fixed_unknowns(NewtonSearch *s)
{
    for (size_t j = 0; j < s->size; j++)
        s->held[j] = s->low[j] == s->high[j];
}

static bool find_step(NewtonSearch *s)
{
    hold_fixed_unknowns(s);
    for (bool again = true; again;) {
        if (!solve_step(s))
            return false;
        again = false;
        for (size_t j = 0; j < s->size; j++) {
            double near = 1e-12 * s->scale[j];
            if ((s->step[j] < 0 && s->z[j] <= s->low[j] + near) ||
                (s->step[j] > 0 && s->z[j] >= s->high[j] - near))
                again = s->held[j] = true;
        }
    }
    return true;
}

static bool descend(NewtonSearch *s, double before)
{
    double length = 1;
    for (size_t halving = 0; halving < MOST_HALVINGS; halving++, length /= 2) {
        for (size_t j = 0; j < s->size; j++) {
            /* A state stops short of its lower bound, where roots and logarithms lose their slope. */
            double low =
                j < s->nx && isfinite(s->low[j]) ? s->low[j] + 0.01 * (s->z[j] - s->low[j]) : s->low[j];
            s->trial[j] = fmin(fmax(s->z[j] + length * s->step[j], low), s->high[j]);
        }
        newton_residual(s, s->trial, s->trial_residual);
        if (misfit(s, s->trial_residual, NULL) < before * (1 - 1e-4 * length)) {
            dense_copy(s->size, s->trial, s->z);
            dense_copy(s->rows, s->trial_residual, s->residual);
            return true;
        }
    }
    return false;
}

bool newton_is_reached(NewtonSearch *s, double tolerance)
{
    double largest = 0;
    linearise(s);
    misfit(s, s->residual, &largest);
    return largest <= tolerance;
}

bool newton_iterate(NewtonSearch *s)
{
    newton_residual(s, s->z, s->residual);
    size_t iteration = 0;
    for (size_t stalls = 0; iteration < MOST_ITERATIONS && stalls < MOST_STALLS; iteration++) {
        if (newton_is_reached(s, SOLVED) || !dense_all_finite(s->rows, s->residual) || !find_step(s))
            break;
        double before = misfit(s, s->residual, NULL);
        if (!descend(s, before))
            break;
        stalls = misfit(s, s->residual, NULL) > STALLED * before ? stalls + 1 : 0;
    }
    if (!newton_is_reached(s, ACCEPTABLE))
        return false;
    /* A step may overshoot to where the rates are flat, as they are below the outlet of a tank.
     */
    hold_fixed_unknowns(s);
    return iteration == 0 || !s->insists_on_regular || solve_step(s);
}

void newton_restart(NewtonSearch *s, bool bounded)
{
    const EquilibriumProblem *problem = s->problem;
    for (size_t j = 0; j < s->size; j++) {
        bool limited = j >= s->nx && problem->input_min;
        s->low[j] = limited ? problem->input_min[j - s->nx] : newton_unknown(s, j)->min;
        s->high[j] = limited ? problem->input_max[j - s->nx] : newton_unknown(s, j)->max;
        s->z[j] = fmin(fmax(j < s->nx ? s->result->states[j] : s->result->inputs[j - s->nx], s->low[j]),
                       s->high[j]);
        if (!bounded && s->low[j] < s->high[j]) {
            s->low[j] = -INFINITY;
            s->high[j] = INFINITY;
        }
    }
    /* A state that never moves, such as a mode, keeps its value, unless the inputs are too few for the
     * conditions. */
    for (size_t i = 0; problem->count <= s->size - s->nx && i < s->nx; i++)
        if (s->model->rates[i] == NODE_ZERO)
            s->low[i] = s->high[i] = s->z[i];
    for (size_t c = 0; c < problem->count; c++) {
        size_t j = fixed_by(s, problem->symbols[c]);
        if (j != SIZE_MAX)
            s->z[j] = s->low[j] = s->high[j] = problem->values[c];
    }
    for (size_t j = 0; j < s->size; j++)
        s->scale[j] = variable_scale(newton_unknown(s, j), s->z[j]);
}

void newton_allocate(NewtonSearch *s)
{
    const Model *model = s->model;
    s->nx = model->states.count;
    size_t *outputs = NEW(s->arena, size_t, s->problem->count), count = 0;
    for (size_t c = 0; c < s->problem->count; c++)
        if (fixed_by(s, s->problem->symbols[c]) == SIZE_MAX)
            outputs[count++] = s->problem->symbols[c].index;
    s->newton = newton_new(
        s->arena, model,
        &(NewtonPlan){.input_count = model->inputs.count, .outputs = outputs, .output_count = count});
    newton_surround(&s->newton, s->result);
    s->size = s->newton.size;
    s->rows = s->newton.rows;
    double **vectors[] = {&s->z,         &s->trial,      &s->low,      &s->high,
                          &s->scale,     &s->step,       &s->residual, &s->trial_residual,
                          &s->row_scale, &s->right_side, &s->solution};
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        *vectors[i] = dense_new(s->arena, s->size + s->rows, 1);
    s->matrix = dense_new(s->arena, s->rows, s->size);
    s->held = NEW(s->arena, bool, s->size);
}
