#include "engine/model/simulate/sensitivity.h"

#include "engine/math/dense.h"
#include "engine/model/features.h"
#include "engine/model/rewrite.h"
#include "engine/model/simulate/variational.h"

/* How far a neighbouring run is moved, in units of its unknown, and the tolerance that keeps the
 * integration's error well below that. */
static const double DIFFERENCE = 1e-5, DIFFERENCE_TOLERANCE = 1e-9;

typedef struct Neighbour {
    Simulator *simulator;
    Point point;
    double *outputs;
    double distance;
} Neighbour;

struct Sensitivity {
    SensitivityPlan plan;
    Variational *variational; /* or else: */
    Neighbour *runs;          /* the run itself, then one for each unknown */
    size_t run_count;
};

bool sensitivity_is_variational(Arena *arena, const Model *model)
{
    if (model_features(model) & (FEATURE_DELAYS | FEATURE_DISCRETE | FEATURE_EVENTS))
        return false;
    NodeList rates = model_rate_expressions(arena, model);
    size_t count = 0;
    const Node *nodes = graph_walk(model->graph, rates.items, rates.count, &count);
    for (size_t i = 0; i < count; i++) {
        NodeInfo info = graph_node(model->graph, nodes[i]);
        if (operation_jumps(info.operation) && info.kinds & ~(unsigned)(KIND_TIME | KIND_INPUT))
            return false;
    }
    return true;
}

Sensitivity *sensitivity_new(Arena *arena, const SensitivityPlan *plan)
{
    Sensitivity *s = NEW(arena, Sensitivity, 1);
    s->plan = *plan;
    if (!plan->by_differences) {
        s->variational = variational_new(arena, &s->plan);
        return s;
    }
    SimulatorSettings settings = plan->settings;
    settings.ode.tolerance = fmin(settings.ode.tolerance, DIFFERENCE_TOLERANCE);
    s->run_count = 1 + plan->count;
    s->runs = NEW(arena, Neighbour, s->run_count);
    for (Neighbour *run = s->runs; run < s->runs + s->run_count; run++)
        *run = (Neighbour){.simulator = simulator_new(arena, plan->model, &settings),
                           .point = point_copy(arena, plan->model, &plan->model->start),
                           .outputs = dense_new(arena, plan->model->outputs.count, 1)};
    return s;
}

/* It moves the other way if a state would leave its bounds. */
static void move_run(const Sensitivity *s, size_t unknown, const Directions *directions)
{
    const Variables *states = &s->plan.model->states;
    Neighbour *run = &s->runs[1 + unknown];
    const double *moves = directions->states + unknown;
    run->distance = DIFFERENCE;
    for (size_t i = 0; i < states->count; i++) {
        double moved = run->point.states[i] + DIFFERENCE * moves[i * s->plan.count];
        if (moved < states->items[i].min || moved > states->items[i].max)
            run->distance = -DIFFERENCE;
    }
    for (size_t i = 0; i < states->count; i++)
        run->point.states[i] += run->distance * moves[i * s->plan.count];
    if (s->plan.parameter_of[unknown] != SIZE_MAX)
        run->point.parameters[s->plan.parameter_of[unknown]] +=
            run->distance * directions->parameters[unknown];
}

void sensitivity_start(Sensitivity *s, const Point *start, const Directions *directions)
{
    const Model *model = s->plan.model;
    if (s->variational)
        variational_start(s->variational, start, directions);
    for (size_t k = 0; k < s->run_count; k++) {
        Point *point = &s->runs[k].point;
        point->time = start->time;
        dense_copy(model->states.count, start->states, point->states);
        dense_copy(model->inputs.count, start->inputs, point->inputs);
        dense_copy(model->parameters.count, start->parameters, point->parameters);
        if (k > 0)
            move_run(s, k - 1, directions);
        simulator_start(s->runs[k].simulator, point);
    }
}

void sensitivity_set(Sensitivity *s, Symbol symbol, double value)
{
    if (s->variational)
        variational_set(s->variational, symbol, value);
    for (size_t k = 0; k < s->run_count; k++)
        (symbol.kind == KIND_INPUT ? s->runs[k].point.inputs : s->runs[k].point.parameters)[symbol.index] =
            value;
}

bool sensitivity_advance(Sensitivity *s, double end)
{
    if (s->variational)
        return variational_advance(s->variational, end);
    for (size_t k = 0; k < s->run_count; k++)
        if (simulator_advance(s->runs[k].simulator, &s->runs[k].point, NULL, end, NULL))
            return false;
    return true;
}

bool sensitivity_observe(Sensitivity *s)
{
    if (s->variational)
        variational_observe(s->variational);
    for (size_t k = 0; k < s->run_count; k++) {
        Neighbour *run = &s->runs[k];
        if (simulator_settle(run->simulator, &run->point, NULL))
            return false;
        simulator_outputs(run->simulator, &run->point, run->outputs);
    }
    return true;
}

double sensitivity_output(const Sensitivity *s, size_t index, double *slopes)
{
    if (s->variational)
        return variational_output(s->variational, index, slopes);
    size_t output = s->plan.outputs[index];
    double value = s->runs[0].outputs[output];
    for (size_t u = 0; u < s->plan.count; u++)
        slopes[u] = (s->runs[1 + u].outputs[output] - value) / s->runs[1 + u].distance;
    return value;
}

size_t sensitivity_steps(const Sensitivity *s)
{
    return simulator_record(s->variational ? variational_simulator(s->variational) : s->runs[0].simulator)
        ->steps;
}
