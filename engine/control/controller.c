#include "engine/control/controller.h"

#include "engine/model/grid.h"

#include <string.h>

size_t controller_expose(ControllerSetup *setup, Column column)
{
    /* Behind an estimator, a controller's own observer may have a series of the same name. */
    for (size_t k = 0; setup->estimator && column.role == ROLE_ESTIMATE && k < setup->exposed_count; k++)
        if (strcmp(setup->exposed[k].name, column.name) == 0)
            column = column_of(setup->arena, arena_format(setup->arena, "controller.%s", column.variable),
                               column.role, column.unit);
    return APPEND(setup->arena, setup->exposed, setup->exposed_count, column);
}

void control_check_weights(Place weights, void *target)
{
    (void)target;
    const json_t *setpoints = json_object_get(weights.reader->definition, "setpoints");
    for (void *at = json_object_iter(weights.value); at; at = json_object_iter_next(weights.value, at)) {
        const char *name = json_object_iter_key(at);
        if (!json_object_get(setpoints, name))
            refuse(place_member(weights, name),
                   "'%s' has a weight but no set point; give it one under /setpoints, such as \"initial\"",
                   name);
    }
}

bool control_require_setpoints(Place place, const ControlProblem *problem)
{
    const Variables *outputs = &problem->model->outputs;
    bool any = false, fine = true;
    for (size_t i = 0; i < outputs->count; i++) {
        any |= problem->setpoints[i] != NULL;
        if (problem->setpoints[i] && !problem->measured[i])
            fine = refuse(place, "'%s' has a set point but is not measured; add it to /measured",
                          outputs->items[i].name);
    }
    return any ? fine
               : refuse(place, "there is nothing to control: give an output a set point under /setpoints");
}

bool control_drives(const ControlProblem *problem, size_t input)
{
    for (size_t j = 0; j < problem->driven_count; j++)
        if (problem->driven[j] == input)
            return true;
    return false;
}

size_t control_output_of_state(const ControlProblem *problem, size_t state)
{
    const Model *model = problem->model;
    for (size_t i = 0; i < model->outputs.count; i++)
        if (problem->measured[i] && model->outputs.nodes[i] == model->states.nodes[state])
            return i;
    return SIZE_MAX;
}

Sensor control_sensor_of_state(const ControlProblem *problem, size_t state)
{
    size_t output = control_output_of_state(problem, state);
    return output == SIZE_MAX ? (Sensor){.gain = 1} : problem->sensors[output];
}

bool control_measures_states(const ControlProblem *problem)
{
    for (size_t i = 0; i < problem->model->states.count; i++)
        if (control_output_of_state(problem, i) == SIZE_MAX)
            return false;
    return true;
}

void control_read_ahead(Playback *playback, const Clock *clock, size_t sample, double lead, size_t count,
                        double *values)
{
    double last = playback_at(playback, clock_time(clock, sample));
    for (size_t k = 0; k < count; k++) {
        double later =
            playback_at(playback, ((double)(sample + k + 1) + lead) * clock->numerator / clock->denominator);
        values[k] = last = isfinite(later) ? later : last;
    }
}

bool control_require_states(Place place, const ControlProblem *problem, const char *reason)
{
    const Model *model = problem->model;
    const Grid *grid = model_grid(model);
    for (size_t i = 0; !problem->estimator && i < model->states.count; i++) {
        if (control_output_of_state(problem, i) != SIZE_MAX)
            continue;
        const char *advice =
            grid && i >= grid->lumped
                ? ". Up to 20 cells are estimated by default, and controller.model.cells makes them fewer"
                : "";
        return refuse(place, "the state '%s' is not measured, but %s%s", model->states.items[i].name, reason,
                      advice);
    }
    return true;
}
