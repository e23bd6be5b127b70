/* Damped Gauss-Newton in scaled variables. Where it stalls, as it does at an empty tank whose root has no
 * slope, the model is left to run for a while and the search starts again from there. */
#include "engine/model/equilibrium.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/grid.h"
#include "engine/model/grid_equilibrium.h"
#include "engine/model/simulator.h"

#include <math.h>

enum { MOST_ITERATIONS = 80, MOST_HALVINGS = 30, SETTLING_ROUNDS = 14, SETTLING_STEPS = 20000 };

/* With cells, dense matrices are a second resort, and only up to this many states. */
enum { MOST_DENSE_CELL_STATES = 320 };

/* Residuals are measured in the relative change of a variable that would cancel them. */
static const double SOLVED = 1e-13, ACCEPTABLE = 1e-6;
/* The search gives up on a model too large for it after about this many floating-point operations. */
static const double WORK_LIMIT = 4e10;

/* The unknowns z are the states and then the inputs; the residuals are the rates and then the conditions. */
typedef struct Search {
    Arena *arena;
    const Model *model;
    const RestProblem *problem;
    Point *result;
    Error *error;
    Evaluator *evaluator;
    size_t nx, size, rows;
    double *z, *trial, *low, *high, *scale, *step;
    double *residual, *trial_residual, *row_scale, *jacobian;
    double *outputs, *by_states, *by_inputs, *matrix, *right_side, *solution;
    bool *held;
    bool insists_on_regular;
    double work;
    size_t worst_row;
} Search;

static Point point_at(const Search *s, double *z)
{
    return (Point){s->result->time, z, z + s->nx, s->result->parameters};
}

static const Variable *unknown(const Search *s, size_t j)
{
    return j < s->nx ? &s->model->states.items[j] : &s->model->inputs.items[j - s->nx];
}

/* The unknown that a condition fixes, or SIZE_MAX if it is an equation. */
static size_t fixed_by(const Search *s, Symbol symbol)
{
    return symbol.kind == KIND_OUTPUT  ? model_state_of_output(s->model, symbol.index)
           : symbol.kind == KIND_INPUT ? s->nx + symbol.index
                                       : symbol.index;
}

static void find_residual(Search *s, double *z, double *residual)
{
    Point point = point_at(s, z);
    evaluator_rates(s->evaluator, &point, residual);
    if (s->problem->disturbances)
        dense_axpy(s->nx, 1, s->problem->disturbances, residual);
    if (s->rows > s->nx)
        evaluator_outputs(s->evaluator, &point, s->outputs);
    for (size_t c = 0, row = s->nx; c < s->problem->count; c++)
        if (fixed_by(s, s->problem->symbols[c]) == SIZE_MAX)
            residual[row++] = s->outputs[s->problem->symbols[c].index] - s->problem->values[c];
}

static void copy_slopes(Search *s, size_t from_row, size_t to_row)
{
    size_t nu = s->size - s->nx;
    dense_copy(s->nx, s->by_states + from_row * s->nx, s->jacobian + to_row * s->size);
    dense_copy(nu, s->by_inputs + from_row * nu, s->jacobian + to_row * s->size + s->nx);
}

static void linearise(Search *s)
{
    Point point = point_at(s, s->z);
    evaluator_rate_slopes(s->evaluator, &point, s->by_states, s->by_inputs);
    for (size_t i = 0; i < s->nx; i++)
        copy_slopes(s, i, i);
    if (s->rows > s->nx)
        evaluator_output_slopes(s->evaluator, &point, s->by_states, s->by_inputs);
    for (size_t c = 0, row = s->nx; c < s->problem->count; c++)
        if (fixed_by(s, s->problem->symbols[c]) == SIZE_MAX)
            copy_slopes(s, s->problem->symbols[c].index, row++);

    for (size_t j = 0; j < s->size; j++)
        s->scale[j] = fmax(s->scale[j], fabs(s->z[j]));
    for (size_t i = 0; i < s->rows; i++) {
        double *row = s->jacobian + i * s->size;
        for (size_t j = 0; j < s->size; j++)
            row[j] = isfinite(row[j]) ? row[j] * s->scale[j] : 0;
        s->row_scale[i] = dense_max_norm(s->size, row);
        if (s->row_scale[i] == 0)
            s->row_scale[i] = s->residual[i] != 0 ? fabs(s->residual[i]) : 1;
    }
}

