#include "engine/control/emc/equilibria.h"

#include "engine/math/dense.h"
#include "engine/model/equilibrium/equilibrium.h"

#include <stdio.h>
#include <string.h>

/* A binary sequence has many breaks but few values, so more breaks are visited than equilibria kept. */
enum { MOST_STATIONS = 16, MOST_BREAKS = 1000 };

/* The set points and then the model's inputs. */
typedef struct Schedule {
    Playback **playbacks; /* NULL for a driven input */
    bool *has_breaks;     /* that mean something; a drift has one at every sample */
    size_t count;
} Schedule;

static Schedule schedule_new(Arena *arena, const EmcPlant *plant)
{
    const ControlProblem *problem = plant->problem;
    const Model *model = plant->model;
    size_t m = plant->m, count = m + model->inputs.count;
    Schedule schedule = {NEW(arena, Playback *, count), NEW(arena, bool, count), count};
    for (size_t k = 0; k < count; k++) {
        if (k >= m && emc_drives(plant, k - m))
            continue;
        const Signal *signal = k < m ? problem->setpoints[plant->targets[k]] : problem->signals[k - m];
        schedule.playbacks[k] = playback_new(arena, signal, &problem->clock);
        schedule.has_breaks[k] = signal && signal->kind != SIGNAL_DRIFT &&
                                 (!signal->is_logged || playback_has_steps(schedule.playbacks[k]));
        playback_start(schedule.playbacks[k], problem->seed,
                       k < m ? model_evaluate(model, model->outputs.nodes[plant->targets[k]], &model->start)
                             : model->start.inputs[k - m]);
    }
    return schedule;
}

/* The first sample after `t` at which something changes course, or the last one. */
static double next_change(const Schedule *schedule, const Clock *clock, double t)
{
    double next = clock->duration;
    for (size_t k = 0; k < schedule->count; k++)
        if (schedule->has_breaks[k])
            next = fmin(next, playback_next_break(schedule->playbacks[k], t));
    double sample = fmax(ceil(clock_position(clock, next)), round(clock_position(clock, t)) + 1);
    return clock_time(clock, (size_t)sample);
}

static bool is_listed(const EmcPlant *plant, const EmcEquilibria *equilibria, const double *values)
{
    for (const EmcEquilibrium *s = equilibria->items; s < equilibria->items + equilibria->count; s++)
        if (!memcmp(s->requested, values, plant->m * sizeof *values) &&
            !memcmp(s->surroundings.inputs, values + plant->m, plant->model->inputs.count * sizeof *values))
            return true;
    return false;
}

EmcEquilibria *emc_equilibria_list(Arena *arena, const EmcPlant *plant)
{
    const ControlProblem *problem = plant->problem;
    const Model *model = plant->model;
    const Clock *clock = &problem->clock;
    size_t m = plant->m;
    Schedule schedule = schedule_new(arena, plant);
    EmcEquilibria *equilibria = NEW(arena, EmcEquilibria, 1);
    equilibria->items = NEW(arena, EmcEquilibrium, MOST_STATIONS);
    double *values = NEW(arena, double, schedule.count), end = clock_time(clock, clock->last);
    double t = fmin(clock_time(clock, problem->start), end);
    for (size_t visited = 0; visited < MOST_BREAKS && equilibria->count < MOST_STATIONS && t <= end;
         visited++) {
        for (size_t k = 0; k < schedule.count; k++) {
            values[k] =
                schedule.playbacks[k] ? playback_at(schedule.playbacks[k], t) : model->start.inputs[k - m];
            if (k >= m)
                values[k] = clip(values[k], problem->actuators[k - m].min, problem->actuators[k - m].max);
        }
        if (!is_listed(plant, equilibria, values)) {
            Point surroundings = {t, model->start.states, values + m, model->start.parameters};
            equilibria->items[equilibria->count++] =
                (EmcEquilibrium){.surroundings = point_copy(arena, model, &surroundings),
                                 .requested = COPY(arena, values, m),
                                 .used = COPY(arena, values, m)};
        }
        t = next_change(&schedule, clock, t);
    }
    return equilibria;
}

/* A plant that starts shut down often has no slopes there. */
static void guess_middle(const EmcPlant *plant, double *unknowns)
{
    emc_initial_unknowns(plant, unknowns);
    for (size_t k = 0; k < plant->n + plant->m; k++)
        if (isfinite(plant->high[k] - plant->low[k]))
            unknowns[k] = (plant->low[k] + plant->high[k]) / 2;
        else if (unknowns[k] == 0)
            unknowns[k] = fmin(plant->span[k] / 2, plant->high[k]);
}

