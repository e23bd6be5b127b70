/* Pseudo-transient continuation: implicit Euler steps that grow until they are Newton's. They keep what the
 * model conserves, as in a rod with closed ends. Conditions are met by Gauss-Newton steps on the inputs, with
 * the states at rest after each. */
#include "engine/model/equilibrium/pseudo_transient.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/cell_solver.h"
#include "engine/model/evaluator.h"

#include <math.h>

enum { MOST_STEPS = 2000, MOST_ITERATIONS = 40, MOST_HALVINGS = 12 };

/* Of a rate, relative to the terms that make it up: little more than rounding. */
static const double AT_REST = 2e-15;
/* Of a step or a condition, relative to the variable. */
static const double ACCEPTABLE = 1e-6, SOLVED = 1e-10, INPUT_NUDGE = 1e-5;
/* The search gives up after about this many floating-point operations. */
static const double WORK_LIMIT = 1e10, WORK_PER_STATE = 300;

typedef struct Search {
    Arena *arena;
    const Model *model;
    const EquilibriumProblem *problem;
    Evaluator *evaluator;
    CellSolver *solver;
    size_t size;
    Point point, trial;
    double *rates, *trial_rates, *step, *correction, *scales, *row_sizes, *outputs;
    double shift; /* 1 / the time step; 0 before the first */
    double work;
    size_t worst;
} Search;

static void find_rates(const Search *s, const Point *point, double *rates)
{
    evaluator_rates(s->evaluator, point, rates);
    if (s->problem->disturbances)
        dense_axpy(s->size, 1, s->problem->disturbances, rates);
}

/* A state's scale is the largest value that it, or any cell of its field, has had. */
static void widen_scales(const Search *s, const double *states)
{
    const Grid *grid = s->model->grid;
    for (size_t i = 0; i < grid->lumped; i++)
        s->scales[i] = fmax(s->scales[i], fabs(states[i]));
    for (size_t first = grid->lumped; first < grid->lumped + grid->field_count; first++) {
        double scale = s->scales[first];
        for (size_t i = first; i < s->size; i += grid->field_count)
            scale = fabs(states[i]) > scale ? fabs(states[i]) : scale;
        for (size_t i = first; i < s->size; i += grid->field_count)
            s->scales[i] = scale;
    }
}

/* The largest of |values| / sizes, where 0/0 is 0. */
static double largest_share(Search *s, const double *values, const double *sizes)
{
    double largest = 0;
    for (size_t i = 0; i < s->size; i++) {
        double share = values[i] == 0 ? 0 : isfinite(values[i]) ? fabs(values[i]) / sizes[i] : INFINITY;
        if (share > largest) {
            largest = share;
            s->worst = i;
        }
    }
    return largest;
}

/* Makes the trial point. Returns its error beyond linearity as a share of the step, whose size it sets. */
static double try_step(Search *s, double *step_size)
{
    s->work += cell_solver_work(s->solver) + WORK_PER_STATE * (double)s->size;
    if (!cell_solver_factor(s->solver, s->shift))
        return INFINITY;
    dense_copy(s->size, s->rates, s->step);
    cell_solver_solve(s->solver, s->step);
    const Variable *states = s->model->states.items;
    for (size_t i = 0; i < s->size; i++) {
        double value = s->point.states[i] + s->step[i];
        s->trial.states[i] = value < states[i].min   ? states[i].min
                             : value > states[i].max ? states[i].max
                                                     : value;
    }
    find_rates(s, &s->trial, s->trial_rates);
    if (!dense_all_finite(s->size, s->trial_rates) || !dense_all_finite(s->size, s->step))
        return INFINITY;
    for (size_t i = 0; i < s->size; i++)
        s->correction[i] = s->trial_rates[i] - s->shift * s->step[i];
    cell_solver_solve(s->solver, s->correction);
    /* A field that is still 0, such as a product, takes its scale from the step. */
    double *kept = s->row_sizes;
    dense_copy(s->size, s->scales, kept);
    widen_scales(s, s->trial.states);
    for (size_t i = 0; i < s->size; i++)
        s->scales[i] = s->scales[i] > 0 ? s->scales[i] : INFINITY;
    *step_size = largest_share(s, s->step, s->scales);
    double error = largest_share(s, s->correction, s->scales);
    dense_copy(s->size, kept, s->scales);
    return *step_size <= ACCEPTABLE && error <= ACCEPTABLE ? 0 : error / *step_size;
}

static double first_shift(Search *s)
{
    for (size_t i = 0; i < s->size; i++)
        s->step[i] = 1;
    cell_solver_linearise(s->solver, &s->point, NULL, s->step, s->row_sizes);
    double fastest = dense_max_norm(s->size, s->row_sizes);
    return fastest > 0 ? fastest / (double)s->model->grid->cells : 1;
}

