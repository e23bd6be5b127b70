#include "engine/graph/derivative.h"
#include "engine/math/dense.h"
#include "engine/model/simulate/switches.h"
#include "engine/study/identify/record.h"
#include "engine/study/identify/sensitivity_private.h"

#include <float.h>

/* Sensitivities only steer the search, so their error may be this many times that of their state. */
static const double LOOSENESS = 100;
/* How far the lanes' models are moved when differences are taken, in typical sizes. */
static const double DIFFERENCE = 1e-4;

bool sensitivity_misses_jumps(const Problem *problem)
{
    const Model *model = problem->model;
    size_t count = 0;
    const Node *nodes = graph_walk(model->graph, model->rates, model->states.count, &count);
    for (size_t i = 0; i < count; i++) {
        NodeInfo info = graph_node(model->graph, nodes[i]);
        if (operation_jumps(info.operation) && info.kinds & (KIND_STATE | KIND_PARAMETER))
            return true;
    }
    return false;
}

/* The variables that move with a lane's unknown, and by how much. */
typedef struct Motion {
    Node *variables, *directions;
    size_t count;
} Motion;

static Motion declare_variables(Arena *arena, Sensitivity *s)
{
    const Model *model = s->problem->model;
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
        Symbol symbol = s->problem->unknowns.items[u].symbol;
        APPEND(arena, s->fixed, s->fixed_count, auxiliary[s->states + u]);
        if (symbol.kind == KIND_PARAMETER) {
            motion.variables[motion.count] = model->parameters.nodes[symbol.index];
            motion.directions[motion.count++] = auxiliary[s->states + u];
        }
    }
    return motion;
}

/* The functions, followed by their derivatives along the motion. */
static Node *with_derivatives(Arena *arena, Graph *graph, const Node *functions, size_t count,
                              const Motion *motion, bool by_differences)
{
    Node *nodes = NEW(arena, Node, 2 * count), *derivatives = nodes + count;
    for (size_t i = 0; i < count; i++)
        nodes[i] = functions[i];
    if (by_differences) {
        Node *moved = NEW(arena, Node, motion->count);
        for (size_t k = 0; k < motion->count; k++)
            moved[k] =
                graph_add(graph, motion->variables[k], graph_scale(graph, DIFFERENCE, motion->directions[k]));
        graph_substitute(graph, functions, count, motion->variables, moved, motion->count, derivatives);
        for (size_t i = 0; i < count; i++)
            derivatives[i] =
                graph_scale(graph, 1 / DIFFERENCE, graph_subtract(graph, derivatives[i], functions[i]));
        return nodes;
    }
    Jacobian jacobian = graph_jacobian(arena, graph, functions, count, motion->variables, motion->count);
    for (size_t e = 0; e < jacobian.count; e++)
        derivatives[jacobian.row[e]] =
            graph_add(graph, derivatives[jacobian.row[e]],
                      graph_multiply(graph, jacobian.entries[e], motion->directions[jacobian.column[e]]));
    return nodes;
}

static Tape *compile(Arena *arena, const Sensitivity *s, const Node *outputs, size_t count)
{
    return tape_new(arena, s->problem->model->graph,
                    &(TapePlan){s->fixed, s->fixed_count, s->inputs, 1 + 2 * s->states, outputs, count,
                                s->lanes, .fixed_by_lane = true});
}

static Node *measured_outputs(Arena *arena, Sensitivity *s)
{
    const Problem *problem = s->problem;
    Node *nodes = NEW(arena, Node, problem->model->outputs.count);
    bool *listed = NEW(arena, bool, problem->model->outputs.count);
    s->place_of_output = NEW(arena, size_t, problem->model->outputs.count);
    for (size_t r = 0; r < problem->records.count; r++) {
        const Record *record = &problem->records.items[r];
        for (size_t k = 0; k < record->readings.count; k++) {
            size_t output = record->readings.items[k].symbol.index;
            if (listed[output])
                continue;
            listed[output] = true;
            s->place_of_output[output] = s->output_count;
            nodes[s->output_count++] = problem->model->outputs.nodes[output];
        }
    }
    return nodes;
}

static void hold(Tape *tape, size_t variable, double value)
{
    double *row = tape->fixed + variable * tape->stride;
    for (size_t lane = 0; lane < tape->stride; lane++)
        row[lane] = value;
}

