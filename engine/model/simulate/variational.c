/* The derivative is taken of the graph once, in a symbolic direction; each lane of a tape then stands for one
 * unknown. The joint state holds, for each state of the model, its value and then its sensitivity in each
 * lane. Both methods of the integrator get the exact Jacobian of the joint system, so stiff models keep their
 * order. */
#include "engine/model/simulate/variational.h"

#include "engine/graph/derivative.h"
#include "engine/math/dense.h"
#include "engine/math/linalg.h"

/* Sensitivities only steer a search, so their error may be this many times that of their state. */
static const double LOOSENESS = 100;

struct Variational {
    const SensitivityPlan *plan;
    const Model *model;
    size_t states, lanes;
    /* The tapes' fixed variables are the parameters, the inputs, and for each unknown its lanes' direction.
     * Their inputs are the time, the states and the sensitivities. */
    Node *fixed, *inputs;
    size_t fixed_count;
    Tape *rates, *outputs; /* the functions, then their derivatives in the lane's direction */
    Tape *slopes;          /* the entries of `by_states` */
    bool is_prepared, slopes_are_prepared;
    Jacobian by_states; /* of `rates` */
    Ode ode;
    Simulator *simulator;
    Point point; /* its states are the joint state */

    /* For the stiff method: df/dx with its factors, and the entries of `by_states` in each lane. */
    Arena *arena;
    bool banded;
    size_t lower, upper;
    Lu *lu;
    double *matrix, *entries, *column;
};

/* Where the value or, from `states` on, the lane's sensitivity of a state stands in the joint state. */
static size_t joint_index(const Variational *s, size_t variable, size_t lane)
{
    return variable < s->states ? variable * (1 + s->lanes)
                                : (variable - s->states) * (1 + s->lanes) + 1 + lane;
}

/* The variables that move with a lane's unknown, and by how much. */
typedef struct Motion {
    Node *variables, *directions;
    size_t count;
} Motion;

static Motion declare_variables(Arena *arena, Variational *s)
{
    const Model *model = s->model;
    Node *auxiliary = graph_variables(arena, model->graph, KIND_AUXILIARY, s->states + s->lanes);
    Motion motion = {NEW(arena, Node, s->states + s->lanes), NEW(arena, Node, s->states + s->lanes),
                     s->states};
    s->inputs = NEW(arena, Node, 1 + 2 * s->states);
    s->inputs[0] = graph_variable(model->graph, KIND_TIME, 0);
    for (size_t i = 0; i < s->states; i++) {
        motion.variables[i] = s->inputs[1 + i] = model->states.nodes[i];
        motion.directions[i] = s->inputs[1 + s->states + i] = auxiliary[i];
    }
    for (size_t i = 0; i < model->parameters.count; i++)
        APPEND(arena, s->fixed, s->fixed_count, model->parameters.nodes[i]);
    for (size_t j = 0; j < model->inputs.count; j++)
        APPEND(arena, s->fixed, s->fixed_count, model->inputs.nodes[j]);
    for (size_t u = 0; u < s->lanes; u++) {
        size_t parameter = s->plan->parameter_of[u];
        APPEND(arena, s->fixed, s->fixed_count, auxiliary[s->states + u]);
        if (parameter != SIZE_MAX) {
            motion.variables[motion.count] = model->parameters.nodes[parameter];
            motion.directions[motion.count++] = auxiliary[s->states + u];
        }
    }
    return motion;
}

/* The functions, followed by their derivatives along the motion. */
static Node *with_derivatives(Arena *arena, Graph *graph, const Node *functions, size_t count,
                              const Motion *motion)
{
    Node *nodes = NEW(arena, Node, 2 * count), *derivatives = nodes + count;
    for (size_t i = 0; i < count; i++)
        nodes[i] = functions[i];
    Jacobian jacobian = graph_jacobian(arena, graph, functions, count, motion->variables, motion->count);
    for (size_t e = 0; e < jacobian.count; e++)
        derivatives[jacobian.row[e]] =
            graph_add(graph, derivatives[jacobian.row[e]],
                      graph_multiply(graph, jacobian.entries[e], motion->directions[jacobian.column[e]]));
    return nodes;
}

static Tape *compile(Arena *arena, const Variational *s, const Node *outputs, size_t count)
{
    return tape_new(arena, s->model->graph,
                    &(TapePlan){s->fixed, s->fixed_count, s->inputs, 1 + 2 * s->states, outputs, count,
                                s->lanes, .fixed_by_lane = true});
}

static void run_at(const Variational *s, Tape *tape, double t, const double *joint)
{
    size_t stride = tape->stride;
    tape_spread(tape, 0, t);
    double *values = tape->inputs + stride, *directions = values + s->states * stride;
    for (size_t i = 0; i < s->states; i++, joint += 1 + s->lanes, values += stride, directions += stride) {
        for (size_t lane = 0; lane < stride; lane++)
            values[lane] = joint[0];
        for (size_t lane = 0; lane < s->lanes; lane++)
            directions[lane] = joint[1 + lane];
    }
    tape_run(tape);
}