static bool come_to_rest(Search *s)
{
    find_rates(s, &s->point, s->rates);
    widen_scales(s, s->point.states);
    s->shift = s->shift > 0 ? s->shift * 1e3 : first_shift(s);
    for (size_t steps = 0; steps < MOST_STEPS && s->work <= WORK_LIMIT; steps++) {
        cell_solver_linearise(s->solver, &s->point, NULL, s->scales, s->row_sizes);
        bool is_equilibrium = largest_share(s, s->rates, s->row_sizes) <= AT_REST;
        size_t worst = s->worst;
        double step_size = INFINITY, error = try_step(s, &step_size);
        s->worst = worst;
        if (error <= 0.5) {
            dense_copy(s->size, s->trial.states, s->point.states);
            dense_copy(s->size, s->trial_rates, s->rates);
            widen_scales(s, s->point.states);
        }
        /* A state that grows for ever has a small rate relative to itself too, but takes long steps. */
        if (is_equilibrium && error <= 0.5 && step_size <= ACCEPTABLE)
            return true;
        s->shift *= error > 0.5 ? 4 : error > 0.2 ? 1 : error > 0.05 ? 0.4 : 0.1;
        if (!isnormal(s->shift))
            break;
    }
    return false;
}

/* The conditions' part of the search. */
typedef struct Aim {
    size_t rows, inputs;
    double *low, *high, *scales;
    double *misses, *nudged, *row_scales, *slopes, *step;
    double *kept_states, *kept_inputs;
} Aim;

static bool find_misses(Search *s, double *misses)
{
    if (!come_to_rest(s))
        return false;
    evaluator_outputs(s->evaluator, &s->point, s->outputs);
    for (size_t c = 0; c < s->problem->count; c++) {
        Symbol symbol = s->problem->symbols[c];
        const double *values = symbol.kind == KIND_OUTPUT  ? s->outputs
                               : symbol.kind == KIND_INPUT ? s->point.inputs
                                                           : s->point.states;
        misses[c] = s->problem->values[c] - values[symbol.index];
    }
    return dense_all_finite(s->problem->count, misses);
}

static void go_back(Search *s, const Aim *aim)
{
    dense_copy(s->size, aim->kept_states, s->point.states);
    dense_copy(aim->inputs, aim->kept_inputs, s->point.inputs);
}

static bool find_slopes(Search *s, const Aim *aim)
{
    dense_copy(s->size, s->point.states, aim->kept_states);
    dense_copy(aim->inputs, s->point.inputs, aim->kept_inputs);
    for (size_t j = 0; j < aim->inputs; j++) {
        if (aim->low[j] == aim->high[j])
            continue;
        double nudge =
            s->point.inputs[j] + INPUT_NUDGE * aim->scales[j] > aim->high[j] ? -INPUT_NUDGE : INPUT_NUDGE;
        s->point.inputs[j] += nudge * aim->scales[j];
        if (!find_misses(s, aim->nudged))
            return false;
        for (size_t c = 0; c < aim->rows; c++)
            aim->slopes[c * aim->inputs + j] = (aim->misses[c] - aim->nudged[c]) / nudge;
        go_back(s, aim);
    }
    for (size_t c = 0; c < aim->rows; c++) {
        double *row = aim->slopes + c * aim->inputs;
        double scale = fmax(fabs(s->problem->values[c]), dense_max_norm(aim->inputs, row));
        aim->row_scales[c] = scale > 0 ? scale : 1;
        dense_scale(aim->inputs, 1 / aim->row_scales[c], row);
    }
    return true;
}

static double scaled_miss(const Aim *aim, const double *misses)
{
    double sum = 0;
    for (size_t c = 0; c < aim->rows; c++)
        sum = hypot(sum, misses[c] / aim->row_scales[c]);
    return sum;
}

/* The shortest step, without the inputs that it would push through a bound. */
static bool find_input_step(const Search *s, const Aim *aim)
{
    for (size_t c = 0; c < aim->rows; c++)
        aim->nudged[c] = aim->misses[c] / aim->row_scales[c];
    for (size_t round = 0, blocked = 1; blocked && round <= aim->inputs; round++) {
        if (linalg_least_squares(s->arena, aim->rows, aim->inputs, aim->slopes, 1, aim->nudged, 1e-7,
                                 aim->step, NULL, NULL))
            return false;
        blocked = 0;
        for (size_t j = 0; j < aim->inputs; j++) {
            double value = s->point.inputs[j];
            bool outwards =
                (aim->step[j] < 0 && value <= aim->low[j]) || (aim->step[j] > 0 && value >= aim->high[j]);
            for (size_t c = 0; outwards && c < aim->rows; c++)
                aim->slopes[c * aim->inputs + j] = 0;
            blocked += outwards;
        }
    }
    return true;
}

