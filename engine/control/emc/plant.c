#include "engine/control/emc/plant.h"

#include "engine/control/design_point.h"
#include "engine/math/dense.h"

/* The share of a state's range that the guard keeps above its min: the root of an empty tank has no finite
 * slope, and predictions do go there. */
static const double GUARD_SHARE = 1e-3;
/* Against a max that is only a formality, the range counts as this many times the state's height at most. */
static const double MOST_HEIGHTS = 10;
/* An equilibrium may miss a limit by this share of the span, for rounding. */
static const double LIMIT_TOLERANCE = 1e-9;
/* An unknown counts as resting at zero below this share of what its couplings suggest. */
static const double AT_ZERO = 1e-6;

const Variable *emc_unknown(const EmcPlant *plant, size_t k)
{
    const Model *model = plant->model;
    return k < plant->n ? &model->states.items[k]
                        : &model->inputs.items[plant->problem->driven[k - plant->n]];
}

static double initial_value(const EmcPlant *plant, size_t k)
{
    const Point *start = &plant->model->start;
    return k < plant->n ? start->states[k] : start->inputs[plant->problem->driven[k - plant->n]];
}

/* How far an unknown gets from its min, or from zero if it has none. */
static double extent_of(const EmcPlant *plant, size_t k, const double *const *equilibria, size_t count)
{
    double origin = isfinite(plant->low[k]) ? plant->low[k] : 0;
    double extent = fabs(initial_value(plant, k) - origin);
    for (size_t e = 0; e < count; e++)
        extent = fmax(extent, fabs(equilibria[e][k] - origin));
    return extent;
}

static double guard_of(const EmcPlant *plant, size_t i, const double *const *equilibria, size_t count)
{
    double most = MOST_HEIGHTS * extent_of(plant, i, equilibria, count);
    double room = GUARD_SHARE * (most > 0 ? fmin(plant->span[i], most) : plant->span[i]);
    for (size_t e = 0; e < count; e++) {
        double height = equilibria[e][i] - plant->low[i];
        if (height > LIMIT_TOLERANCE * room)
            room = fmin(room, height / 2);
    }
    return fmin(plant->low[i] + room, plant->high[i]);
}

void emc_plant_fit(EmcPlant *plant, const double *const *equilibria, size_t count, const double *units)
{
    double excursion = 0; /* in those units */
    for (size_t k = 0; units && k < plant->n + plant->m; k++)
        excursion = fmax(excursion, extent_of(plant, k, equilibria, count) / units[k]);
    for (size_t k = 0; k < plant->n + plant->m; k++) {
        double range = plant->high[k] - plant->low[k], extent = extent_of(plant, k, equilibria, count);
        /* What rests at zero, as a speed does, is as large as the others can make it. */
        if (units && extent < AT_ZERO * excursion * units[k])
            extent = excursion * units[k];
        plant->span[k] = isnormal(range) ? range : isnormal(extent) ? extent : 1;
    }
    for (size_t i = 0; i < plant->n; i++)
        plant->guard[i] = guard_of(plant, i, equilibria, count);
}

EmcPlant *emc_plant_new(Arena *arena, const ControlProblem *problem)
{
    const Model *model = problem->model;
    size_t n = model->states.count, m = problem->driven_count;
    EmcPlant *plant = NEW(arena, EmcPlant, 1);
    *plant = (EmcPlant){.problem = problem,
                        .model = model,
                        .n = n,
                        .m = m,
                        .sensors = NEW(arena, size_t, n),
                        .outputs = NEW(arena, EmcOutput, m),
                        .low = NEW(arena, double, n + m),
                        .high = NEW(arena, double, n + m),
                        .span = NEW(arena, double, n + m),
                        .guard = NEW(arena, double, n),
                        .base = NEW(arena, double, m),
                        .input_scales = NEW(arena, double, m)};
    control_tracked_outputs(arena, problem, &plant->targets);
    for (size_t i = 0; i < n; i++) {
        plant->sensors[i] = control_output_of_state(problem, i);
        plant->low[i] = model->states.items[i].min;
        plant->high[i] = model->states.items[i].max;
    }
    for (size_t l = 0; l < m; l++) {
        const Actuator *actuator = &problem->actuators[problem->driven[l]];
        plant->low[n + l] = actuator->min;
        plant->high[n + l] = actuator->max;
        plant->base[l] = clip(0, actuator->min, actuator->max);
    }
    emc_plant_fit(plant, NULL, 0, NULL);
    return plant;
}

void emc_initial_unknowns(const EmcPlant *plant, double *unknowns)
{
    for (size_t k = 0; k < plant->n + plant->m; k++)
        unknowns[k] = clip(initial_value(plant, k), plant->low[k], plant->high[k]);
    emc_guard(plant, unknowns, unknowns);
}

void emc_place_unknowns(const EmcPlant *plant, const double *unknowns, Point *point)
{
    dense_copy(plant->n, unknowns, point->states);
    for (size_t l = 0; l < plant->m; l++)
        point->inputs[plant->problem->driven[l]] = unknowns[plant->n + l];
}

void emc_guard(const EmcPlant *plant, const double *states, double *guarded)
{
    for (size_t i = 0; i < plant->n; i++)
        guarded[i] = clip(states[i], plant->guard[i], plant->high[i]);
}

bool emc_is_admissible(const EmcPlant *plant, const double *unknowns)
{
    for (size_t k = 0; k < plant->n + plant->m; k++) {
        double slack = LIMIT_TOLERANCE * plant->span[k];
        if (!(unknowns[k] >= plant->low[k] - slack && unknowns[k] <= plant->high[k] + slack))
            return false;
    }
    return true;
}

bool emc_drives(const EmcPlant *plant, size_t input)
{
    for (size_t l = 0; l < plant->m; l++)
        if (plant->problem->driven[l] == input)
            return true;
    return false;
}

double emc_output_delay(const EmcPlant *plant, size_t j)
{
    const ControlProblem *problem = plant->problem;
    double acting = 0, sensing = 0;
    for (size_t l = 0; l < plant->m; l++)
        if (plant->decoupling[j * plant->m + l] != NODE_ZERO)
            acting = fmax(acting, problem->actuators[problem->driven[l]].delay);
    for (size_t i = 0; i < plant->n; i++) {
        double delay = control_sensor_of_state(problem, i).delay;
        if (delay > sensing &&
            graph_contains(plant->model->graph, plant->outputs[j].node, plant->model->states.nodes[i]))
            sensing = delay;
    }
    return acting + sensing;
}

Node *emc_output_nodes(Arena *arena, const EmcPlant *plant)
{
    Node *nodes = NEW(arena, Node, plant->m);
    for (size_t j = 0; j < plant->m; j++)
        nodes[j] = plant->outputs[j].node;
    return nodes;
}
