#include "engine/control/kernel/log_fit.h"

#include "engine/math/dense.h"

enum { FIRST_LAGS = 10, POLES_A_DECADE = 6, BLOCKS = 4, MOST_ROWS_FOR_ALL_BLOCKS = 4000 };

static const size_t orders[] = {1, 2, 3, 4, 6, 8, 12};

/* Rows times the square of the unknowns, for one of the hundred or so smooth fits. */
static const double MOST_SMOOTH_WORK = 5e7;
/* Twice the coefficients must lower the squared error by 7%. */
static const double PARSIMONY = 0.1;
/* A smooth kernel ends where no step response has more than this share of its peak to go. */
static const double SETTLED = 1e-3;

typedef struct Search {
    const KernelPlan *plan;
    size_t rows, longest;
    size_t unknown_pasts; /* logs that do not start at rest */
    double *mean_inputs, *mean_outputs;
    double *squares; /* of each output about its mean */
    Smoothing trial;
    /* The best so far. Its taps have room for `most_lags`. */
    Convolution *model;
    Smoothing *smoothing;
    size_t most_lags;
    double score;
} Search;

static void scales(Arena *arena, Search *s)
{
    const KernelPlan *plan = s->plan;
    size_t m = plan->inputs.count, p = plan->outputs.count;
    s->mean_inputs = dense_new(arena, m, 1);
    s->mean_outputs = dense_new(arena, p, 1);
    for (const Trace *trace = plan->traces; trace < plan->traces + plan->trace_count; trace++) {
        for (size_t k = 0; k < trace->rows; k++) {
            dense_axpy(m, 1, trace->inputs + k * m, s->mean_inputs);
            dense_axpy(p, 1, trace->outputs + k * p, s->mean_outputs);
        }
        s->rows += trace->rows;
        s->longest = trace->rows > s->longest ? trace->rows : s->longest;
        s->unknown_pasts += !trace->before;
    }
    dense_scale(m, 1 / (double)s->rows, s->mean_inputs);
    dense_scale(p, 1 / (double)s->rows, s->mean_outputs);
    s->squares = dense_new(arena, p, 1);
    for (const Trace *trace = plan->traces; trace < plan->traces + plan->trace_count; trace++)
        for (size_t k = 0; k < trace->rows * p; k++)
            s->squares[k % p] += pow(trace->outputs[k] - s->mean_outputs[k % p], 2);
}

/* Logs are expanded about their means. */
static Convolution model_at_means(Arena *arena, const Search *s, size_t lags)
{
    Convolution model = convolution_new(arena, lags, s->plan->outputs.count, s->plan->inputs.count);
    dense_copy(model.inputs, s->mean_inputs, model.rest_inputs);
    dense_copy(model.outputs, s->mean_outputs, model.rest_outputs);
    return model;
}

/* Adds each output's squared misses in one block of each trace, under a fit to the other blocks. */
static bool miss_block(Arena *arena, const FitProblem *whole, size_t block, Convolution *model,
                       double *misses)
{
    size_t p = model->outputs;
    Trace *parts = NEW(arena, Trace, 2 * whole->count);
    for (size_t k = 0; k < whole->count; k++) {
        parts[2 * k] = parts[2 * k + 1] = whole->traces[k];
        parts[2 * k].rows = whole->traces[k].rows * block / BLOCKS;
        parts[2 * k + 1].warm_up = whole->traces[k].rows * (block + 1) / BLOCKS;
    }
    if (convolution_fit(arena, &(FitProblem){parts, 2 * whole->count, true}, model, NULL))
        return false;
    for (size_t k = 0; k < whole->count; k++) {
        Trace left_out = whole->traces[k];
        left_out.warm_up = parts[2 * k].rows;
        left_out.rows = parts[2 * k + 1].warm_up;
        double *predicted = dense_new(arena, left_out.rows, p);
        convolution_simulate(model, &left_out, predicted);
        for (size_t at = convolution_first_row(model->lags, &left_out) * p; at < left_out.rows * p; at++)
            misses[at % p] += pow(predicted[at] - left_out.outputs[at], 2);
    }
    return true;
}

