#include "engine/control/emc/equilibria.h"

#include "engine/control/schedule.h"
#include "engine/math/dense.h"
#include "engine/model/equilibrium/equilibrium.h"

#include <stdio.h>

EmcEquilibria *emc_equilibria_list(Arena *arena, const EmcPlant *plant)
{
    Scheduled *list = NULL;
    EmcEquilibria *equilibria = NEW(arena, EmcEquilibria, 1);
    equilibria->count = schedule_list(arena, plant->problem, plant->m, plant->targets, &list);
    equilibria->items = NEW(arena, EmcEquilibrium, equilibria->count);
    for (size_t k = 0; k < equilibria->count; k++)
        equilibria->items[k] = (EmcEquilibrium){.surroundings = list[k].surroundings,
                                                .requested = list[k].setpoints,
                                                .used = COPY(arena, list[k].setpoints, plant->m)};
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
