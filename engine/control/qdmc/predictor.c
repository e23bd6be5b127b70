#include "engine/control/qdmc/predictor.h"

#include "engine/math/dense.h"
#include "engine/math/lti/exponential.h"
#include "engine/model/simulate/simulator.h"

/* The model's outputs from now on are kept, and each move adds its step response to them. */
typedef struct Superposition {
    const Convolution *kernel;
    double *steps;  /* [inputs x lags + 1 x outputs], from the sample of the move on */
    double *future; /* [lags + 1 x outputs]; the last row holds for ever */
    double *seen;   /* per input: the last value that is in `future` */
} Superposition;

/* The drift of the state away from the point of linearisation is one more column of B, for an input of 1. */
typedef struct Relinearisation {
    Simulator *simulator;
    Exponential *exponential;
    Point point;
    double *a, *by_inputs, *b, *c, *d, *rates, *outputs;
    double *phi, *gamma, *states, *next, *row;
} Relinearisation;

struct Predictor {
    const Wiring *wiring;
    Prediction prediction;
    Superposition sum;
    Relinearisation model;
};

double *step_responses(Arena *arena, const Convolution *kernel, size_t horizon, size_t driven)
{
    size_t size = kernel->outputs * driven;
    double *responses = dense_new(arena, horizon, size);
    for (size_t sample = 0; sample < horizon; sample++) {
        double *block = responses + sample * size;
        if (sample < kernel->lags)
            dense_copy_block(kernel->outputs, driven, convolution_tap(kernel, sample, 0, 0), kernel->inputs,
                             block, driven);
        if (sample > 0)
            dense_axpy(size, 1, block - size, block);
    }
    return responses;
}

static Superposition superposition_new(Arena *arena, const Convolution *kernel)
{
    size_t p = kernel->outputs, length = (kernel->lags + 1) * p;
    Superposition s = {kernel, dense_new(arena, kernel->inputs, length), dense_new(arena, length, 1),
                       dense_new(arena, kernel->inputs, 1)};
    for (size_t j = 0; j < kernel->inputs; j++)
        for (size_t k = 0; k + p < length; k++)
            s.steps[j * length + k + p] = s.steps[j * length + k] + *convolution_tap(kernel, k / p, k % p, j);
    return s;
}

static void add_move(const Superposition *s, size_t input, double value)
{
    size_t length = (s->kernel->lags + 1) * s->kernel->outputs;
    if (value != s->seen[input])
        dense_axpy(length, value - s->seen[input], s->steps + input * length, s->future);
    s->seen[input] = value;
}

static void superpose(Predictor *predictor, const Sample *sample, const double *commands)
{
    const Wiring *wiring = predictor->wiring;
    const Superposition *s = &predictor->sum;
    size_t p = s->kernel->outputs, m = s->kernel->inputs, lags = s->kernel->lags;
    if (sample->index == 0) {
        dense_copy(m, s->kernel->rest_inputs, s->seen);
        dense_copy(p, s->kernel->rest_outputs, s->future + lags * p);
    }
    for (size_t j = 0; j < m; j++) {
        size_t index = wiring->input_indices[j];
        if (wiring->inputs.items[j].kind == KIND_INPUT)
            add_move(s, j, sample->previous[index]);
        else if (sample->index == 0)
            add_move(s, j, wiring->problem->model->start.parameters[index]);
    }
    dense_copy(lags * p, s->future + p, s->future);
    /* Before the run, the inputs had their initial values for ever. */
    for (size_t lag = 0; sample->index == 0 && lag < lags; lag++)
        dense_copy(p, s->future + lags * p, s->future + lag * p);
    for (size_t j = wiring->problem->driven_count; j < m; j++)
        add_move(s, j,
                 (wiring->inputs.items[j].kind == KIND_INPUT ? commands
                                                             : sample->parameters)[wiring->input_indices[j]]);

    dense_copy(p, s->future, predictor->prediction.present);
    for (size_t ahead = 1; ahead <= wiring->horizon; ahead++)
        for (size_t i = 0; i < p; i++)
            predictor->prediction.changes[(ahead - 1) * p + i] =
                s->future[(ahead < lags ? ahead : lags) * p + i] - s->future[i];
}

static Relinearisation relinearisation_new(Arena *arena, const ControlProblem *problem)
{
    const Model *model = problem->model;
    size_t n = model->states.count, nu = model->inputs.count, ny = model->outputs.count,
           width = problem->driven_count + 1;
    Relinearisation r = {
        simulator_new(arena, model, &(SimulatorSettings){.duration = problem->clock.duration}),
        exponential_new_for(arena, n, width, model->period),
        point_copy(arena, model, &model->start),
        .a = dense_new(arena, n, n),
        .by_inputs = dense_new(arena, n, nu),
        .b = dense_new(arena, n, width),
        .c = dense_new(arena, ny, n),
        .d = dense_new(arena, ny, nu),
        .rates = dense_new(arena, n, 1),
        .outputs = dense_new(arena, ny, 1),
        .phi = dense_new(arena, n, n),
        .gamma = dense_new(arena, n, width),
        .states = dense_new(arena, n, width),
        .next = dense_new(arena, n, width),
        .row = dense_new(arena, width, 1)};
    return r;
}

