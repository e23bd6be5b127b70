#include "engine/control/kernel/convolution.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <math.h>

/* Inputs count as moving together below this relative singular value. */
static const double RANK_TOLERANCE = 1e-10;

Convolution convolution_new(Arena *arena, size_t lags, size_t outputs, size_t inputs)
{
    return (Convolution){lags,
                         outputs,
                         inputs,
                         dense_new(arena, lags, outputs * inputs),
                         dense_new(arena, inputs, 1),
                         dense_new(arena, outputs, 1)};
}

Convolution convolution_copy(Arena *arena, const Convolution *model)
{
    Convolution copy = *model;
    copy.taps = COPY(arena, model->taps, model->lags * model->outputs * model->inputs);
    return copy;
}

double *convolution_gain(Arena *arena, const Convolution *model)
{
    size_t size = model->outputs * model->inputs;
    double *gain = dense_new(arena, size, 1);
    for (size_t lag = 0; lag < model->lags; lag++)
        dense_axpy(size, 1, model->taps + lag * size, gain);
    return gain;
}

Convolution convolution_delay(Arena *arena, const Convolution *model, const double *input_delays,
                              const double *output_delays)
{
    double longest =
        dense_max_norm(model->inputs, input_delays) + dense_max_norm(model->outputs, output_delays);
    Convolution late = *model;
    late.lags += (size_t)ceil(longest);
    late.taps = dense_new(arena, late.lags, late.outputs * late.inputs);
    for (size_t i = 0; i < model->outputs; i++) {
        for (size_t j = 0; j < model->inputs; j++) {
            double delay = input_delays[j] + output_delays[i], part = delay - floor(delay);
            for (size_t lag = 0, to = (size_t)delay; lag < model->lags; lag++, to++) {
                double tap = *convolution_tap(model, lag, i, j);
                *convolution_tap(&late, to, i, j) += (1 - part) * tap;
                if (part > 0)
                    *convolution_tap(&late, to + 1, i, j) += part * tap;
            }
        }
    }
    return late;
}

size_t convolution_first_row(size_t lags, const Trace *trace)
{
    size_t first = trace->before ? 1 : least(lags, trace->rows);
    return first > trace->warm_up ? first : trace->warm_up;
}

/* The inputs that a lag brings to row k; NULL if they are not known. */
static const double *inputs_at(const Trace *trace, size_t count, size_t k, size_t lag)
{
    return lag < k ? trace->inputs + (k - 1 - lag) * count : trace->before;
}

void convolution_simulate(const Convolution *model, const Trace *trace, double *outputs)
{
    size_t p = model->outputs, m = model->inputs;
    for (size_t k = 0; k < trace->rows; k++) {
        dense_copy(p, model->rest_outputs, outputs + k * p);
        for (size_t lag = 0; lag < model->lags; lag++) {
            const double *input = inputs_at(trace, m, k, lag), *tap = convolution_tap(model, lag, 0, 0);
            for (size_t i = 0; input && i < p; i++)
                for (size_t j = 0; j < m; j++)
                    outputs[k * p + i] += *tap++ * (input[j] - model->rest_inputs[j]);
        }
    }
}

typedef struct Regression {
    const FitProblem *problem;
    Convolution *model;
    Error *error;
    size_t rows, unknowns;
    double *scales, *regressors, *responses;
} Regression;

/* Each input's root mean square about its rest. */
static void find_scales(const Regression *r)
{
    size_t m = r->model->inputs, rows = 0;
    for (const Trace *trace = r->problem->traces; trace < r->problem->traces + r->problem->count; trace++) {
        for (size_t k = 0; k < trace->rows * m; k++)
            r->scales[k % m] += pow(trace->inputs[k] - r->model->rest_inputs[k % m], 2);
        rows += trace->rows;
    }
    for (size_t j = 0; j < m; j++)
        r->scales[j] = r->scales[j] > 0 ? sqrt(r->scales[j] / (double)rows) : 1;
}

static void add_row(const Regression *r, const Trace *trace, size_t k, size_t row)
{
    const Convolution *model = r->model;
    size_t p = model->outputs, m = model->inputs;
    double *regressors = r->regressors + row * r->unknowns;
    for (size_t lag = 0; lag < model->lags; lag++) {
        const double *input = inputs_at(trace, m, k, lag);
        for (size_t j = 0; input && j < m; j++)
            regressors[lag * m + j] = (input[j] - model->rest_inputs[j]) / r->scales[j];
    }
    if (r->problem->has_offset)
        regressors[r->unknowns - 1] = 1;
    for (size_t i = 0; i < p; i++)
        r->responses[row * p + i] = trace->outputs[k * p + i] - model->rest_outputs[i];
}

static Status regress(Arena *arena, void *context)
{
    Regression *r = context;
    Convolution *model = r->model;
    size_t p = model->outputs, m = model->inputs, row = 0, rank = 0;
    r->scales = dense_new(arena, m, 1);
    r->regressors = dense_new(arena, r->rows, r->unknowns);
    r->responses = dense_new(arena, r->rows, p);
    find_scales(r);
    for (const Trace *trace = r->problem->traces; trace < r->problem->traces + r->problem->count; trace++)
        for (size_t k = convolution_first_row(model->lags, trace); k < trace->rows; k++)
            add_row(r, trace, k, row++);
    double *solution = dense_new(arena, r->unknowns, p);
    Status status = linalg_least_squares(arena, r->rows, r->unknowns, r->regressors, p, r->responses,
                                         RANK_TOLERANCE, solution, &rank, r->error);
    if (status)
        return status;
    if (rank < r->unknowns)
        return error_set(
            r->error, STATUS_UNSUITABLE,
            "the inputs determine only %zu of the kernel's %zu unknowns: they move together, too "
            "seldom, or in a pattern that repeats; use fewer lags or richer inputs",
            rank, r->unknowns);
    for (size_t k = 0; k < model->lags * m; k++)
        for (size_t i = 0; i < p; i++)
            *convolution_tap(model, k / m, i, k % m) = solution[k * p + i] / r->scales[k % m];
    if (r->problem->has_offset)
        dense_axpy(p, 1, solution + (r->unknowns - 1) * p, model->rest_outputs);
    return STATUS_OK;
}

Status convolution_fit(Arena *arena, const FitProblem *problem, Convolution *model, Error *error)
{
    Regression r = {problem, model, error, .unknowns = model->lags * model->inputs + problem->has_offset};
    for (const Trace *trace = problem->traces; trace < problem->traces + problem->count; trace++)
        r.rows += trace->rows - convolution_first_row(model->lags, trace);
    if (r.rows < r.unknowns)
        return error_set(error, STATUS_UNSUITABLE,
                         "%zu usable samples cannot determine the %zu unknowns of a kernel with %zu lags",
                         r.rows, r.unknowns, model->lags);
    return arena_run_nested(arena, regress, &r);
}
