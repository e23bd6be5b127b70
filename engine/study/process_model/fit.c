#include "engine/study/process_model/fit.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/study/process_model/fit_work.h"

#include <math.h>

enum { MAX_DELAYS = 80, STARTS = 3 };

/* Structures are compared by far larger differences than this share of the sum of squares. */
static const double ROUGH_GAIN = 1e-5;

static Status refine(Arena *arena, void *context)
{
    FitCall *call = context;
    Unknowns unknowns;
    fit_list_unknowns(call->test, &call->fit, &unknowns);
    size_t n = unknowns.count;
    FitWork work = fit_work_new(arena, call->test, &call->fit, n);
    LeastSquares *search =
        least_squares_new(arena, n, unknowns.lower, unknowns.upper, unknowns.typical, call->flag ? 300 : 50);
    Squares sums = squares_new(arena, n);
    double guess[MAX_UNKNOWNS], best = INFINITY;
    for (size_t u = 0; u < n; u++)
        guess[u] = *unknowns.values[u];
    least_squares_start(search, guess);
    for (int idle = 0; idle < 2;) {
        for (size_t u = 0; u < n; u++)
            *unknowns.values[u] = least_squares_trial(search)[u];
        fit_sum_squares(&work, &sums);
        if (!least_squares_step(search, &sums))
            break;
        if (!call->flag && sums.squares < best)
            idle = sums.squares > (1 - ROUGH_GAIN) * best ? idle + 1 : 0;
        best = fmin(best, sums.squares);
    }
    LeastSquaresResult result = least_squares_result(search);
    for (size_t u = 0; u < n; u++)
        *unknowns.values[u] = result.point[u];
    call->fit.squares = result.sums->squares;
    return STATUS_OK;
}

void fit_refine(const StepTest *test, ProcessFit *fit, bool thorough)
{
    FitCall call = {.test = test, .fit = *fit, .flag = thorough};
    call.fit.squares = INFINITY;
    arena_run_nested(test->arena, refine, &call);
    *fit = call.fit;
}

/* For a given delay and lags, the rest is linear. The columns are 1, the channels' responses, and for the
 * channel in hand its slope and its response to a step at time 0. */
typedef struct Regression {
    FitWork work;
    size_t size, own;
    double *columns, *normal, *right;
    Lu *lu;
} Regression;

static void add_products(Regression *regression, size_t u)
{
    size_t n = regression->work.count, size = regression->size;
    const double *column = regression->columns + u * n;
    for (size_t k = 0; k < size; k++)
        regression->normal[u * size + k] = regression->normal[k * size + u] =
            dense_dot(n, column, regression->columns + k * n);
    double *diagonal = &regression->normal[u * size + u];
    *diagonal = *diagonal > 0 ? *diagonal * (1 + 1e-10) : 1;
    regression->right[u] = dense_dot(n, column, regression->work.test->readings);
}

static ProcessFit regress(Regression *regression, ProcessChannel channel)
{
    FitWork *work = &regression->work;
    const StepTest *test = work->test;
    size_t n = work->count, size = regression->size, j = regression->own, extra = 1 + test->input_count;
    size_t lead = extra, before = size - 1;
    double *columns = regression->columns, x[MAX_UNKNOWNS];
    channel_respond(&channel, &test->inputs[j], n, work->times, columns + (1 + j) * n,
                    channel.has_lead ? columns + lead * n : work->slope);
    if (channel.fits_before) {
        InputSteps step = {
            .count = 1, .times = &(double){0}, .levels = &(double){channel.values[VALUE_BEFORE] - 1}};
        channel_respond(&channel, &step, n, work->times, columns + before * n, work->slope);
    }
    add_products(regression, 1 + j);
    for (size_t u = extra; u < size; u++)
        add_products(regression, u);
    ProcessFit fit = *work->fit;
    fit.squares = INFINITY;
    if (lu_factor(regression->lu, regression->normal))
        return fit;
    dense_copy(size, regression->right, x);
    lu_solve(regression->lu, x);
    fit.squares = (double)n * test->deviation * test->deviation - dense_dot(size, x, regression->right);
    fit.offset = x[0];
    if (x[1 + j] != 0) {
        channel.values[VALUE_LEAD] = channel.has_lead ? x[lead] / x[1 + j] : 0;
        channel.values[VALUE_BEFORE] += channel.fits_before ? x[before] / x[1 + j] : 0;
    }
    fit.channels[j] = channel;
    for (size_t k = 0; k < test->input_count; k++)
        fit.channels[k].values[VALUE_GAIN] = x[1 + k];
    return fit;
}