/* Less is better. A real log's misses are far from white, so a criterion such as Akaike's would fit them. The
 * first block is never left out, as it holds the unknown past. */
static double cross_validate(Arena *arena, const Search *s, const FitProblem *problem, Convolution *model,
                             size_t coefficients)
{
    double *misses = dense_new(arena, model->outputs, 1), sum = 0;
    for (size_t block = s->rows > MOST_ROWS_FOR_ALL_BLOCKS ? BLOCKS - 1 : 1; block < BLOCKS; block++)
        if (!miss_block(arena, problem, block, model, misses))
            return INFINITY;
    /* Below this share of the variance, more coefficients buy nothing that matters. */
    for (size_t i = 0; i < model->outputs; i++)
        sum += s->squares[i] > 0 ? log(misses[i] + 1e-10 * s->squares[i]) : 0;
    return sum / (double)model->outputs + PARSIMONY * log((double)coefficients);
}

/* No more than a block's rows, or the left-out rows would not all be scored. */
static size_t choose_lags(Arena *arena, Search *s, const FitProblem *problem)
{
    size_t m = s->plan->inputs.count;
    size_t most =
        least(least(MOST_CHOSEN_UNKNOWNS / m, s->rows / s->plan->trace_count / (m > 1 ? 2 * m + 1 : BLOCKS)),
              kernel_most_lags(s->plan, s->rows));
    size_t best = least(FIRST_LAGS, most ? most : 1);
    for (size_t lags = best, last = 0; lags > last; last = lags, lags = least(lags * 3 / 2 + 1, most)) {
        Convolution model = model_at_means(arena, s, lags);
        double score = cross_validate(arena, s, problem, &model, lags);
        if (!(score < s->score + 1))
            break;
        best = score < s->score ? lags : best;
        s->score = fmin(s->score, score);
    }
    return best;
}

/* One sample of a lag followed by all-pass sections, each with a gain of 1. Their pulse responses are the
 * Laguerre functions. */
static void filter(const Smoothing *smoothing, double input, double *sections)
{
    double pole = exp(-1 / smoothing->time_constant), earlier = sections[0];
    sections[0] += (1 - pole) * (input - sections[0]);
    for (size_t r = 1; r < smoothing->order; r++) {
        double own = sections[r];
        sections[r] = earlier + pole * (own - sections[r - 1]);
        earlier = own;
    }
}

/* The inputs become the sections' outputs. A past that is not known leaves a free response of the same
 * sections, so those are further inputs, from column `past` on, of this log alone. */
static Trace filtered(Arena *arena, const Search *s, const Trace *log, size_t width, size_t past)
{
    size_t m = s->plan->inputs.count, order = s->trial.order;
    Trace trace = {log->rows, dense_new(arena, log->rows, width), .outputs = log->outputs};
    double *row = dense_new(arena, width, 1);
    for (size_t c = 0; c < m * order; c++)
        row[c] = (log->before ? log->before : log->inputs)[c / order] - s->mean_inputs[c / order];
    for (size_t k = 0; k < log->rows; k++) {
        for (size_t j = 0; j < m; j++)
            filter(&s->trial, log->inputs[k * m + j] - s->mean_inputs[j], row + j * order);
        if (!log->before)
            filter(&s->trial, k == 0, row + past);
        dense_copy(width, row, trace.inputs + k * width);
    }
    return trace;
}

static Convolution expand(Arena *arena, const Search *s, const Convolution *weights)
{
    size_t order = s->trial.order;
    /* The last function has died away by then. */
    Convolution model =
        model_at_means(arena, s, (size_t)ceil(s->trial.time_constant * (double)(3 * order + 8)));
    double *sections = dense_new(arena, order, 1);
    for (size_t lag = 0; lag < model.lags; lag++) {
        filter(&s->trial, lag == 0, sections);
        for (size_t i = 0; i < model.outputs; i++)
            for (size_t j = 0; j < model.inputs; j++)
                *convolution_tap(&model, lag, i, j) =
                    dense_dot(order, convolution_tap(weights, 0, i, j * order), sections);
    }
    model.rest_outputs = weights->rest_outputs;
    return model;
}

