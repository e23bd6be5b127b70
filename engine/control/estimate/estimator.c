#include "engine/control/estimate/estimator.h"

#include "engine/control/estimate/disturbances.h"
#include "engine/control/estimate/ekf.h"
#include "engine/math/dense.h"

const char *const feedback_names[] = {"ekf", "reset", "parallel", "anchored", NULL};

/* A model that takes more steps than this for a sample has gone astray. */
enum { MOST_STEPS_A_SAMPLE = 100000 };

struct Estimator {
    FeedbackKind kind;
    const History *history;
    Model model;
    Simulator *simulator, *lookout; /* apart, so that looking ahead does not disturb the estimate's steps */
    Point estimate;
    double lag; /* of the estimate, in samples */
    size_t *state_outputs;
    Ekf *ekf;

    /* Of the parallel model. */
    Disturbance *biases;
    size_t bias_count, first_column;
    double *outputs;
    DelayLine unbiased;
};

void feedback_check(Place place, const ControlProblem *problem, const Scales *scales, FeedbackKind kind)
{
    if (kind == FEEDBACK_RESET)
        control_require_states(place, problem,
                               "reset feedback starts each prediction from all of them; use ekf");
    if (feedback_runs_beside(kind) && scales->is_equilibrium && scales->growth > 1e-9 * scales->fastest)
        refuse(place,
               "the model is unstable (it has a pole with real part %g), so a copy that runs beside the "
               "plant would "
               "drift away; use ekf or reset",
               scales->growth);
    History history = history_new(place.reader->arena, problem);
    double spread = 0;
    for (size_t i = 0; i < problem->model->outputs.count; i++)
        spread += problem->measured[i] ? ceil(history.sensor_delays[i] - history.shortest_sensor_delay) : 0;
    if (kind == FEEDBACK_EKF && spread > EKF_MOST_DELAY_STATES)
        refuse(place,
               "the sensors lag the quickest one by %.0f samples in all, and the ekf's limit is %d; use a "
               "longer step",
               spread, EKF_MOST_DELAY_STATES);
}

static void add_biases(Estimator *feedback, const Scales *scales, Model *model, ControllerSetup *setup)
{
    const History *history = feedback->history;
    size_t ny = history->problem->model->outputs.count;
    /* The outputs beyond the controller's own are the higher coefficients of an expansion. */
    for (size_t i = 0; i < (feedback->kind == FEEDBACK_ANCHORED ? model->outputs.count : ny); i++)
        if (history->problem->measured[i % ny])
            APPEND(setup->arena, feedback->biases, feedback->bias_count,
                   (Disturbance){.symbol = {KIND_OUTPUT, i}});
    disturbances_add(setup->arena, model, feedback->biases, feedback->bias_count);
    feedback->first_column = setup->exposed_count;
    for (size_t b = 0; b < feedback->bias_count && feedback->biases[b].symbol.index < ny; b++)
        controller_expose(setup, feedback->biases[b].column);
    feedback->outputs = NEW(setup->arena, double, model->outputs.count);
    feedback->unbiased = delay_line_new(setup->arena, model->outputs.count, history->longest_sensor_delay);
    if (scales->growth * history->problem->clock.duration > -1e-3)
        warn(setup->warnings, "parallel_drift", NULL, NAN,
             "the model does not settle by itself, so under parallel feedback any error in it leaves an "
             "offset; ekf would not");
}

Estimator *estimator_new(FeedbackKind kind, double speed, const Scales *scales, const History *history,
                         Model *model, ControllerSetup *setup)
{
    Arena *arena = setup->arena;
    Estimator *feedback = NEW(arena, Estimator, 1);
    *feedback = (Estimator){kind, history,
                            .lag = kind == FEEDBACK_RESET ? history->longest_sensor_delay
                                                          : history->shortest_sensor_delay,
                            .state_outputs = NEW(arena, size_t, model->states.count)};
    for (size_t i = 0; i < model->states.count; i++)
        feedback->state_outputs[i] = i < history->problem->model->states.count
                                         ? control_output_of_state(history->problem, i)
                                         : SIZE_MAX;
    if (kind == FEEDBACK_EKF)
        feedback->ekf = ekf_new(scales, history, speed, model, setup);
    if (feedback_runs_beside(kind))
        add_biases(feedback, scales, model, setup);
    feedback->model = *model;
    SimulatorSettings settings = {.ode = {.tolerance = 1e-8, .step_limit = MOST_STEPS_A_SAMPLE},
                                  .duration = history->problem->clock.duration};
    feedback->simulator = simulator_new(arena, &feedback->model, &settings);
    feedback->lookout = simulator_new(arena, &feedback->model, &settings);
    feedback->estimate = point_copy(arena, model, &model->start);
    return feedback;
}