/* The sum of the scaled squares, and in `largest` the largest scaled residual. */
static double misfit(Search *s, const double *residual, double *largest)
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
static bool solve_step(Search *s)
{
    size_t columns = 0, at = 0;
    for (size_t j = 0; j < s->size; j++)
        columns += !s->held[j];
    for (size_t i = 0; i < s->rows; i++) {
        s->right_side[i] = -s->residual[i] / s->row_scale[i];
        for (size_t j = 0; j < s->size; j++)
            if (!s->held[j])
                s->matrix[at++] = s->jacobian[i * s->size + j] / s->row_scale[i];
    }
    double work = (double)s->rows * (double)columns * (double)columns;
    s->work += work;
    if (columns != s->rows ||
        linalg_solve(s->arena, columns, s->matrix, 1, s->right_side, s->solution, NULL)) {
        s->work += 10 * work;
        if (s->insists_on_regular || s->work > WORK_LIMIT ||
            linalg_least_squares(s->arena, s->rows, columns, s->matrix, 1, s->right_side, 1e-12, s->solution,
                                 NULL, NULL))
            return false;
    }
    for (size_t j = 0, k = 0; j < s->size; j++)
        s->step[j] = s->held[j] ? 0 : s->solution[k++] * s->scale[j];
    return s->work <= WORK_LIMIT;
}