/* A state that a physical bound holds has forgotten the unknowns. */
static bool is_held(const Variational *s, size_t state, const double *joint)
{
    const Variable *variable = &s->model->states.items[state];
    double value = joint[state * (1 + s->lanes)], rate = s->rates->outputs[state * s->rates->stride];
    return (value <= variable->min && rate < 0) || (value >= variable->max && rate > 0);
}

static void find_rates(void *context, double t, const double *joint, double *rates)
{
    const Variational *s = context;
    Tape *tape = s->rates;
    run_at(s, tape, simulator_force(s->simulator, t), joint);
    bool any_held = false;
    for (size_t i = 0; s->ode.min && i < s->states; i++) {
        if (is_held(s, i, joint)) {
            dense_fill(s->lanes, 0, tape->inputs + (1 + s->states + i) * tape->stride);
            any_held = true;
        }
    }
    if (any_held)
        tape_run(tape);
    for (size_t i = 0; i < s->states; i++, rates += 1 + s->lanes) {
        const double *derivatives = tape->outputs + (s->states + i) * tape->stride;
        bool held = any_held && is_held(s, i, joint);
        rates[0] = tape->outputs[i * tape->stride];
        for (size_t lane = 0; lane < s->lanes; lane++)
            rates[1 + lane] = held ? 0 : derivatives[lane];
    }
}

/* The joint Jacobian is block triangular with df/dx all along its diagonal, so only that is factored. */
static bool factor(void *context, double t, const double *joint, const bool *held, double shift)
{
    Variational *s = context;
    size_t width = s->banded ? s->lower + 1 + s->upper : s->states;
    if (!s->lu) {
        s->lu =
            s->banded ? lu_new_banded(s->arena, s->states, s->lower, s->upper) : lu_new(s->arena, s->states);
        s->matrix = dense_new(s->arena, s->states, width);
    }
    if (!s->slopes_are_prepared)
        tape_prepare(s->slopes);
    s->slopes_are_prepared = true;
    run_at(s, s->slopes, simulator_force(s->simulator, t), joint);
    dense_fill(s->states * width, 0, s->matrix);
    for (size_t e = 0; e < s->by_states.count; e++) {
        size_t row = s->by_states.row[e], column = s->by_states.column[e];
        bool idle = held[joint_index(s, row % s->states, 0)];
        for (size_t lane = 0; lane < s->lanes; lane++) {
            double slope = s->slopes->outputs[e * s->slopes->stride + lane];
            s->entries[e * s->lanes + lane] = isfinite(slope) && !idle ? slope : 0;
        }
        if (row < s->states)
            s->matrix[row * width + (s->banded ? s->lower + column - row : column)] =
                s->entries[e * s->lanes];
    }
    return lu_factor_shifted(s->lu, shift, s->matrix) == STATUS_OK;
}

static void solve_block(const Variational *s, double *first)
{
    for (size_t i = 0; i < s->states; i++)
        s->column[i] = first[i * (1 + s->lanes)];
    lu_solve(s->lu, s->column);
    for (size_t i = 0; i < s->states; i++)
        first[i * (1 + s->lanes)] = s->column[i];
}

static void solve(void *context, double *joint)
{
    const Variational *s = context;
    solve_block(s, joint);
    for (size_t e = 0; e < s->by_states.count; e++)
        if (s->by_states.row[e] >= s->states)
            dense_axpy(s->lanes, joint[joint_index(s, s->by_states.column[e], 0)], s->entries + e * s->lanes,
                       joint + joint_index(s, s->by_states.row[e], 0));
    for (size_t lane = 0; lane < s->lanes; lane++)
        solve_block(s, joint + 1 + lane);
}

static void measure_band(Variational *s)
{
    for (size_t e = 0; e < s->by_states.count && s->by_states.row[e] < s->states; e++) {
        size_t row = s->by_states.row[e], column = s->by_states.column[e];
        if (row > column + s->lower)
            s->lower = row - column;
        if (column > row + s->upper)
            s->upper = column - row;
    }
    s->banded = 2 * (s->lower + 1 + s->upper) < s->states;
}

static void prepare_stiff(Variational *s)
{
    measure_band(s);
    s->entries = dense_new(s->arena, s->by_states.count, s->lanes);
    s->column = dense_new(s->arena, s->states, 1);
    s->ode.factor = factor;
    s->ode.solve = solve;
}

