#include "engine/study/process_model/fit_work.h"

#include "engine/math/dense.h"

#include <math.h>

static void add_unknown(Unknowns *unknowns, double *value, double lower, double upper, double typical)
{
    size_t u = unknowns->count++;
    unknowns->values[u] = value;
    unknowns->lower[u] = lower;
    unknowns->upper[u] = upper;
    unknowns->typical[u] = typical;
}

void fit_list_unknowns(const StepTest *test, ProcessFit *fit, Unknowns *unknowns)
{
    unknowns->count = 0;
    add_unknown(unknowns, &fit->offset, -INFINITY, INFINITY, test->deviation);
    for (size_t j = 0; j < test->input_count; j++) {
        ProcessChannel *channel = &fit->channels[j];
        double *values = channel->values, range = test->inputs[j].range;
        double pace = fmax(test->interval, 0.1 * fmin(values[VALUE_LAG], 0.1 * test->duration));
        double gain = test->deviation / range / (channel_integrates(channel) ? test->duration : 1);
        bool swings = channel->shape == SHAPE_UNDERDAMPED;
        double first = test->inputs[j].levels[0], reach = fmax(3 * range, fabs(first));
        const double limits[VALUE_COUNT][3] = {
            [VALUE_GAIN] = {-INFINITY, INFINITY, gain},
            [VALUE_DELAY] = {0, test->duration, pace},
            [VALUE_LAG] = {0.02 * test->interval, test->longest_lag, test->interval},
            [VALUE_RATIO] = {swings ? 1 : LEAST_RATIO, swings ? 1e4 : 1, 0.1},
            [VALUE_LEAD] = {-INFINITY, INFINITY, 10 * pace},
            [VALUE_BEFORE] = {first - reach, first + reach, range},
        };
        for (ChannelValue v = 0; v < VALUE_COUNT; v++)
            if (channel_has(channel, v))
                add_unknown(unknowns, &values[v], limits[v][0], limits[v][1], limits[v][2]);
    }
}

size_t fit_count_unknowns(const StepTest *test, const ProcessFit *fit)
{
    size_t count = 1;
    for (size_t j = 0; j < test->input_count; j++)
        for (ChannelValue v = 0; v < VALUE_COUNT; v++)
            count += channel_has(&fit->channels[j], v);
    return count;
}

FitWork fit_work_new(Arena *arena, const StepTest *test, ProcessFit *fit, size_t unknowns)
{
    return (FitWork){.test = test,
                     .fit = fit,
                     .count = test->count,
                     .times = test->times,
                     .response = dense_new(arena, test->count, 1),
                     .slope = dense_new(arena, test->count, 1),
                     .output = dense_new(arena, test->count, 1),
                     .jacobian = unknowns ? dense_new(arena, unknowns, test->count) : NULL};
}

void fit_channel_response(FitWork *work, const ProcessChannel *channel, size_t j, double *response)
{
    channel_respond(channel, &work->test->inputs[j], work->count, work->times, response, work->slope);
    for (size_t i = 0; channel->has_lead && i < work->count; i++)
        response[i] += channel->values[VALUE_LEAD] * work->slope[i];
}

/* The response is linear in the gain and the lead. The other slopes are forward differences. */
static double *write_slopes(FitWork *work, size_t j, double *row)
{
    const ProcessChannel *channel = &work->fit->channels[j];
    const double *values = channel->values;
    size_t n = work->count;
    double gain = values[VALUE_GAIN], *rows[VALUE_COUNT] = {0};
    for (ChannelValue v = 0; v < VALUE_COUNT; v++) {
        rows[v] = channel_has(channel, v) ? row : NULL;
        row += rows[v] ? n : 0;
    }
    dense_copy(n, work->response, rows[VALUE_GAIN]);
    for (size_t i = 0; rows[VALUE_LEAD] && i < n; i++)
        rows[VALUE_LEAD][i] = gain * work->slope[i];
    const double steps[VALUE_COUNT] = {[VALUE_DELAY] = 1e-4 * work->test->interval,
                                       [VALUE_LAG] = 1e-6 * values[VALUE_LAG],
                                       [VALUE_RATIO] = 1e-6 * fmax(values[VALUE_RATIO], 0.01),
                                       [VALUE_BEFORE] = work->test->inputs[j].range};
    for (ChannelValue v = 0; v < VALUE_COUNT; v++) {
        if (!rows[v] || steps[v] == 0)
            continue;
        ProcessChannel moved = *channel;
        moved.values[v] += steps[v];
        fit_channel_response(work, &moved, j, rows[v]);
        for (size_t i = 0; i < n; i++)
            rows[v][i] = gain / steps[v] * (rows[v][i] - work->response[i]);
    }
    return row;
}

void fit_evaluate(FitWork *work)
{
    double *row = work->jacobian;
    dense_fill(work->count, work->fit->offset, work->output);
    if (row) {
        dense_fill(work->count, 1, row);
        row += work->count;
    }
    for (size_t j = 0; j < work->test->input_count; j++) {
        const ProcessChannel *channel = &work->fit->channels[j];
        if (channel->shape == SHAPE_NONE)
            continue;
        fit_channel_response(work, channel, j, work->response);
        for (size_t i = 0; i < work->count; i++)
            work->output[i] += channel->values[VALUE_GAIN] * work->response[i];
        if (row)
            row = write_slopes(work, j, row);
    }
}

void fit_sum_squares(FitWork *work, Squares *sums)
{
    size_t n = work->count;
    fit_evaluate(work);
    for (size_t i = 0; i < n; i++)
        work->output[i] -= work->test->readings[i];
    sums->squares = dense_dot(n, work->output, work->output);
    for (size_t u = 0; u < sums->size; u++) {
        sums->gradient[u] = dense_dot(n, work->jacobian + u * n, work->output);
        for (size_t k = 0; k <= u; k++)
            sums->normal[u * sums->size + k] = dense_dot(n, work->jacobian + u * n, work->jacobian + k * n);
    }
}