static bool find_step(Search *s)
{
    for (size_t j = 0; j < s->size; j++)
        s->held[j] = s->low[j] == s->high[j];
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

static bool descend(Search *s, double before)
{
    double length = 1;
    for (size_t halving = 0; halving < MOST_HALVINGS; halving++, length /= 2) {
        for (size_t j = 0; j < s->size; j++) {
            /* A state stops short of its lower bound, where roots and logarithms lose their slope. */
            double low =
                j < s->nx && isfinite(s->low[j]) ? s->low[j] + 0.01 * (s->z[j] - s->low[j]) : s->low[j];
            s->trial[j] = fmin(fmax(s->z[j] + length * s->step[j], low), s->high[j]);
        }
        find_residual(s, s->trial, s->trial_residual);
        if (misfit(s, s->trial_residual, NULL) < before * (1 - 1e-4 * length)) {
            dense_copy(s->size, s->trial, s->z);
            dense_copy(s->rows, s->trial_residual, s->residual);
            return true;
        }
    }
    return false;
}

static bool is_at_rest(Search *s, double tolerance)
{
    double largest = 0;
    linearise(s);
    misfit(s, s->residual, &largest);
    return largest <= tolerance;
}

static bool newton(Search *s)
{
    find_residual(s, s->z, s->residual);
    for (size_t iteration = 0; iteration < MOST_ITERATIONS; iteration++)
        if (is_at_rest(s, SOLVED) || !dense_all_finite(s->rows, s->residual) || !find_step(s) ||
            !descend(s, misfit(s, s->residual, NULL)))
            break;
    return is_at_rest(s, ACCEPTABLE);
}

/* Puts the unknowns back at the point, and fixes those that the conditions name. */
static void restart(Search *s, bool bounded)
{
    const RestProblem *problem = s->problem;
    for (size_t j = 0; j < s->size; j++) {
        bool limited = j >= s->nx && problem->input_min;
        s->low[j] = limited ? problem->input_min[j - s->nx] : unknown(s, j)->min;
        s->high[j] = limited ? problem->input_max[j - s->nx] : unknown(s, j)->max;
        s->z[j] = fmin(fmax(j < s->nx ? s->result->states[j] : s->result->inputs[j - s->nx], s->low[j]),
                       s->high[j]);
        if (!bounded && s->low[j] < s->high[j]) {
            s->low[j] = -INFINITY;
            s->high[j] = INFINITY;
        }
    }
    for (size_t c = 0; c < problem->count; c++) {
        size_t j = fixed_by(s, problem->symbols[c]);
        if (j != SIZE_MAX)
            s->z[j] = s->low[j] = s->high[j] = problem->values[c];
    }
    for (size_t j = 0; j < s->size; j++)
        s->scale[j] = variable_scale(unknown(s, j), s->z[j]);
}

/* Runs the model for ever longer, trying Newton's method after each stretch. */
static bool settle(Search *s, bool inputs_are_fixed)
{
    SimulatorSettings settings = {.ode.step_limit = SETTLING_STEPS / (1 + s->nx / 50), .bounded = true};
    Simulator *simulator = simulator_new(s->arena, s->model, &settings);
    restart(s, true);
    double *running = COPY(s->arena, s->z, s->size);
    Point point = point_at(s, running);
    double stretch = 1e-3;
    for (size_t round = 0; round < SETTLING_ROUNDS && s->work <= WORK_LIMIT; round++, stretch *= 10) {
        point.time = s->result->time;
        if (simulator_advance(simulator, &point, &(Forcing){.disturbances = s->problem->disturbances},
                              point.time + stretch, NULL))
            return false;
        restart(s, true);
        for (size_t i = 0; i < s->nx; i++)
            s->z[i] = fmin(fmax(running[i], s->low[i]), s->high[i]);
        /* A state that grows for ever has a small rate relative to itself, too. */
        find_residual(s, s->z, s->residual);
        s->insists_on_regular = inputs_are_fixed && !is_at_rest(s, 1e-9);
        if (newton(s) && (!s->insists_on_regular || is_at_rest(s, 1e-11)))
            return true;
    }
    return false;
}

/* An input that starts shut often has no effect nearby. */
static bool try_open_inputs(Search *s)
{
    restart(s, true);
    for (size_t j = 0; j < s->size; j++) {
        if (s->low[j] == s->high[j] || (s->z[j] > s->low[j] && s->z[j] != 0 && j < s->nx))
            continue;
        double middle = (s->low[j] + s->high[j]) / 2;
        s->z[j] = isfinite(middle) ? middle : fmin(s->z[j] + 0.5 * s->scale[j], s->high[j]);
    }
    return newton(s);
}

/* A continuum of equilibria that the model never runs into, as with a pendulum upright on a cart. */
static bool try_singular(Search *s)
{
    restart(s, true);
    s->insists_on_regular = false;
    return newton(s) && is_at_rest(s, 1e-11);
}

static Status explain_failure(Search *s, bool inputs_are_fixed)
{
    const char *what = inputs_are_fixed ? "the equilibrium of the initial inputs" : "this equilibrium";
    restart(s, true);
    double *low = COPY(s->arena, s->low, s->size), *high = COPY(s->arena, s->high, s->size);
    restart(s, false);
    s->insists_on_regular = false;
    bool found = newton(s);
    for (size_t j = 0; found && j < s->size; j++)
        if (s->z[j] < low[j] || s->z[j] > high[j])
            return error_set(s->error, STATUS_INFEASIBLE, "%s needs %s = %g, which is %s (%g)", what,
                             unknown(s, j)->name, s->z[j],
                             s->z[j] < low[j] ? "below its min" : "above its max",
                             s->z[j] < low[j] ? low[j] : high[j]);
    if (found && !inputs_are_fixed)
        return STATUS_OK;
    if (s->worst_row >= s->nx)
        return error_set(s->error, STATUS_INFEASIBLE,
                         "no equilibrium was found at which the outputs have these values");
    return error_set(
        s->error, STATUS_INFEASIBLE, "no equilibrium was found %s: the rate of '%s' does not vanish",
        inputs_are_fixed ? "for the initial inputs" : "with these values", unknown(s, s->worst_row)->name);
}

static void allocate(Search *s)
{
    const Model *model = s->model;
    s->evaluator = evaluator_new(s->arena, model);
    s->nx = s->rows = model->states.count;
    s->size = s->nx + model->inputs.count;
    for (size_t c = 0; c < s->problem->count; c++)
        s->rows += fixed_by(s, s->problem->symbols[c]) == SIZE_MAX;
    size_t tallest = s->nx > model->outputs.count ? s->nx : model->outputs.count;
    double **vectors[] = {&s->z,         &s->trial,      &s->low,      &s->high,
                          &s->scale,     &s->step,       &s->residual, &s->trial_residual,
                          &s->row_scale, &s->right_side, &s->solution, &s->outputs};
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        *vectors[i] = dense_new(s->arena, s->size + s->rows + tallest, 1);
    s->jacobian = dense_new(s->arena, s->rows, s->size);
    s->matrix = dense_new(s->arena, s->rows, s->size);
    s->by_states = dense_new(s->arena, tallest, s->nx);
    s->by_inputs = dense_new(s->arena, tallest, model->inputs.count);
    s->held = NEW(s->arena, bool, s->size);
}

static Status search(Arena *arena, void *context)
{
    Search *s = context;
    s->arena = arena;
    if (model_grid(s->model) && s->model->grid->cells > 1) {
        Status status = grid_equilibrium(arena, s->model, s->problem, s->result, s->error);
        if (status == STATUS_OK || s->model->states.count > MOST_DENSE_CELL_STATES)
            return status;
    }
    allocate(s);
    restart(s, true);
    bool inputs_are_fixed = s->problem->count == 0;
    for (size_t j = s->nx; j < s->size; j++)
        inputs_are_fixed &= s->low[j] == s->high[j];

    /* With a singular Jacobian, Newton's method would pick a point that ignores what the model conserves. */
    s->insists_on_regular = inputs_are_fixed;
    bool found = (newton(s) && (!inputs_are_fixed || is_at_rest(s, 1e-11))) ||
                 (!inputs_are_fixed && try_open_inputs(s)) || settle(s, inputs_are_fixed) ||
                 (inputs_are_fixed && try_singular(s));
    Status status = found ? STATUS_OK : explain_failure(s, inputs_are_fixed);
    if (status == STATUS_OK) {
        dense_copy(s->nx, s->z, s->result->states);
        dense_copy(s->size - s->nx, s->z + s->nx, s->result->inputs);
    }
    return status;
}

Status equilibrium_solve(Arena *arena, const Model *model, const RestProblem *problem, Point *point,
                         Error *error)
{
    Search s = {.model = model, .problem = problem, .result = point, .error = error};
    Status status = arena_run_nested(arena, search, &s);
    if (status == STATUS_NO_MEMORY)
        return error_set(error, status, "the model is too large to find its equilibrium");
    return status;
}

Status equilibrium_of_inputs(Arena *arena, const Model *model, Point *point, Error *error)
{
    return equilibrium_solve(
        arena, model, &(RestProblem){.input_min = point->inputs, .input_max = point->inputs}, point, error);
}
