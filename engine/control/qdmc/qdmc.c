/* Quadratic dynamic matrix control: a convolution model predicts how the outputs will change, the
 * measurements say where they are, and a QP chooses the moves. */
#include "engine/control/qdmc/design.h"

#include "engine/math/dense.h"

typedef struct Qdmc {
    QdmcDesign design;
    size_t weighted;
    Predictor *predictor;
    Planner *planner;
    bool is_prepared;
    double *free, *setpoints, *inputs;
} Qdmc;

static Status create(const ControlProblem *problem, const void *target, ControllerSetup *setup, void **self)
{
    const QdmcOptions *options = target;
    Arena *arena = setup->arena;
    Qdmc *q = *self = NEW(arena, Qdmc, 1);
    Status status = qdmc_design(problem, options, setup, &q->design);
    if (status)
        return status;
    bool relinearises = options->plan.source == SOURCE_RELINEARISED;
    if (relinearises && history_longest_delay(problem) > 0)
        warn(setup->warnings, "delay_ignored", NULL, NAN,
             "a relinearised kernel does not predict the delays of sensors and actuators; svd_kl and linear "
             "do");
    const Tuning *t = &q->design.tuning;
    q->weighted = options->weighted;
    q->predictor = predictor_new(arena, &q->design.wiring, relinearises ? NULL : &q->design.kernel);
    q->planner = planner_new(arena, t);
    q->free = dense_new(arena, t->horizon, t->outputs);
    q->setpoints = dense_new(arena, t->outputs, 1);
    q->inputs = dense_new(arena, t->inputs, 1);
    return STATUS_OK;
}

static void reset(void *self, uint64_t seed)
{
    Qdmc *q = self;
    planner_reset(q->planner);
    q->is_prepared = false;
    for (size_t i = 0; q->design.weights && i < q->weighted; i++)
        playback_start(q->design.weights[i], seed, 0);
}

static Status read_weights(Qdmc *q, const Sample *sample, Action *action)
{
    const Wiring *wiring = &q->design.wiring;
    double *weights = q->design.tuning.weights;
    for (size_t i = 0; q->design.weights && i < q->weighted; i++) {
        double weight = 0;
        Status status = playback_read(q->design.weights[i], sample->time, &weight, action->error);
        if (!status && weight < 0)
            status = error_set(action->error, STATUS_INVALID,
                               "the weight of '%s' is %g at t = %.6g, but cannot be negative",
                               wiring->outputs.items[i].name, weight, sample->time);
        if (status)
            return status;
        q->is_prepared &= weight == weights[i];
        weights[i] = weight;
    }
    for (size_t i = 0; i < wiring->problem->model->outputs.count; i++)
        action->pursued[i] = false;
    for (size_t i = 0; i < q->weighted; i++)
        action->pursued[wiring->output_indices[i]] = weights[i] > 0;
    return STATUS_OK;
}

static Status plan(Qdmc *q, const Sample *sample, Error *error)
{
    const Tuning *t = &q->design.tuning;
    const Prediction *prediction = predictor_prediction(q->predictor);
    for (size_t i = 0; i < t->outputs; i++) {
        size_t output = q->design.wiring.output_indices[i];
        /* An output that has only a limit need not be measured; the model then stands in. */
        double present = isnan(sample->measured[output]) ? prediction->present[i] : sample->measured[output];
        for (size_t k = i; k < t->horizon * t->outputs; k += t->outputs)
            q->free[k] = present + prediction->changes[k];
        q->setpoints[i] = sample->setpoints[output];
    }
    Status status = q->is_prepared ? STATUS_OK : planner_prepare(q->planner, prediction->responses, error);
    q->is_prepared = !status && !prediction->responses_vary;
    return status ? status : planner_solve(q->planner, q->free, q->setpoints, q->inputs, error);
}

static Status step(void *self, const Sample *sample, Action *action)
{
    Qdmc *q = self;
    const ControlProblem *problem = q->design.wiring.problem;
    Status status = predictor_update(q->predictor, sample, action->command, action->error);
    if (status || !sample->active)
        return status;
    status = read_weights(q, sample, action);
    if (status)
        return status;
    for (size_t j = 0; j < problem->driven_count; j++)
        q->inputs[j] = sample->previous[problem->driven[j]];
    Error cause;
    action->failed = plan(q, sample, &cause) != STATUS_OK;
    if (action->failed)
        warn(action->warnings, "solve_failed", NULL, sample->time,
             "at t = %.6g the QP was not solved (%s), so the inputs were held", sample->time, cause.message);
    for (size_t j = 0; j < problem->driven_count; j++)
        action->command[problem->driven[j]] = q->inputs[j];
    return STATUS_OK;
}

const ControllerType qdmc_controller = {
    .options = {"qdmc", "Predictive control with a step-response model, for a plant that settles by itself.",
                &option_object, .members = qdmc_options, .size = sizeof(QdmcOptions)},
    .takes = ALL_FEATURES,
    .check = qdmc_check,
    .create = create,
    .reset = reset,
    .step = step,
};