static size_t settled_lags(const Convolution *model)
{
    size_t size = model->outputs * model->inputs, lags = 1;
    for (const double *taps = model->taps; taps < model->taps + size; taps++) {
        double response = 0, peak = 0, to_go = 0;
        for (size_t lag = 0; lag < model->lags; lag++)
            peak = fmax(peak, fabs(response += taps[lag * size]));
        size_t end = model->lags;
        while (end > lags && fabs(to_go += taps[(end - 1) * size]) <= SETTLED * peak)
            end--;
        lags = end;
    }
    return lags;
}

static Status try_smooth(Arena *arena, void *context)
{
    Search *s = context;
    const KernelPlan *plan = s->plan;
    size_t order = s->trial.order, past = plan->inputs.count * order, width = past + s->unknown_pasts * order;
    if (4 * width > s->rows || (double)s->rows * (double)(width * width) > MOST_SMOOTH_WORK)
        return STATUS_OK;
    Trace *traces = NEW(arena, Trace, plan->trace_count);
    for (size_t k = 0; k < plan->trace_count; k++) {
        traces[k] = filtered(arena, s, &plan->traces[k], width, past);
        past += plan->traces[k].before ? 0 : order;
    }
    Convolution weights = convolution_new(arena, 1, plan->outputs.count, width);
    dense_copy(weights.outputs, s->mean_outputs, weights.rest_outputs);
    FitProblem problem = {traces, plan->trace_count, true};
    double score = cross_validate(arena, s, &problem, &weights, order);
    if (!(score < s->score) || convolution_fit(arena, &problem, &weights, NULL))
        return STATUS_OK;
    Convolution model = expand(arena, s, &weights);
    size_t lags = settled_lags(&model);
    if (lags > s->most_lags)
        return STATUS_OK;
    s->score = score;
    *s->smoothing = s->trial;
    s->model->lags = lags;
    dense_copy(lags * model.outputs * model.inputs, model.taps, s->model->taps);
    dense_copy(model.outputs, model.rest_outputs, s->model->rest_outputs);
    return STATUS_OK;
}

static Status fit_smooth(Arena *arena, Search *s)
{
    size_t size = s->plan->inputs.count * s->plan->outputs.count;
    /* Without its past, a log can neither show nor test a memory that is longer than itself. */
    s->most_lags =
        least(least(LIMIT_LAGS, LIMIT_KERNEL_TAPS / size), s->unknown_pasts ? s->longest : SIZE_MAX);
    Convolution free_taps = *s->model;
    s->model->taps = dense_new(arena, s->most_lags + free_taps.lags, size);
    dense_copy(free_taps.lags * size, free_taps.taps, s->model->taps);
    double slowest = fmin((double)s->longest / 2, (double)s->most_lags / 4);
    size_t poles = slowest > 1 ? 1 + (size_t)(POLES_A_DECADE * log10(slowest)) : 0;
    Status status = STATUS_OK;
    for (size_t k = 0; !status && k < COUNT_OF(orders) * poles; k++) {
        s->trial = (Smoothing){orders[k / poles], pow(10, (double)(k % poles) / POLES_A_DECADE)};
        status = arena_run_nested(arena, try_smooth, s);
    }
    return status;
}

Status log_fit(Arena *arena, const KernelPlan *plan, Convolution *model, Smoothing *smoothing,
               Warnings *warnings, Error *error)
{
    Search search = {plan, .model = model, .smoothing = smoothing, .score = INFINITY};
    scales(arena, &search);
    FitProblem problem = {plan->traces, plan->trace_count, true};
    *model = model_at_means(arena, &search, plan->lags ? plan->lags : choose_lags(arena, &search, &problem));
    Status free_status = convolution_fit(arena, &problem, model, error);
    Status status = plan->lags ? STATUS_OK : fit_smooth(arena, &search);
    if (smoothing->order && model->lags > (search.unknown_pasts ? search.longest / 2 : 2 * search.longest))
        warn(warnings, "log_too_short", NULL, NAN,
             "the plant takes %zu samples to settle and the fit has %zu in a row, so its gains are "
             "uncertain; use a longer log%s",
             model->lags, search.longest,
             search.unknown_pasts ? ", or give \"rested_at\" if it starts at rest" : "");
    return status || smoothing->order ? status : free_status;
}
