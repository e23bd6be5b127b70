#include "engine/control/qdmc/rehearsal.h"

#include "engine/math/dense.h"

enum { MOST_VISITS = 3 };

typedef struct Trial {
    const Rehearsal *rehearsal;
    const ControlProblem *problem;
    Predictor *predictor;
    Planner *planner;
    Simulator *simulator;
    History history; /* for its delays and its lines */
    Point point;
    double *outputs, *commands, *inputs, *free, *setpoints;
    size_t sample;
    double miss;
} Trial;

static Status advance(Trial *trial)
{
    const ControlProblem *problem = trial->problem;
    const Wiring *wiring = &trial->rehearsal->design->wiring;
    const Tuning *t = &trial->rehearsal->design->tuning;
    History *history = &trial->history;
    evaluator_outputs(simulator_evaluator(trial->simulator), &trial->point, trial->outputs);
    delay_line_add(&history->readings, trial->outputs);
    Sample sample = {
        .index = trial->sample++, .parameters = trial->point.parameters, .previous = trial->commands};
    predictor_update(trial->predictor, &sample, trial->commands, NULL);
    const double *changes = predictor_prediction(trial->predictor)->changes;
    for (size_t i = 0; i < t->outputs; i++) {
        size_t output = wiring->output_indices[i];
        double reading = delay_line_at(&history->readings, output, history->sensor_delays[output]);
        for (size_t k = i; k < t->horizon * t->outputs; k += t->outputs)
            trial->free[k] = reading + changes[k];
    }
    Status status = planner_solve(trial->planner, trial->free, trial->setpoints, trial->inputs, NULL);
    for (size_t j = 0; j < t->inputs; j++)
        trial->commands[problem->driven[j]] = trial->inputs[j];
    delay_line_add(&history->commands, trial->commands);
    for (size_t j = 0; j < problem->model->inputs.count; j++)
        trial->point.inputs[j] = delay_line_at(&history->commands, j, history->input_delays[j]);
    return status ? status
                  : simulator_advance(trial->simulator, &trial->point, NULL,
                                      trial->point.time + problem->clock.step, NULL);
}

static double weighted_error(const Trial *trial)
{
    const QdmcDesign *design = trial->rehearsal->design;
    double sum = 0;
    for (size_t i = 0; i < design->tuning.outputs; i++)
        sum += design->tuning.weights[i] *
               pow(trial->setpoints[i] - trial->outputs[design->wiring.output_indices[i]], 2);
    return sqrt(sum);
}

static Status visit(Trial *trial, const SetpointEquilibrium *target)
{
    const Rehearsal *rehearsal = trial->rehearsal;
    const Wiring *wiring = &rehearsal->design->wiring;
    for (size_t k = 0; k < rehearsal->output_count * wiring->outputs.count; k++)
        if (wiring->output_indices[k / rehearsal->output_count] ==
            rehearsal->outputs[k % rehearsal->output_count])
            trial->setpoints[k / rehearsal->output_count] = target->setpoints[k % rehearsal->output_count];
    for (size_t j = 0; j < trial->problem->model->inputs.count; j++)
        if (!trial->history.is_driven[j])
            trial->commands[j] = target->linear.point.inputs[j];
    /* Errors below a thousandth of what the weights are scaled for need no control. */
    double first = 1e-3 * sqrt(rehearsal->design->total_effect);
    size_t samples = 2 * wiring->horizon;
    for (size_t k = 0; k < samples; k++) {
        Status status = advance(trial);
        if (status)
            return status;
        first = k ? first : fmax(first, weighted_error(trial));
        if (4 * k >= 3 * samples)
            trial->miss = fmax(trial->miss, weighted_error(trial) / first);
    }
    return isfinite(weighted_error(trial)) ? STATUS_OK : STATUS_NOT_FINITE;
}

static Status rehearse(Arena *arena, void *context)
{
    Trial *trial = context;
    const QdmcDesign *design = trial->rehearsal->design;
    const ControlProblem *problem = trial->problem;
    const Model *model = problem->model;
    const Tuning *t = &design->tuning;
    SimulatorSettings settings = {
        .ode = {.tolerance = 1e-6, .step_limit = 10000}, .bounded = true, .holds_time = true};
    trial->predictor = predictor_new(arena, &design->wiring, &design->kernel);
    trial->planner = planner_new(arena, t);
    trial->simulator = simulator_new(arena, model, &settings);
    trial->history = history_new(arena, problem);
    trial->point = point_copy(arena, model, &model->start);
    trial->outputs = dense_new(arena, model->outputs.count, 1);
    trial->commands = COPY(arena, model->start.inputs, model->inputs.count);
    trial->inputs = dense_new(arena, t->inputs, 1);
    trial->free = dense_new(arena, t->horizon, t->outputs);
    trial->setpoints = dense_new(arena, t->outputs, 1);
    for (size_t j = 0; j < t->inputs; j++)
        trial->inputs[j] = trial->commands[problem->driven[j]];
    delay_line_add(&trial->history.commands, trial->commands);
    Status status = planner_prepare(trial->planner, predictor_prediction(trial->predictor)->responses, NULL);
    for (size_t k = 0; !status && k < least(trial->rehearsal->target_count, MOST_VISITS); k++)
        status = visit(trial, &trial->rehearsal->targets[k]);
    return status;
}

double rehearsal_miss(Arena *arena, const Rehearsal *rehearsal)
{
    Trial trial = {.rehearsal = rehearsal, .problem = rehearsal->design->wiring.problem};
    return arena_run_nested(arena, rehearse, &trial) ? INFINITY : trial.miss;
}