void estimator_reset(Estimator *feedback, double *parameters)
{
    const Model *model = &feedback->model;
    feedback->estimate.time = 0;
    feedback->estimate.parameters = parameters;
    dense_copy(model->states.count, model->start.states, feedback->estimate.states);
    simulator_reset(feedback->simulator);
    simulator_reset(feedback->lookout);
    feedback->unbiased.count = 0;
    if (feedback->ekf)
        ekf_reset(feedback->ekf);
}

static double estimate_time(const Estimator *feedback)
{
    const Clock *clock = &feedback->history->problem->clock;
    return fmax(clock_time(clock, feedback->history->readings.count - 1) - feedback->lag * clock->step, 0);
}

/* A state that is not measured keeps the model's initial value. */
static void take_measured_states(Estimator *feedback)
{
    const History *history = feedback->history;
    feedback->estimate.time = estimate_time(feedback);
    for (size_t i = 0; i < feedback->model.states.count; i++) {
        size_t output = feedback->state_outputs[i];
        feedback->estimate.states[i] =
            output == SIZE_MAX ? feedback->model.start.states[i]
                               : delay_line_at(&history->readings, output,
                                               fmax(feedback->lag - history->sensor_delays[output], 0));
    }
}

static void update_filter(Estimator *feedback, Action *action)
{
    const History *history = feedback->history;
    Point *estimate = &feedback->estimate;
    bool moves = estimate_time(feedback) > 0, fine = true;
    if (moves) {
        ekf_predict(feedback->ekf, estimate);
        fine = history_carry(history, feedback->simulator, estimate, -feedback->lag, NULL) == STATUS_OK;
    }
    if (fine && (moves || history->readings.count == 1))
        fine = ekf_correct(feedback->ekf, estimate);
    if (!fine) {
        take_measured_states(feedback);
        simulator_reset(feedback->simulator);
        ekf_restart(feedback->ekf, estimate);
        warn(action->warnings, "estimator_restarted", NULL, estimate->time,
             "the ekf's estimate was no longer finite at t = %.6g, so it started again from the readings",
             estimate->time);
    }
    ekf_expose(feedback->ekf, estimate, action->exposed);
}

static Status update_parallel_model(Estimator *feedback, Action *action)
{
    const History *history = feedback->history;
    Point *estimate = &feedback->estimate;
    Error cause;
    Status status = history_carry(history, feedback->simulator, estimate, -feedback->lag, &cause);
    if (status)
        return error_set(action->error, status, "in the controller's parallel model, %s", cause.message);
    evaluator_outputs(simulator_evaluator(feedback->simulator), estimate, feedback->outputs);
    for (size_t b = 0; b < feedback->bias_count; b++)
        feedback->outputs[feedback->biases[b].symbol.index] -=
            estimate->parameters[feedback->biases[b].parameter];
    delay_line_add(&feedback->unbiased, feedback->outputs);

    size_t ny = history->problem->model->outputs.count;
    for (size_t b = 0; b < feedback->bias_count; b++) {
        size_t output = feedback->biases[b].symbol.index;
        /* A reading has no spread, so its higher coefficients are 0. */
        double bias =
            (output < ny ? delay_line_at(&history->readings, output, 0) : 0) -
            delay_line_at(&feedback->unbiased, output, history->sensor_delays[output % ny] - feedback->lag);
        if (!isfinite(bias))
            continue;
        estimate->parameters[feedback->biases[b].parameter] = bias;
        if (output < ny)
            action->exposed[feedback->first_column + b] = bias;
    }
    return STATUS_OK;
}

Status estimator_update(Estimator *feedback, Action *action)
{
    const History *history = feedback->history;
    for (size_t j = 0; history->readings.count == 1 && j < feedback->model.inputs.count; j++)
        feedback->estimate.inputs[j] = delay_line_at(&history->applied, j, 0);
    history_parameters(history, -feedback->lag - 1, feedback->estimate.parameters);
    if (feedback_runs_beside(feedback->kind))
        return update_parallel_model(feedback, action);
    if (feedback->kind == FEEDBACK_EKF)
        update_filter(feedback, action);
    else
        take_measured_states(feedback);
    return STATUS_OK;
}

Status estimator_look_ahead(Estimator *feedback, double ahead, Point *point)
{
    point->time = feedback->estimate.time;
    dense_copy(feedback->model.states.count, feedback->estimate.states, point->states);
    if (ahead + feedback->lag == 0)
        return STATUS_OK;
    Status status = history_carry(feedback->history, feedback->lookout, point, ahead, NULL);
    if (status)
        simulator_reset(feedback->lookout);
    return status;
}
