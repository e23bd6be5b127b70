#include "engine/control/estimate/feedback.h"

#include "engine/control/estimate/ekf.h"

const char *const feedback_names[] = {"ekf", "reset", "parallel", "anchored", NULL};

void feedback_check(Place place, const ControlProblem *problem, const Scales *scales, FeedbackKind kind)
{
    if (kind == FEEDBACK_RESET)
        control_require_states(place, problem,
                               "reset feedback starts each prediction from all of them; use ekf");
    if (feedback_runs_beside(kind) && scales->is_equilibrium && scales->growth > 1e-9 * scales->fastest)
        refuse(place,
               "the model is unstable (it has a pole with real part %g), so a copy that runs beside the "
               "plant would drift away; use ekf or reset",
               scales->growth);
    if (kind == FEEDBACK_EKF)
        ekf_check_delays(place, problem);
}

static void *create_reset(Estimator *stage, const void *options, ControllerSetup *setup)
{
    (void)options, (void)setup;
    stage->lag = stage->history.longest_sensor_delay;
    return stage;
}

static void forget_nothing(void *self)
{
    (void)self;
}

static Status update_reset(void *self, Action *action)
{
    (void)action;
    estimator_take_readings(self);
    return STATUS_OK;
}

static const EstimatorType reset_estimator = {
    .create = create_reset, .reset = forget_nothing, .update = update_reset};

typedef struct ParallelOptions {
    const Scales *scales;
    bool is_anchored;
} ParallelOptions;

typedef struct Parallel {
    Estimator *stage;
    Disturbance *biases;
    size_t bias_count, first_column;
    double *outputs;
    DelayLine unbiased;
} Parallel;

static void *create_parallel(Estimator *stage, const void *given, ControllerSetup *setup)
{
    const ParallelOptions *options = given;
    const ControlProblem *problem = stage->history.problem;
    Model *model = &stage->model;
    size_t ny = problem->model->outputs.count;
    Parallel *parallel = NEW(setup->arena, Parallel, 1);
    *parallel = (Parallel){
        .stage = stage,
        .first_column = setup->exposed_count,
        .outputs = NEW(setup->arena, double, model->outputs.count),
        .unbiased = delay_line_new(setup->arena, model->outputs.count, stage->history.longest_sensor_delay)};
    stage->lag = stage->history.shortest_sensor_delay;
    /* The outputs beyond the controller's own are the higher coefficients of an expansion. */
    for (size_t i = 0; i < (options->is_anchored ? model->outputs.count : ny); i++)
        if (problem->measured[i % ny])
            APPEND(setup->arena, parallel->biases, parallel->bias_count,
                   (Disturbance){.symbol = {KIND_OUTPUT, i}});
    disturbances_add(setup->arena, model, parallel->biases, parallel->bias_count);
    for (size_t b = 0; b < parallel->bias_count && parallel->biases[b].symbol.index < ny; b++)
        controller_expose(setup, parallel->biases[b].column);
    if (options->scales->growth * problem->design_horizon > -1e-3)
        warn(setup->warnings, "parallel_drift", NULL, NAN,
             "the model does not settle by itself, so under parallel feedback any error in it leaves an "
             "offset; ekf would not");
    return parallel;
}

static void reset_parallel(void *self)
{
    ((Parallel *)self)->unbiased.count = 0;
}

static Status update_parallel(void *self, Action *action)
{
    Parallel *parallel = self;
    Estimator *stage = parallel->stage;
    const History *history = &stage->history;
    Point *point = &stage->point;
    Error cause;
    Status status = history_carry(history, stage->simulator, point, -stage->lag, &cause);
    if (status)
        return error_set(action->error, status, "in the controller's parallel model, %s", cause.message);
    evaluator_outputs(simulator_evaluator(stage->simulator), point, parallel->outputs);
    for (size_t b = 0; b < parallel->bias_count; b++)
        parallel->outputs[parallel->biases[b].symbol.index] -=
            point->parameters[parallel->biases[b].parameter];
    delay_line_add(&parallel->unbiased, parallel->outputs);

    size_t ny = history->problem->model->outputs.count;
    for (size_t b = 0; b < parallel->bias_count; b++) {
        size_t output = parallel->biases[b].symbol.index;
        /* A reading has no spread, so its higher coefficients are 0. */
        double bias =
            (output < ny ? delay_line_at(&history->readings, output, 0) : 0) -
            delay_line_at(&parallel->unbiased, output, history->sensor_delays[output % ny] - stage->lag);
        if (!isfinite(bias))
            continue;
        point->parameters[parallel->biases[b].parameter] = bias;
        if (output < ny)
            action->exposed[parallel->first_column + b] = stage->biases[output] = bias;
    }
    return STATUS_OK;
}

static const EstimatorType parallel_estimator = {
    .create = create_parallel, .reset = reset_parallel, .update = update_parallel};

void feedback_add(FeedbackKind kind, double speed, const Scales *scales, ControllerSetup *setup)
{
    if (kind == FEEDBACK_RESET) {
        estimator_add(&reset_estimator, NULL, setup);
    } else if (kind == FEEDBACK_EKF) {
        FilterOptions options = {.tuning =
                                     filter_tuning_new(setup->arena, scales, (SymbolList){0}, true, speed)};
        estimator_add(&ekf_estimator, COPY(setup->arena, &options, 1), setup);
    } else {
        estimator_add(&parallel_estimator, &(ParallelOptions){scales, kind == FEEDBACK_ANCHORED}, setup);
    }
}