static void describe_ode(Arena *arena, Variational *s, const double *state_sizes)
{
    size_t block = 1 + s->lanes, size = s->states * block;
    Ode *ode = &s->ode;
    *ode = (Ode){.size = size, .context = s, .rate = find_rates};
    prepare_stiff(s);
    double *min = dense_new(arena, size, 1), *max = dense_new(arena, size, 1),
           *least = dense_new(arena, size, 1);
    dense_fill(size, -INFINITY, min);
    dense_fill(size, INFINITY, max);
    for (size_t i = 0; i < s->states; i++) {
        min[i * block] = s->model->states.items[i].min;
        max[i * block] = s->model->states.items[i].max;
        if (isfinite(min[i * block]) || isfinite(max[i * block])) {
            ode->min = min;
            ode->max = max;
        }
        least[i * block] = state_sizes[i] / LOOSENESS;
        dense_fill(s->lanes, LOOSENESS * state_sizes[i], least + i * block + 1);
    }
    ode->least_sizes = least;
}

Variational *variational_new(Arena *arena, const SensitivityPlan *plan)
{
    const Model *model = plan->model;
    Graph *graph = model->graph;
    Variational *s = NEW(arena, Variational, 1);
    *s = (Variational){
        .plan = plan, .model = model, .states = model->states.count, .lanes = plan->count, .arena = arena};
    Motion motion = declare_variables(arena, s);
    Node *outputs = NEW(arena, Node, plan->output_count);
    for (size_t k = 0; k < plan->output_count; k++)
        outputs[k] = model->outputs.nodes[plan->outputs[k]];
    const Node *rates = with_derivatives(arena, graph, model->rates, s->states, &motion);
    s->by_states = graph_jacobian(arena, graph, rates, 2 * s->states, s->inputs + 1, s->states);
    s->rates = compile(arena, s, rates, 2 * s->states);
    s->outputs = compile(arena, s, with_derivatives(arena, graph, outputs, plan->output_count, &motion),
                         2 * plan->output_count);
    s->slopes = compile(arena, s, s->by_states.entries, s->by_states.count);
    describe_ode(arena, s, plan->state_sizes);
    s->simulator = simulator_new_for(arena, model, &plan->settings, &s->ode);
    s->point.states = dense_new(arena, s->ode.size, 1);
    return s;
}

/* Sets `count` lanes of a fixed variable, from `first` on; SIZE_MAX stands for all. */
static void hold(Variational *s, size_t variable, size_t first, size_t count, double value)
{
    Tape *tapes[] = {s->rates, s->outputs, s->slopes};
    for (size_t k = 0; k < COUNT_OF(tapes); k++) {
        size_t stride = tapes[k]->stride;
        dense_fill(count < stride ? count : stride, value, tapes[k]->fixed + variable * stride + first);
    }
    s->is_prepared = s->slopes_are_prepared = false;
}

void variational_set(Variational *s, Symbol symbol, double value)
{
    hold(s, symbol.index + (symbol.kind == KIND_INPUT ? s->model->parameters.count : 0), 0, SIZE_MAX, value);
}

void variational_start(Variational *s, const Point *start, const Directions *directions)
{
    size_t np = s->model->parameters.count, nu = s->model->inputs.count;
    for (size_t k = 0; k < np + nu; k++)
        hold(s, k, 0, SIZE_MAX, k < np ? start->parameters[k] : start->inputs[k - np]);
    for (size_t u = 0; u < s->lanes; u++)
        hold(s, np + nu + u, u, 1, directions->parameters[u]);
    for (size_t i = 0; i < s->states; i++) {
        double *block = s->point.states + joint_index(s, i, 0);
        block[0] = start->states[i];
        dense_copy(s->lanes, directions->states + i * s->lanes, block + 1);
    }
    s->point.time = start->time;
    simulator_reset(s->simulator);
}

static void prepare(Variational *s)
{
    if (s->is_prepared)
        return;
    tape_prepare(s->rates);
    tape_prepare(s->outputs);
    s->is_prepared = true;
}

bool variational_advance(Variational *s, double end)
{
    bool moves = s->point.time < end;
    prepare(s);
    if (simulator_advance(s->simulator, &s->point, NULL, end, NULL))
        return false;
    for (size_t i = 0; moves && s->ode.min && i < s->states; i++) {
        size_t index = joint_index(s, i, 0);
        if (s->point.states[index] <= s->ode.min[index] || s->point.states[index] >= s->ode.max[index])
            dense_fill(s->lanes, 0, s->point.states + index + 1);
    }
    return true;
}

void variational_observe(Variational *s)
{
    prepare(s);
    run_at(s, s->outputs, s->point.time, s->point.states);
}

double variational_output(const Variational *s, size_t index, double *slopes)
{
    const double *values = s->outputs->outputs + index * s->outputs->stride;
    dense_copy(s->lanes, values + s->plan->output_count * s->outputs->stride, slopes);
    return values[0];
}

const Simulator *variational_simulator(const Variational *s)
{
    return s->simulator;
}
