#include "engine/loop/controller_link.h"

#include "engine/base/json.h"
#include "engine/math/dense.h"

static void warn_of_unused_parts(const ControllerSpec *control, const Scenario *scenario, Warnings *warnings)
{
    const ControlProblem *problem = &control->problem;
    if (problem->start > problem->clock.last)
        warn(warnings, "never_starts", NULL, NAN,
             "the controller never takes over: its start is after the end of the run");
    for (size_t k = 0; problem->start == 0 && k < problem->driven_count; k++) {
        const char *name = problem->model->inputs.items[problem->driven[k]].name;
        if (scenario->signal_of_input[control->plant_input[problem->driven[k]]])
            warn(
                warnings, "signal_ignored", name, NAN,
                "the signal for '%s' has no effect, because the controller drives that input from the start; "
                "leave it out of controller.inputs, or set controller.start",
                name);
    }
}

Status controller_link_new(Arena *arena, const ControllerSpec *control, const Process *process,
                           Warnings *warnings, ControllerLink **result, Error *error)
{
    const Model *model = control->problem.model;
    size_t nu = model->inputs.count, ny = model->outputs.count;
    ControllerLink *link = *result = NEW(arena, ControllerLink, 1);
    *link = (ControllerLink){.control = control,
                             .process = process,
                             .setup = {arena, arena_keep(arena, json_object()), warnings, error},
                             .commands = NEW(arena, double, process->model->inputs.count),
                             .pursued = NEW(arena, bool, process->model->outputs.count),
                             .action = {.command = NEW(arena, double, nu), .pursued = NEW(arena, bool, ny)},
                             .measured = NEW(arena, double, ny),
                             .setpoints = NEW(arena, double, ny),
                             .parameters = COPY(arena, model->start.parameters, model->parameters.count),
                             .previous = NEW(arena, double, nu),
                             .applied = NEW(arena, double, nu),
                             .schedule = NEW(arena, Playback *, ny)};
    for (size_t i = 0; i < ny; i++)
        if (control->plant_output[i] != SIZE_MAX)
            link->schedule[i] = process->schedule[control->plant_output[i]];
    warn_of_unused_parts(control, process->scenario, warnings);
    Status status = control->type->create(&control->problem, control->options, &link->setup, &link->self);
    link->action.exposed = NEW(arena, double, link->setup.exposed_count);
    return status;
}

void controller_link_start(ControllerLink *link, uint64_t seed)
{
    for (size_t i = 0; i < link->control->problem.model->outputs.count; i++) {
        link->measured[i] = link->setpoints[i] = NAN;
        link->action.pursued[i] = link->schedule[i] != NULL;
    }
    dense_fill(link->setup.exposed_count, NAN, link->action.exposed);
    dense_fill(link->process->model->inputs.count, NAN, link->commands);
    link->failures = 0;
    link->control->type->reset(link->self, seed);
    stopwatch_reset(&link->watch);
}

static Status gather(ControllerLink *link, Error *error)
{
    const ControllerSpec *control = link->control;
    const Process *process = link->process;
    const Model *model = control->problem.model;
    for (size_t i = 0; i < model->outputs.count; i++) {
        size_t output = control->plant_output[i];
        if (output == SIZE_MAX)
            continue;
        link->measured[i] = process->measured[output];
        link->setpoints[i] = process->setpoints[output];
        if (link->schedule[i] && control->problem.measured[i] && isnan(link->measured[i]))
            return error_set(error, STATUS_NOT_FINITE,
                             "the controlled output '%s' is not a finite number at t = %.6g",
                             model->outputs.items[i].name, process->truth.time);
    }
    for (size_t j = 0; j < model->inputs.count; j++) {
        size_t input = control->plant_input[j];
        const InputLine *line = &process->inputs[input];
        link->previous[j] = line->shaped;
        link->applied[j] = process->mean_inputs[input];
        link->action.command[j] = clip(process->scheduled[input], line->actuator.min, line->actuator.max);
    }
    for (size_t k = 0; k < control->feedforward.count; k++) {
        size_t parameter = control->feedforward.items[k].index;
        link->parameters[parameter] = process->truth.parameters[control->plant_parameter[parameter]];
    }
    return STATUS_OK;
}

static Status scatter(ControllerLink *link, Error *error)
{
    const ControllerSpec *control = link->control;
    const ControlProblem *problem = &control->problem;
    for (size_t k = 0; k < problem->driven_count; k++) {
        size_t j = problem->driven[k];
        if (!isfinite(link->action.command[j]))
            return error_set(error, STATUS_NOT_FINITE,
                             "the controller's command for '%s' is not a finite number at t = %.6g",
                             problem->model->inputs.items[j].name, link->process->truth.time);
        link->commands[control->plant_input[j]] = link->action.command[j];
    }
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        if (link->schedule[i])
            link->pursued[control->plant_output[i]] = link->action.pursued[i];
    return STATUS_OK;
}

Status controller_link_step(ControllerLink *link, Warnings *warnings, Error *error)
{
    Status status = gather(link, error);
    if (status)
        return status;
    size_t index = link->process->sample;
    Sample sample = {.index = index,
                     .time = link->process->truth.time,
                     .active = index >= link->control->problem.start,
                     .measured = link->measured,
                     .setpoints = link->setpoints,
                     .schedule = link->schedule,
                     .parameters = link->parameters,
                     .previous = link->previous,
                     .applied = link->applied};
    link->action.failed = false;
    link->action.warnings = warnings;
    link->action.error = error;
    if (!sample.active)
        return link->control->type->step(link->self, &sample, &link->action);

    stopwatch_begin(&link->watch);
    status = link->control->type->step(link->self, &sample, &link->action);
    stopwatch_end(&link->watch);
    link->failures += link->action.failed;
    return status ? status : scatter(link, error);
}

void controller_link_finish(ControllerLink *link, json_t *result, Warnings *warnings)
{
    json_t *solver = json_put_object(result, "solver");
    stopwatch_write(&link->watch, solver);
    json_put_number(solver, "failures", (double)link->failures);
    if (link->control->type->finish)
        link->control->type->finish(link->self, link->setup.design, warnings);
    json_object_set(result, "design", link->setup.design);
}