static Status follow_plant(Predictor *predictor, const Sample *sample, const double *commands, Error *error)
{
    const ControlProblem *problem = predictor->wiring->problem;
    const Model *model = problem->model;
    Relinearisation *r = &predictor->model;
    Error cause;
    if (sample->index == 0) {
        simulator_reset(r->simulator);
        r->point.time = 0;
        dense_copy(model->states.count, model->start.states, r->point.states);
    }
    dense_copy(model->inputs.count, sample->applied, r->point.inputs);
    Status status = simulator_advance(r->simulator, &r->point, NULL, sample->time, &cause);
    if (status)
        return error_set(error, status, "in the controller's model, %s", cause.message);
    dense_copy(model->parameters.count, sample->parameters, r->point.parameters);
    dense_copy(model->inputs.count, commands, r->point.inputs);
    for (size_t j = 0; j < problem->driven_count; j++)
        r->point.inputs[problem->driven[j]] = sample->previous[problem->driven[j]];
    return STATUS_OK;
}

static Status relinearise(Predictor *predictor, Error *error)
{
    const Wiring *wiring = predictor->wiring;
    const ControlProblem *problem = wiring->problem;
    Relinearisation *r = &predictor->model;
    Prediction *prediction = &predictor->prediction;
    Evaluator *evaluator = simulator_evaluator(r->simulator);
    size_t n = problem->model->states.count, nu = problem->model->inputs.count;
    size_t m = problem->driven_count, width = m + 1, p = wiring->outputs.count;
    evaluator_rates(evaluator, &r->point, r->rates);
    evaluator_outputs(evaluator, &r->point, r->outputs);
    evaluator_rate_slopes(evaluator, &r->point, r->a, r->by_inputs);
    evaluator_output_slopes(evaluator, &r->point, r->c, r->d);
    for (size_t j = 0; j < m; j++)
        dense_copy_block(n, 1, r->by_inputs + problem->driven[j], nu, r->b + j, width);
    dense_copy_block(n, 1, r->rates, 1, r->b + m, width);
    if (exponential_hold(r->exponential, r->a, r->b, problem->clock.step, r->phi, r->gamma))
        return error_set(error, STATUS_NOT_FINITE,
                         "the controller's model has no finite linearisation at t = %.6g", r->point.time);

    dense_copy(n * width, r->gamma, r->states);
    for (size_t k = 0; k < wiring->horizon * p; k++) {
        size_t output = wiring->output_indices[k % p];
        dense_apply_transposed(n, width, r->states, r->c + output * n, r->row);
        for (size_t j = 0; j < m; j++)
            prediction->responses[k * m + j] = r->row[j] + r->d[output * nu + problem->driven[j]];
        prediction->changes[k] = r->row[m];
        prediction->present[k % p] = r->outputs[output];
        if (k % p == p - 1) {
            dense_multiply(n, n, width, r->phi, r->states, r->next);
            dense_copy(n * width, r->next, r->states);
            dense_axpy(n * width, 1, r->gamma, r->states);
        }
    }
    return STATUS_OK;
}

Predictor *predictor_new(Arena *arena, const Wiring *wiring, const Convolution *kernel)
{
    size_t p = wiring->outputs.count, m = wiring->problem->driven_count;
    Predictor *predictor = NEW(arena, Predictor, 1);
    predictor->wiring = wiring;
    predictor->prediction = (Prediction){dense_new(arena, p, 1), dense_new(arena, wiring->horizon, p),
                                         kernel ? step_responses(arena, kernel, wiring->horizon, m)
                                                : dense_new(arena, wiring->horizon * p, m),
                                         !kernel};
    if (kernel)
        predictor->sum = superposition_new(arena, kernel);
    else
        predictor->model = relinearisation_new(arena, wiring->problem);
    return predictor;
}

const Prediction *predictor_prediction(const Predictor *predictor)
{
    return &predictor->prediction;
}

Status predictor_update(Predictor *predictor, const Sample *sample, const double *commands, Error *error)
{
    if (predictor->sum.kernel) {
        superpose(predictor, sample, commands);
        return STATUS_OK;
    }
    Status status = follow_plant(predictor, sample, commands, error);
    return status || !sample->active ? status : relinearise(predictor, error);
}
