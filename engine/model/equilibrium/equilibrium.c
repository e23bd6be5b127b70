/* Where to start Newton's method. If it stalls, as it does at an empty tank whose root has no slope, the
 * model is left to run for a while, or the conditions are approached from another equilibrium. */
#include "engine/model/equilibrium/equilibrium.h"

#include "engine/math/dense.h"
#include "engine/model/equilibrium/newton_search.h"
#include "engine/model/equilibrium/pseudo_transient.h"
#include "engine/model/grid.h"
#include "engine/model/simulate/simulator.h"

#include <math.h>

enum { SETTLING_ROUNDS = 14, SETTLING_STEPS = 20000, MOST_STRIDES = 40, MOST_STATES_TO_WALK = 30 };

/* As shares of a state's size, over one round of settling. */
static const double MOVED = 1e-3, AT_REST = 1e-6;

/* With cells, dense matrices are a second resort, and only up to this many states. */
enum { MOST_DENSE_CELL_STATES = 320 };

/* A level under a root seldom means to be negative, and no slope would lead back from there. So the first
 * attempt gives those that start above 0 a floor, even if the model has none. */
static bool try_above_floors(NewtonSearch *s)
{
    Graph *graph = s->model->graph;
    size_t length = 0, count = 0;
    const Node *order = graph_walk(graph, s->model->rates, s->nx, &length);
    Node *radicands = NULL;
    for (size_t i = 0; i < length; i++)
        if (graph_node(graph, order[i]).operation == OP_SQRT)
            APPEND(s->arena, radicands, count, graph_node(graph, order[i]).operands[0]);
    graph_walk(graph, radicands, count, &length);
    bool any = false;
    for (size_t i = 0; i < s->nx; i++) {
        if (isfinite(s->low[i]) || s->z[i] <= 0 ||
            graph_walk_position(graph, s->model->states.nodes[i]) == SIZE_MAX)
            continue;
        s->low[i] = 0;
        any = true;
    }
    if (any && newton_iterate(s) && newton_is_reached(s, 1e-11))
        return true;
    newton_restart(s, true);
    return false;
}

/* The largest difference of a state, as a share of its size. */
static double distance(const NewtonSearch *s, const double *a, const double *b)
{
    double largest = 0;
    for (size_t i = 0; i < s->nx; i++)
        largest = fmax(largest, fabs(a[i] - b[i]) / fmax(s->scale[i], fabs(b[i])));
    return largest;
}

/* If the conditions fix every state, no other start for the states can help. */
static bool has_free_state(NewtonSearch *s)
{
    newton_restart(s, true);
    for (size_t i = 0; i < s->nx; i++)
        if (s->low[i] < s->high[i])
            return true;
    return false;
}

/* Runs the model for ever longer, trying Newton's method after each stretch. */
static bool settle(NewtonSearch *s, bool inputs_are_fixed)
{
    SimulatorSettings settings = {.ode.step_limit = SETTLING_STEPS / (1 + s->nx / 50), .bounded = true};
    Model *in_one_mode = COPY(s->arena, s->model, 1);
    in_one_mode->event_count = 0;
    Simulator *simulator = simulator_new(s->arena, in_one_mode, &settings);
    newton_restart(s, true);
    double *running = COPY(s->arena, s->z, s->size);
    Point point = newton_point(s, running);
    double stretch = 1e-3, *before = NEW(s->arena, double, s->nx);
    bool has_moved = false;
    for (size_t round = 0; round < SETTLING_ROUNDS && s->work <= NEWTON_WORK_LIMIT; round++, stretch *= 10) {
        point.time = s->result->time;
        dense_copy(s->nx, running, before);
        if (simulator_advance(simulator, &point, &(Forcing){.disturbances = s->problem->disturbances},
                              point.time + stretch, NULL))
            return false;
        newton_restart(s, true);
        /* With free inputs, a start that has hardly moved would fail as the last one did. */
        double moved = distance(s, before, running);
        if (!inputs_are_fixed && has_moved && moved < AT_REST)
            return false;
        has_moved |= moved > MOVED;
        for (size_t i = 0; i < s->nx; i++)
            s->z[i] = fmin(fmax(running[i], s->low[i]), s->high[i]);
        /* A state that grows for ever has a small rate relative to itself, too. */
        newton_residual(s, s->z, s->residual);
        s->insists_on_regular = inputs_are_fixed && !newton_is_reached(s, 1e-9);
        if (newton_iterate(s) && (!s->insists_on_regular || newton_is_reached(s, 1e-11)))
            return true;
    }
    return false;
}