static bool descend(Search *s, const Aim *aim)
{
    double length = 1;
    for (size_t halving = 0; halving < MOST_HALVINGS; halving++, length /= 2) {
        for (size_t j = 0; j < aim->inputs; j++)
            s->point.inputs[j] = fmin(
                fmax(s->point.inputs[j] + length * aim->step[j] * aim->scales[j], aim->low[j]), aim->high[j]);
        if (find_misses(s, aim->nudged) &&
            scaled_miss(aim, aim->nudged) < 0.999 * scaled_miss(aim, aim->misses)) {
            dense_copy(aim->rows, aim->nudged, aim->misses);
            return true;
        }
        go_back(s, aim);
    }
    return false;
}

static Aim aim_new(Search *s)
{
    const EquilibriumProblem *problem = s->problem;
    Aim aim = {.rows = problem->count, .inputs = s->model->inputs.count};
    double **vectors[] = {&aim.low,    &aim.high,       &aim.scales, &aim.misses,
                          &aim.nudged, &aim.row_scales, &aim.step,   &aim.kept_inputs};
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        *vectors[i] = dense_new(s->arena, aim.rows + aim.inputs, 1);
    aim.slopes = dense_new(s->arena, aim.rows, aim.inputs);
    aim.kept_states = dense_new(s->arena, s->size, 1);
    for (size_t j = 0; j < aim.inputs; j++) {
        const Variable *input = &s->model->inputs.items[j];
        aim.low[j] = problem->input_min ? problem->input_min[j] : input->min;
        aim.high[j] = problem->input_max ? problem->input_max[j] : input->max;
        for (size_t c = 0; c < aim.rows; c++)
            if (problem->symbols[c].kind == KIND_INPUT && problem->symbols[c].index == j)
                aim.low[j] = aim.high[j] = problem->values[c];
        s->point.inputs[j] = fmin(fmax(s->point.inputs[j], aim.low[j]), aim.high[j]);
        aim.scales[j] = variable_scale(input, s->point.inputs[j]);
    }
    return aim;
}

/* A flow that starts shut has no effect nearby, so a second search starts from the middle of each range. */
static bool open_inputs(Search *s, const Aim *aim)
{
    bool moved = false;
    for (size_t j = 0; j < aim->inputs; j++) {
        double middle = (aim->low[j] + aim->high[j]) / 2, *input = &s->point.inputs[j], before = *input;
        *input = isfinite(middle) ? middle : fmin(*input + 0.5 * aim->scales[j], aim->high[j]);
        moved |= *input != before;
    }
    return moved;
}

static Status search(Search *s, Aim *aim, Error *error)
{
    if (!find_misses(s, aim->misses))
        return error_set(
            error, STATUS_INFEASIBLE,
            "no equilibrium was found for the initial inputs: the rate of '%s' does not vanish%s",
            s->model->states.items[s->worst].name,
            s->work > WORK_LIMIT ? " in the time allowed; try fewer cells" : "");
    if (dense_max_norm(aim->rows, aim->misses) == 0)
        return STATUS_OK;
    dense_fill(aim->rows, 1, aim->row_scales);
    for (size_t iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        if (!find_slopes(s, aim)) {
            go_back(s, aim);
            break;
        }
        if (scaled_miss(aim, aim->misses) <= SOLVED || !find_input_step(s, aim) || !descend(s, aim))
            break;
    }
    if (scaled_miss(aim, aim->misses) <= ACCEPTABLE)
        return STATUS_OK;
    return error_set(error, STATUS_INFEASIBLE,
                     "no equilibrium was found with these values and the inputs within their bounds");
}

Status pseudo_transient_solve(Arena *arena, const Model *model, const EquilibriumProblem *problem,
                              Point *point, Error *error)
{
    Search s = {arena, model, problem, evaluator_new(arena, model), .size = model->states.count};
    s.solver = cell_solver_new(arena, model, evaluator_cells(s.evaluator));
    s.point = s.trial = point_copy(arena, model, point);
    double **vectors[] = {&s.trial.states, &s.rates,  &s.trial_rates, &s.step,
                          &s.correction,   &s.scales, &s.row_sizes};
    for (size_t i = 0; i < COUNT_OF(vectors); i++)
        *vectors[i] = dense_new(arena, s.size, 1);
    s.outputs = dense_new(arena, model->outputs.count, 1);
    Aim aim = aim_new(&s);
    Status status = search(&s, &aim, error);
    if (status && aim.rows && open_inputs(&s, &aim) && !search(&s, &aim, NULL))
        status = STATUS_OK;
    if (status == STATUS_OK) {
        dense_copy(s.size, s.point.states, point->states);
        dense_copy(model->inputs.count, s.point.inputs, point->inputs);
    }
    return status;
}