static ProcessFit best_at_delay(Regression *regression, double delay)
{
    const StepTest *test = regression->work.test;
    ProcessChannel channel = regression->work.fit->channels[regression->own];
    bool swings = channel.shape == SHAPE_UNDERDAMPED;
    double *values = channel.values,
           longest = fmin(test->longest_lag, swings ? test->duration / 4 : 2 * test->duration);
    ProcessFit best = *regression->work.fit;
    best.squares = INFINITY;
    values[VALUE_DELAY] = delay;
    values[VALUE_RATIO] = swings ? 10 : 0.7;
    /* A resonance is narrow, so it needs a finer grid. */
    double lag = test->interval / 2;
    do {
        values[VALUE_LAG] = lag;
        ProcessFit fit = regress(regression, channel);
        if (fit.squares < best.squares)
            best = fit;
        lag *= swings ? 1.5 : 2.5;
    } while (lag < longest && channel_has(&channel, VALUE_LAG));
    return best;
}

static size_t list_delays(const StepTest *test, const ProcessChannel *channel, bool any_delay, double *delays)
{
    size_t count = 0;
    delays[count++] = 0;
    double present = channel->values[VALUE_DELAY];
    for (size_t k = 1; !any_delay && k <= 3 && present > (3 - (double)k) * test->interval; k++)
        delays[count++] = present * (double)k / 3;
    for (; any_delay && count < MAX_DELAYS && delays[count - 1] < 0.6 * test->duration; count++)
        delays[count] = fmax(delays[count - 1] + test->interval, 1.25 * delays[count - 1]);
    return count;
}

static Status scan(Arena *arena, void *context)
{
    FitCall *call = context;
    const StepTest *test = call->test;
    const ProcessChannel *channel = &call->fit.channels[call->index];
    size_t n = test->count, size = 1 + test->input_count + channel->has_lead + channel->fits_before;
    Regression regression = {.work = fit_work_new(arena, test, &call->fit, 0),
                             .size = size,
                             .own = call->index,
                             .columns = dense_new(arena, size, n),
                             .normal = dense_new(arena, size, size),
                             .right = dense_new(arena, size, 1),
                             .lu = lu_new(arena, size)};
    dense_fill(n, 1, regression.columns);
    for (size_t j = 0; j < test->input_count; j++)
        if (call->fit.channels[j].shape != SHAPE_NONE)
            fit_channel_response(&regression.work, &call->fit.channels[j], j,
                                 regression.columns + (1 + j) * n);
    for (size_t u = 0; u < size; u++)
        add_products(&regression, u);
    double delays[MAX_DELAYS];
    size_t count = list_delays(test, channel, call->flag, delays);
    ProcessFit *fits = NEW(arena, ProcessFit, count), best = call->fit;
    bool is_start[MAX_DELAYS];
    for (size_t d = 0; d < count; d++)
        fits[d] = best_at_delay(&regression, delays[d]);
    for (size_t d = 0; d < count; d++)
        is_start[d] = (!d || fits[d].squares < fits[d - 1].squares) &&
                      (d + 1 == count || fits[d].squares <= fits[d + 1].squares);
    /* A periodic input has a minimum in each half period, so the first is tried as well as the best ones. */
    best.squares = INFINITY;
    for (size_t start = 0; start < STARTS; start++) {
        size_t pick = count;
        for (size_t d = 0; d < count; d++)
            if (is_start[d] && (pick == count || (start && fits[d].squares < fits[pick].squares)))
                pick = d;
        if (pick == count || fits[pick].squares > 30 * best.squares)
            break;
        is_start[pick] = false;
        fit_refine(test, &fits[pick], false);
        /* A longer delay can always tie a step to some later drift, so it has to do clearly better. */
        if (fits[pick].squares < best.squares &&
            (best.squares > 2 * fits[pick].squares || fit_evidence(test, &fits[pick], &best).leaves_white))
            best = fits[pick];
    }
    call->fit = best;
    return STATUS_OK;
}

void fit_channel(const StepTest *test, ProcessFit *fit, size_t j, bool any_delay)
{
    FitCall call = {.test = test, .fit = *fit, .flag = any_delay, .index = j};
    call.fit.squares = INFINITY;
    arena_run_nested(test->arena, scan, &call);
    *fit = call.fit;
}

static Status respond_at(Arena *arena, void *context)
{
    FitCall *call = context;
    fit_evaluate(&(FitWork){.test = call->test,
                            .fit = &call->fit,
                            .count = call->index,
                            .times = call->times,
                            .response = dense_new(arena, call->index, 1),
                            .slope = dense_new(arena, call->index, 1),
                            .output = call->numbers});
    return STATUS_OK;
}

void fit_respond(const StepTest *test, const ProcessFit *fit, size_t count, const double *times,
                 double *output)
{
    respond_at(test->arena,
               &(FitCall){.test = test, .fit = *fit, .index = count, .times = times, .numbers = output});
}