/* An input that starts shut often has no effect nearby. */
static bool try_open_inputs(NewtonSearch *s)
{
    newton_restart(s, true);
    for (size_t j = 0; j < s->size; j++) {
        if (s->low[j] == s->high[j] || (s->z[j] > s->low[j] && s->z[j] != 0 && j < s->nx))
            continue;
        double middle = (s->low[j] + s->high[j]) / 2;
        s->z[j] = isfinite(middle) ? middle : fmin(s->z[j] + 0.5 * s->scale[j], s->high[j]);
    }
    return newton_iterate(s);
}

/* A continuum of equilibria that the model never runs into, as with a pendulum upright on a cart. */
static bool try_singular(NewtonSearch *s)
{
    newton_restart(s, true);
    s->insists_on_regular = false;
    return newton_iterate(s) && newton_is_reached(s, 1e-11);
}

/* Leaves in `point` the model at rest with each free input at this share of its range. */
static bool rest_at_share(NewtonSearch *s, double share, Point *point)
{
    newton_restart(s, true);
    dense_copy(s->nx, s->result->states, point->states);
    for (size_t j = s->nx; j < s->size; j++) {
        double range = s->high[j] - s->low[j];
        point->inputs[j - s->nx] =
            isfinite(range) ? s->low[j] + share * range : fmin(s->z[j] + share * s->scale[j], s->high[j]);
    }
    EquilibriumProblem held = {
        .input_min = point->inputs, .input_max = point->inputs, .disturbances = s->problem->disturbances};
    return equilibrium_solve(s->arena, s->model, &held, point, NULL) == STATUS_OK;
}

/* Moves the conditions from the values that they have at an equilibrium to those asked for, in strides short
 * enough for Newton's method. */
static bool walk_from(NewtonSearch *s, Point *point)
{
    const EquilibriumProblem *goal = s->problem;
    double *first = NEW(s->arena, double, goal->count), *values = NEW(s->arena, double, goal->count);
    for (size_t c = 0; c < goal->count; c++) {
        Symbol symbol = goal->symbols[c];
        first[c] =
            model_evaluate(s->model, model_variables(s->model, symbol.kind)->nodes[symbol.index], point);
    }
    EquilibriumProblem partial = *goal;
    partial.values = values;
    NewtonSearch walker = *s;
    walker.problem = &partial;
    walker.result = point;
    walker.insists_on_regular = false;
    double left = 1, stride = 0.5;
    for (size_t count = 0; count < MOST_STRIDES && left > 0; count++) {
        double next = fmax(left - stride, 0);
        for (size_t c = 0; c < goal->count; c++)
            values[c] = goal->values[c] + next * (first[c] - goal->values[c]);
        newton_restart(&walker, true);
        if (!newton_iterate(&walker)) {
            stride = (left - next) / 4;
            continue;
        }
        dense_copy(s->nx, walker.z, point->states);
        dense_copy(s->size - s->nx, walker.z + s->nx, point->inputs);
        left = next;
        stride *= 2;
    }
    return left == 0;
}

/* Setting the conditions at a stroke can leave no slope to follow: a lower tank put above the one that feeds
 * it, or a pump in its dead zone. */
static bool try_continuation(NewtonSearch *s)
{
    static const double shares[] = {0.5, 0.95, 0.05};
    if (s->problem->count == 0 || s->nx > MOST_STATES_TO_WALK)
        return false;
    Point point = point_copy(s->arena, s->model, s->result);
    for (size_t k = 0; k < COUNT_OF(shares); k++)
        if (rest_at_share(s, shares[k], &point) && walk_from(s, &point))
            return true;
    return false;
}

