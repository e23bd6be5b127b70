#include "engine/loop/reach.h"

#include "engine/math/dense.h"
#include "engine/model/equilibrium/equilibrium.h"

/* Larger models are judged by saturation alone, as a failing search for their equilibrium takes seconds. */
enum { MOST_SITUATIONS = 16, MOST_STATES_TO_SOLVE = 100 };

/* Up to this size, even a thorough search costs little. */
enum { MOST_STATES_TO_SEARCH = 8 };

/* An error counts above this share of the set point or of the output's start. */
static const double NOTABLE_ERROR = 2e-3;

typedef struct Situation {
    Point point;
    double *disturbances, *input_min, *input_max;
    Symbol *outputs;
    double *targets;
    size_t count, worst;
    double worst_value;
    bool saturated;
} Situation;

struct Reach {
    const Process *process;
    double *initial_outputs;
    Situation situations[MOST_SITUATIONS];
    size_t count;
};

Reach *reach_new(Arena *arena, const Process *process)
{
    const Model *model = process->model;
    size_t nu = model->inputs.count, targets = process->scenario->setpoints.count;
    Reach *reach = NEW(arena, Reach, 1);
    reach->process = process;
    reach->initial_outputs = NEW(arena, double, model->outputs.count);
    for (size_t i = 0; targets > 0 && i < MOST_SITUATIONS; i++)
        reach->situations[i] = (Situation){.point = point_copy(arena, model, &model->start),
                                           .disturbances = NEW(arena, double, model->states.count),
                                           .input_min = NEW(arena, double, nu),
                                           .input_max = NEW(arena, double, nu),
                                           .outputs = NEW(arena, Symbol, targets),
                                           .targets = NEW(arena, double, targets)};
    return reach;
}

void reach_start(Reach *reach)
{
    reach->count = 0;
    dense_copy(reach->process->model->outputs.count, reach->process->outputs, reach->initial_outputs);
}

static bool setpoints_end(const Process *process)
{
    if (process->sample == process->clock->last)
        return true;
    const SignalMap *setpoints = &process->scenario->setpoints;
    double next = clock_time(process->clock, process->sample + 1);
    for (size_t k = 0; k < setpoints->count; k++) {
        size_t i = setpoints->symbols[k].index;
        if (playback_has_steps(process->schedule[i]) &&
            playback_at(process->schedule[i], next) != process->setpoints[i])
            return true;
    }
    return false;
}

/* Returns whether any is missed. */
static bool note_targets(const Reach *reach, const bool *pursued, Situation *situation)
{
    const Process *process = reach->process;
    const SignalMap *setpoints = &process->scenario->setpoints;
    double worst = NOTABLE_ERROR;
    situation->count = 0;
    for (size_t k = 0; k < setpoints->count; k++) {
        size_t i = setpoints->symbols[k].index;
        if (pursued && !pursued[i])
            continue;
        double target = process->setpoints[i];
        double error =
            fabs(target - process->outputs[i]) / fmax(fabs(target), fabs(reach->initial_outputs[i]));
        if (error > worst) {
            worst = error;
            situation->worst = situation->count;
            situation->worst_value = process->outputs[i];
        }
        situation->outputs[situation->count] = setpoints->symbols[k];
        situation->targets[situation->count++] = target;
    }
    return worst > NOTABLE_ERROR;
}

/* Returns whether any is driven. */
static bool note_inputs(const Process *process, const double *commands, Situation *situation)
{
    bool any = false;
    situation->saturated = false;
    for (size_t j = 0; j < process->model->inputs.count; j++) {
        const InputLine *line = &process->inputs[j];
        bool driven = !isnan(commands[j]);
        situation->point.inputs[j] = process->truth.inputs[j];
        situation->input_min[j] =
            driven ? line->actuator.min + line->actuator.bias : process->truth.inputs[j];
        situation->input_max[j] =
            driven ? line->actuator.max + line->actuator.bias : process->truth.inputs[j];
        situation->saturated |=
            driven && (line->limited <= line->actuator.min || line->limited >= line->actuator.max);
        any |= driven;
    }
    return any;
}