void sensitivity_hold_all(const Sensitivity *s, Tape *tape)
{
    const Model *model = s->problem->model;
    size_t variable = 0;
    for (size_t i = 0; i < model->parameters.count; i++)
        hold(tape, variable++, s->point.parameters[i]);
    for (size_t j = 0; j < model->inputs.count; j++)
        hold(tape, variable++, s->point.inputs[j]);
    for (size_t u = 0; u < s->lanes; u++) {
        const Unknown *unknown = &s->problem->unknowns.items[u];
        tape->fixed[variable++ * tape->stride + u] =
            unknown_acts_in(s->problem, unknown, s->record) ? unknown->typical : 0;
    }
    tape_prepare(tape);
}

void sensitivity_run_at(const Sensitivity *s, Tape *tape, double t, const double *joint)
{
    size_t stride = tape->stride;
    tape_spread(tape, 0, t < s->earliest ? s->earliest : t > s->latest ? s->latest : t);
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
static bool is_held(const Sensitivity *s, size_t state, const double *joint)
{
    const Variable *variable = &s->problem->model->states.items[state];
    double value = joint[state * (1 + s->lanes)], rate = s->rates->outputs[state * s->rates->stride];
    return (value <= variable->min && rate < 0) || (value >= variable->max && rate > 0);
}

static void find_rates(void *context, double t, const double *joint, double *rates)
{
    const Sensitivity *s = context;
    Tape *tape = s->rates;
    sensitivity_run_at(s, tape, t, joint);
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

static void describe_ode(Arena *arena, Sensitivity *s, const double *state_sizes)
{
    size_t block = 1 + s->lanes, size = s->states * block;
    Ode *ode = &s->ode;
    *ode = (Ode){.size = size, .context = s, .rate = find_rates};
    sensitivity_prepare_stiff(s);
    double *min = dense_new(arena, size, 1), *max = dense_new(arena, size, 1),
           *least = dense_new(arena, size, 1);
    dense_fill(size, -INFINITY, min);
    dense_fill(size, INFINITY, max);
    for (size_t i = 0; i < s->states; i++) {
        min[i * block] = s->problem->model->states.items[i].min;
        max[i * block] = s->problem->model->states.items[i].max;
        if (isfinite(min[i * block]) || isfinite(max[i * block])) {
            ode->min = min;
            ode->max = max;
        }
        least[i * block] = state_sizes[i] / LOOSENESS;
        dense_fill(s->lanes, LOOSENESS * state_sizes[i], least + i * block + 1);
    }
    ode->least_sizes = least;
}

Sensitivity *sensitivity_new(Arena *arena, const Problem *problem, const double *state_sizes,
                             bool by_differences)
{
    const Model *model = problem->model;
    Graph *graph = model->graph;
    Sensitivity *s = NEW(arena, Sensitivity, 1);
    *s = (Sensitivity){problem, model->states.count, .lanes = problem->unknowns.count, .arena = arena};
    Motion motion = declare_variables(arena, s);
    const Node *rates = with_derivatives(arena, graph, model->rates, s->states, &motion, by_differences);
    const Node *outputs = measured_outputs(arena, s);
    outputs = with_derivatives(arena, graph, outputs, s->output_count, &motion, by_differences);
    s->by_states = graph_jacobian(arena, graph, rates, 2 * s->states, s->inputs + 1, s->states);
    s->rates = compile(arena, s, rates, 2 * s->states);
    s->outputs = compile(arena, s, outputs, 2 * s->output_count);
    s->slopes = compile(arena, s, s->by_states.entries, s->by_states.count);

    Node *initial = NEW(arena, Node, s->states);
    for (size_t i = 0; i < s->states; i++)
        initial[i] = model->states.items[i].initial;
    s->initial =
        graph_jacobian(arena, graph, initial, s->states, model->parameters.nodes, model->parameters.count);

    SimulatorSettings settings = record_settings(problem);
    if (settings.duration > 0)
        s->switches = switching_times(arena, model, model->rates, s->states, settings.duration, true);
    describe_ode(arena, s, state_sizes);
    s->integrator = integrator_new(arena, &s->ode, &settings.ode);
    s->point = point_copy(arena, model, &model->start);
    s->joint_state = dense_new(arena, s->ode.size, 1);
    return s;
}

/* Whether a state starts at its expression, rather than at the record's own value or an unknown. */
static bool starts_as_written(const Sensitivity *s, size_t state)
{
    const Problem *problem = s->problem;
    for (size_t u = 0; u < s->lanes; u++) {
        const Unknown *unknown = &problem->unknowns.items[u];
        if (unknown->symbol.kind == KIND_STATE && unknown->symbol.index == state &&
            unknown_acts_in(problem, unknown, s->record))
            return false;
    }
    return isnan(problem->records.items[s->record].states[state]);
}

static void start_lane(Sensitivity *s, size_t lane)
{
    const Model *model = s->problem->model;
    const Unknown *unknown = &s->problem->unknowns.items[lane];
    if (!unknown_acts_in(s->problem, unknown, s->record))
        return;
    if (unknown->symbol.kind == KIND_STATE) {
        s->joint_state[joint_index(s, s->states + unknown->symbol.index, lane)] = unknown->typical;
        return;
    }
    for (size_t e = 0; e < s->initial.count; e++) {
        size_t state = s->initial.row[e];
        if (s->initial.column[e] == unknown->symbol.index && starts_as_written(s, state) &&
            s->point.states[state] == model_evaluate(model, model->states.items[state].initial, &s->point))
            s->joint_state[joint_index(s, s->states + state, lane)] =
                unknown->typical * model_evaluate(model, s->initial.entries[e], &s->point);
    }
}

void sensitivity_start(Sensitivity *s, size_t record, const double *values)
{
    s->record = record;
    record_start(s->problem, record, values, &s->point);
    dense_fill(s->ode.size, 0, s->joint_state);
    for (size_t i = 0; i < s->states; i++)
        s->joint_state[joint_index(s, i, 0)] = s->point.states[i];
    for (size_t lane = 0; lane < s->lanes; lane++)
        start_lane(s, lane);
    sensitivity_hold_all(s, s->rates);
    sensitivity_hold_all(s, s->outputs);
    integrator_reset(s->integrator);
}

static void drive(Sensitivity *s, size_t row)
{
    const Record *record = &s->problem->records.items[s->record];
    bool changed = false;
    for (size_t k = 0; k < record->drivers.count; k++) {
        const FitChannel *driver = &record->drivers.items[k];
        if (driver->values[row] == driver->values[row - 1])
            continue;
        size_t variable = driver->symbol.index +
                          (driver->symbol.kind == KIND_INPUT ? s->problem->model->parameters.count : 0);
        hold(s->rates, variable, driver->values[row]);
        hold(s->outputs, variable, driver->values[row]);
        changed = true;
    }
    if (!changed)
        return;
    record_drive(record, row, &s->point);
    tape_prepare(s->rates);
    tape_prepare(s->outputs);
}

bool sensitivity_advance(Sensitivity *s, size_t row)
{
    double end = s->problem->records.items[s->record].times[row], margin = 8 * DBL_EPSILON * end;
    bool moves = s->point.time < end;
    while (s->point.time < end) {
        double stop = times_next(&s->switches, s->point.time + 2 * margin);
        stop = stop > end - 2 * margin ? end : stop;
        s->earliest = s->point.time + margin;
        s->latest = stop - margin;
        if (integrator_advance(s->integrator, s->joint_state, s->point.time, stop))
            return false;
        s->point.time = stop;
    }
    for (size_t i = 0; moves && s->ode.min && i < s->states; i++) {
        size_t index = joint_index(s, i, 0);
        if (s->joint_state[index] <= s->ode.min[index] || s->joint_state[index] >= s->ode.max[index])
            dense_fill(s->lanes, 0, s->joint_state + index + 1);
    }
    drive(s, row);
    return true;
}

void sensitivity_observe(Sensitivity *s)
{
    s->earliest = s->latest = s->point.time;
    sensitivity_run_at(s, s->outputs, s->point.time, s->joint_state);
}

double sensitivity_output(const Sensitivity *s, size_t output, double *slopes)
{
    const Tape *tape = s->outputs;
    const double *values = tape->outputs + s->place_of_output[output] * tape->stride;
    for (size_t lane = 0; lane < s->lanes; lane++)
        slopes[lane] =
            values[s->output_count * tape->stride + lane] / s->problem->unknowns.items[lane].typical;
    return values[0];
}

size_t sensitivity_steps(const Sensitivity *s)
{
    return integrator_record(s->integrator)->steps;
}