static Status explain_failure(NewtonSearch *s, bool inputs_are_fixed)
{
    const char *what = inputs_are_fixed ? "the equilibrium of the initial inputs" : "this equilibrium";
    newton_restart(s, true);
    double *low = COPY(s->arena, s->low, s->size), *high = COPY(s->arena, s->high, s->size);
    newton_restart(s, false);
    s->insists_on_regular = false;
    bool found = newton_iterate(s);
    for (size_t j = 0; found && j < s->size; j++)
        if (s->z[j] < low[j] || s->z[j] > high[j])
            return error_set(s->error, STATUS_INFEASIBLE, "%s needs %s = %g, which is %s (%g)", what,
                             newton_unknown(s, j)->name, s->z[j],
                             s->z[j] < low[j] ? "below its min" : "above its max",
                             s->z[j] < low[j] ? low[j] : high[j]);
    if (found && !inputs_are_fixed)
        return STATUS_OK;
    if (s->worst_row >= s->nx)
        return error_set(s->error, STATUS_INFEASIBLE,
                         "no equilibrium was found at which the outputs have these values");
    return error_set(s->error, STATUS_INFEASIBLE,
                     "no equilibrium was found %s: the rate of '%s' does not vanish",
                     inputs_are_fixed ? "for the initial inputs" : "with these values",
                     newton_unknown(s, s->worst_row)->name);
}

static Status search(Arena *arena, void *context)
{
    NewtonSearch *s = context;
    s->arena = arena;
    if (model_grid(s->model) && s->model->grid->cells > 1) {
        Status status = pseudo_transient_solve(arena, s->model, s->problem, s->result, s->error);
        if (status == STATUS_OK || s->model->states.count > MOST_DENSE_CELL_STATES)
            return status;
    }
    newton_allocate(s);
    newton_restart(s, true);
    bool inputs_are_fixed = s->problem->count == 0;
    for (size_t j = s->nx; j < s->size; j++)
        inputs_are_fixed &= s->low[j] == s->high[j];

    /* With a singular Jacobian, Newton's method would pick a point that ignores what the model conserves. */
    s->insists_on_regular = inputs_are_fixed;
    bool found = try_above_floors(s) ||
                 (newton_iterate(s) && (!inputs_are_fixed || newton_is_reached(s, 1e-11))) ||
                 (!inputs_are_fixed && try_open_inputs(s));
    if (!found && !s->is_brief)
        found = (has_free_state(s) && settle(s, inputs_are_fixed)) ||
                (inputs_are_fixed ? try_singular(s) : try_continuation(s));
    Status status = found ? STATUS_OK : explain_failure(s, inputs_are_fixed);
    if (status == STATUS_OK) {
        dense_copy(s->nx, s->z, s->result->states);
        dense_copy(s->size - s->nx, s->z + s->nx, s->result->inputs);
    }
    return status;
}

static Status solve(Arena *arena, NewtonSearch s)
{
    Status status = arena_run_nested(arena, search, &s);
    if (status == STATUS_NO_MEMORY)
        return error_set(s.error, status, "the model is too large to find its equilibrium");
    return status;
}

Status equilibrium_solve(Arena *arena, const Model *model, const EquilibriumProblem *problem, Point *point,
                         Error *error)
{
    return solve(arena, (NewtonSearch){.model = model, .problem = problem, .result = point, .error = error});
}

Status equilibrium_solve_briefly(Arena *arena, const Model *model, const EquilibriumProblem *problem,
                                 Point *point, Error *error)
{
    return solve(arena,
                 (NewtonSearch){
                     .model = model, .problem = problem, .result = point, .error = error, .is_brief = true});
}

Status equilibrium_of_inputs(Arena *arena, const Model *model, Point *point, Error *error)
{
    return equilibrium_solve(arena, model,
                             &(EquilibriumProblem){.input_min = point->inputs, .input_max = point->inputs},
                             point, error);
}