void reach_add(Reach *reach, const double *commands, const bool *pursued)
{
    const Process *process = reach->process;
    const Model *model = process->model;
    /* The last place is kept for the end of the run. */
    size_t room = MOST_SITUATIONS - (process->sample < process->clock->last);
    if (!commands || !process->scenario->setpoints.count || reach->count >= room || !setpoints_end(process))
        return;
    Situation *situation = &reach->situations[reach->count];
    if (!note_targets(reach, pursued, situation) || !note_inputs(process, commands, situation))
        return;
    situation->point.time = process->truth.time;
    dense_copy(model->states.count, process->truth.states, situation->point.states);
    dense_copy(model->parameters.count, process->truth.parameters, situation->point.parameters);
    dense_copy(model->states.count, process->disturbances, situation->disturbances);
    reach->count++;
}

static bool is_out_of_reach(Arena *arena, const Model *model, const Situation *situation, Error *reason)
{
    if (model->states.count > MOST_STATES_TO_SOLVE) {
        error_set(reason, STATUS_INFEASIBLE, "an input is at its bound");
        return situation->saturated;
    }
    size_t driven = 0;
    for (size_t j = 0; j < model->inputs.count; j++)
        driven += situation->input_min[j] < situation->input_max[j];
    /* The search starts where the loop got to. If the loop had a plain reason to stop there, that is enough.
     */
    bool has_reason = situation->saturated || situation->count > driven;
    EquilibriumProblem problem = {.symbols = situation->outputs,
                                  .values = situation->targets,
                                  .count = situation->count,
                                  .input_min = situation->input_min,
                                  .input_max = situation->input_max,
                                  .disturbances = situation->disturbances};
    Status (*search)(Arena *, const Model *, const EquilibriumProblem *, Point *, Error *) =
        has_reason && model->states.count > MOST_STATES_TO_SEARCH ? equilibrium_solve_briefly
                                                                  : equilibrium_solve;
    for (size_t k = 0; k < situation->count; k++) {
        const Variable *output = model_variable(model, situation->outputs[k]);
        if (situation->targets[k] < output->min || situation->targets[k] > output->max)
            return error_set(reason, STATUS_INFEASIBLE, "%s stays between %g and %g", output->name,
                             output->min, output->max);
    }
    Point point = point_copy(arena, model, &situation->point);
    if (search(arena, model, &problem, &point, reason) != STATUS_INFEASIBLE)
        return false;
    /* Where an output has a peak, the run may have ended on the side of it that is out of bounds. */
    Point start = point_copy(arena, model, &situation->point);
    dense_copy(model->states.count, model->start.states, start.states);
    for (size_t j = 0; j < model->inputs.count; j++)
        start.inputs[j] = clip(model->start.inputs[j], problem.input_min[j], problem.input_max[j]);
    if (search(arena, model, &problem, &start, NULL) == STATUS_OK)
        return false;
    /* A model that never rests, such as a batch or one with a counter, has no equilibrium to miss. */
    problem.count = 0;
    return situation->saturated || equilibrium_solve(arena, model, &problem, &point, NULL) == STATUS_OK;
}

void reach_report(const Reach *reach, Arena *arena, Warnings *warnings)
{
    const Model *model = reach->process->model;
    for (size_t s = 0; s < reach->count; s++) {
        const Situation *situation = &reach->situations[s];
        Error reason;
        if (!is_out_of_reach(arena, model, situation, &reason))
            continue;
        const char *name = model_variable(model, situation->outputs[situation->worst])->name;
        warn(warnings, "unreachable_setpoint", name, situation->point.time,
             "the set point %s = %g is out of reach%s: at t = %.6g the output is %g, and %s", name,
             situation->targets[situation->worst], situation->count > 1 ? " together with the others" : "",
             situation->point.time, situation->worst_value, reason.message);
    }
}