void emc_equilibria_solve(Arena *arena, EmcSteadyState *steady, EmcEquilibria *equilibria)
{
    const EmcPlant *plant = steady->plant;
    double *initial = NEW(arena, double, steady->newton.size),
           *middle = NEW(arena, double, steady->newton.size);
    emc_initial_unknowns(plant, initial);
    guess_middle(plant, middle);
    const double *guesses[] = {initial, initial, middle}; /* the first follows the run */
    bool may_rest = true;
    for (EmcEquilibrium *equilibrium = equilibria->items; equilibrium < equilibria->items + equilibria->count;
         equilibrium++) {
        newton_surround(&steady->newton, &equilibrium->surroundings);
        bool is_singular = true;
        for (size_t g = 0; g < COUNT_OF(guesses) && !emc_equilibrium_is_admissible(plant, equilibrium); g++) {
            double *unknowns = COPY(arena, guesses[g], steady->newton.size);
            Status status = newton_track(&steady->newton, equilibrium->requested, unknowns);
            is_singular &= status == STATUS_UNSUITABLE;
            if (!status && (!equilibrium->unknowns || emc_is_admissible(plant, unknowns)))
                equilibrium->unknowns = unknowns;
        }
        /* A cart may rest anywhere, for one. A model that never rests is not searched again. */
        if (is_singular && may_rest)
            may_rest = !emc_equilibrium_search(arena, steady, equilibrium, NULL);
        if (emc_equilibrium_is_admissible(plant, equilibrium))
            guesses[0] = equilibrium->unknowns;
    }
}

Status emc_equilibrium_search(Arena *arena, EmcSteadyState *steady, EmcEquilibrium *equilibrium, Error *error)
{
    const EmcPlant *plant = steady->plant;
    const size_t *driven = plant->problem->driven;
    size_t n = plant->n, inputs = plant->model->inputs.count;
    Point point = point_copy(arena, plant->model, &equilibrium->surroundings);
    Symbol *symbols = NEW(arena, Symbol, plant->m);
    double *min = COPY(arena, point.inputs, inputs), *max = COPY(arena, point.inputs, inputs);
    for (size_t l = 0; l < plant->m; l++) {
        symbols[l] = (Symbol){KIND_OUTPUT, plant->targets[l]};
        min[driven[l]] = plant->low[n + l];
        max[driven[l]] = plant->high[n + l];
    }
    EquilibriumProblem problem = {symbols, equilibrium->requested, plant->m, min, max, NULL};
    Status status = equilibrium_solve(arena, plant->model, &problem, &point, error);
    if (status)
        return status;
    double *unknowns = NEW(arena, double, steady->newton.size);
    for (size_t k = 0; k < steady->newton.size; k++)
        unknowns[k] = k < n ? point.states[k] : point.inputs[driven[k - n]];
    newton_surround(&steady->newton, &equilibrium->surroundings);
    if (newton_track(&steady->newton, equilibrium->requested, unknowns))
        return error_set(error, STATUS_INFEASIBLE,
                         "these values do not single out one equilibrium within the states' limits");
    equilibrium->unknowns = unknowns;
    return STATUS_OK;
}

EmcEquilibria *emc_equilibria_project(Arena *arena, EmcSteadyState *steady, Projector *projector,
                                      const EmcEquilibria *equilibria)
{
    const EmcPlant *plant = steady->plant;
    EmcEquilibria *copy = COPY(arena, equilibria, 1);
    copy->items = COPY(arena, equilibria->items, equilibria->count);
    double *latest = NEW(arena, double, steady->newton.size);
    emc_initial_unknowns(plant, latest);
    for (EmcEquilibrium *equilibrium = copy->items; equilibrium < copy->items + copy->count; equilibrium++) {
        if (emc_equilibrium_is_admissible(plant, equilibrium))
            dense_copy(steady->newton.size, equilibrium->unknowns, latest);
        equilibrium->used = COPY(arena, equilibrium->requested, plant->m);
        newton_surround(&steady->newton, &equilibrium->surroundings);
        EmcProjection outcome = projector_run(projector, equilibrium->requested, latest, equilibrium->used);
        equilibrium->projected = outcome == PROJECTION_MOVED;
        if (outcome != PROJECTION_FAILED)
            equilibrium->unknowns = COPY(arena, latest, steady->newton.size);
    }
    return copy;
}

bool emc_equilibrium_is_admissible(const EmcPlant *plant, const EmcEquilibrium *equilibrium)
{
    return equilibrium->unknowns && emc_is_admissible(plant, equilibrium->unknowns);
}

Point emc_equilibrium_point(Arena *arena, const EmcPlant *plant, const EmcEquilibrium *equilibrium)
{
    Point point = point_copy(arena, plant->model, &equilibrium->surroundings);
    emc_place_unknowns(plant, equilibrium->unknowns, &point);
    return point;
}

Point emc_equilibria_typical_point(Arena *arena, const EmcPlant *plant, const EmcEquilibria *equilibria)
{
    for (const EmcEquilibrium *equilibrium = equilibria->items;
         equilibrium < equilibria->items + equilibria->count; equilibrium++)
        if (emc_equilibrium_is_admissible(plant, equilibrium))
            return emc_equilibrium_point(arena, plant, equilibrium);
    Point point = point_copy(arena, plant->model, &equilibria->items[0].surroundings);
    emc_guard(plant, point.states, point.states);
    return point;
}

const char *setpoints_text(const EmcPlant *plant, const double *values, char text[SETPOINTS_TEXT_SIZE])
{
    size_t length = 0;
    for (size_t j = 0; j < plant->m && length < SETPOINTS_TEXT_SIZE; j++)
        length += (size_t)snprintf(text + length, SETPOINTS_TEXT_SIZE - length, "%s%s = %.5g", j ? ", " : "",
                                   plant->model->outputs.items[plant->targets[j]].name, values[j]);
    return text;
}
