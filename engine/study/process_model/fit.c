#include "engine/study/process_model/fit.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/optimise/least_squares.h"
#include "engine/study/process_model/noise.h"

#include <math.h>

enum { MAX_UNKNOWNS = 1 + LIMIT_PROCESS_INPUTS * VALUE_COUNT, MAX_DELAYS = 80, STARTS = 3 };

/* Structures are compared by far larger differences than this share of the sum of squares. */
static const double ROUGH_GAIN = 1e-5;

/* Residuals count as white if their past explains less than a fifth of their variance. */
static const double WHITE_COLOUR = 1.25;

static const double LEAST_RATIO = 1e-4;

/* The offset comes first, and then each channel's values in order. */
typedef struct Unknowns {
    size_t count;
    double *values[MAX_UNKNOWNS];
    double lower[MAX_UNKNOWNS], upper[MAX_UNKNOWNS], typical[MAX_UNKNOWNS];
} Unknowns;

static void add_unknown(Unknowns *unknowns, double *value, double lower, double upper, double typical)
{
    size_t u = unknowns->count++;
    unknowns->values[u] = value;
    unknowns->lower[u] = lower;
    unknowns->upper[u] = upper;
    unknowns->typical[u] = typical;
}

static void list_unknowns(const StepTest *test, ProcessFit *fit, Unknowns *unknowns)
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

/* What the work below shares. The arrays have a value for each time. */
typedef struct FitWork {
    const StepTest *test;
    ProcessFit *fit;
    size_t count;
    const double *times;
    double *response, *slope, *output;
    double *jacobian; /* [unknowns x count], or NULL */
} FitWork;

static FitWork work_new(Arena *arena, const StepTest *test, ProcessFit *fit, size_t unknowns)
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

/* For a gain of 1. */
static void respond(FitWork *work, const ProcessChannel *channel, size_t j, double *response)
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
        respond(work, &moved, j, rows[v]);
        for (size_t i = 0; i < n; i++)
            rows[v][i] = gain / steps[v] * (rows[v][i] - work->response[i]);
    }
    return row;
}

static void evaluate(FitWork *work)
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
        respond(work, channel, j, work->response);
        for (size_t i = 0; i < work->count; i++)
            work->output[i] += channel->values[VALUE_GAIN] * work->response[i];
        if (row)
            row = write_slopes(work, j, row);
    }
}

/* Leaves the residuals in `output`. */
static void sum_squares(FitWork *work, Squares *sums)
{
    size_t n = work->count;
    evaluate(work);
    for (size_t i = 0; i < n; i++)
        work->output[i] -= work->test->readings[i];
    sums->squares = dense_dot(n, work->output, work->output);
    for (size_t u = 0; u < sums->size; u++) {
        sums->gradient[u] = dense_dot(n, work->jacobian + u * n, work->output);
        for (size_t k = 0; k <= u; k++)
            sums->normal[u * sums->size + k] = dense_dot(n, work->jacobian + u * n, work->jacobian + k * n);
    }
}

/* The arguments of a function that works in scratch memory. */
typedef struct FitCall {
    const StepTest *test;
    ProcessFit fit;
    const ProcessFit *other;
    bool flag;
    size_t index;
    const double *times;
    double *numbers;
    FitErrors *errors;
    FitEvidence *evidence;
    Error *error;
} FitCall;

static Status refine(Arena *arena, void *context)
{
    FitCall *call = context;
    Unknowns unknowns;
    list_unknowns(call->test, &call->fit, &unknowns);
    size_t n = unknowns.count;
    FitWork work = work_new(arena, call->test, &call->fit, n);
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
        sum_squares(&work, &sums);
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
    Regression regression = {.work = work_new(arena, test, &call->fit, 0),
                             .size = size,
                             .own = call->index,
                             .columns = dense_new(arena, size, n),
                             .normal = dense_new(arena, size, size),
                             .right = dense_new(arena, size, 1),
                             .lu = lu_new(arena, size)};
    dense_fill(n, 1, regression.columns);
    for (size_t j = 0; j < test->input_count; j++)
        if (call->fit.channels[j].shape != SHAPE_NONE)
            respond(&regression.work, &call->fit.channels[j], j, regression.columns + (1 + j) * n);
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
    evaluate(&(FitWork){.test = call->test,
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

/* (J'J)^-1 J'RJ (J'J)^-1 for noise with the covariance R. The fit takes trace((J'J)^-1 J'RJ) out of the sum
 * of squares, and so shortens the residuals' memory by about the same share as it lowers their variance. */
static double sandwich(size_t n, const double *inverse, const double *middle, double squares, double *result)
{
    double absorbed = 0;
    dense_fill(n * n, 0, result);
    for (size_t i = 0; i < n; i++) {
        for (size_t k = 0; k < n; k++) {
            double product = dense_dot(n, inverse + i * n, middle + k * n);
            absorbed += i == k ? product : 0;
            for (size_t m = 0; m < n; m++)
                result[i * n + m] += product * inverse[k * n + m];
        }
    }
    return squares > 0 ? pow(1 + absorbed / squares, 2) : 1;
}

static void hold_still(Squares *sums, size_t u)
{
    size_t n = sums->size;
    for (size_t k = 0; k < n; k++)
        sums->normal[u * n + k] = sums->normal[k * n + u] = 0;
}

/* An unknown that the data cannot fix is marked, and held still for the sake of the others. So is a second
 * lag that has shrunk to nothing, since it only trades with the delay. */
static Status invert_normal(Arena *arena, FitCall *call, Squares *sums, double *inverse, bool *unknowable)
{
    Unknowns unknowns;
    list_unknowns(call->test, &call->fit, &unknowns);
    size_t n = sums->size;
    for (size_t u = 0; u < n; u++)
        for (ProcessChannel *channel = call->fit.channels;
             channel < call->fit.channels + call->test->input_count; channel++)
            if (unknowns.values[u] == &channel->values[VALUE_RATIO] && *unknowns.values[u] < 10 * LEAST_RATIO)
                hold_still(sums, u);
    Status status = least_squares_covariance(arena, sums, inverse, call->error);
    for (size_t u = 0; u < n && !status; u++) {
        unknowable[u] = isinf(inverse[u * n + u]);
        if (unknowable[u])
            hold_still(sums, u);
    }
    if (!status)
        status = least_squares_covariance(arena, sums, inverse, call->error);
    for (size_t u = 0; u < n; u++)
        if (isinf(inverse[u * n + u]))
            inverse[u * n + u] = 0;
    return status;
}

static Status find_errors(Arena *arena, void *context)
{
    FitCall *call = context;
    const StepTest *test = call->test;
    size_t n = fit_count_unknowns(test, &call->fit);
    FitWork work = work_new(arena, test, &call->fit, n);
    Squares sums = squares_new(arena, n);
    sum_squares(&work, &sums);
    double *inverse = dense_new(arena, n, n), *middle = dense_new(arena, n, n);
    double *covariance = dense_new(arena, n, n), *trial = dense_new(arena, n, n);
    bool unknowable[MAX_UNKNOWNS] = {0};
    Status status = invert_normal(arena, call, &sums, inverse, unknowable);
    if (status)
        return status;
    /* Each unknown takes the scale of noise that leaves it less certain. */
    *call->errors = (FitErrors){.inflation = 1};
    for (size_t scale = 0; scale < NOISE_SCALES; scale++) {
        noise_covariance(arena, test->count, work.output, n, work.jacobian, scale, middle);
        double inflation = sandwich(n, inverse, middle, sums.squares, trial);
        call->errors->inflation = fmax(call->errors->inflation, inflation);
        for (size_t u = 0; u < n * n; u++)
            trial[u] *= inflation;
        for (size_t u = 0; u < n; u++)
            if (trial[u * n + u] >= covariance[u * n + u])
                dense_copy(n, trial + u * n, covariance + u * n);
    }
    for (size_t j = 0, first = 1; j < test->input_count; j++) {
        size_t places[VALUE_COUNT] = {0};
        for (ChannelValue v = 0; v < VALUE_COUNT; v++)
            places[v] = channel_has(&call->fit.channels[j], v) ? first++ : 0;
        for (ChannelValue v = 0; v < VALUE_COUNT; v++)
            for (ChannelValue w = 0; places[v] && w < VALUE_COUNT; w++)
                if (places[w])
                    call->errors->covariance[j][v][w] =
                        v == w && unknowable[places[v]] ? INFINITY : covariance[places[v] * n + places[w]];
    }
    return STATUS_OK;
}

Status fit_errors(const StepTest *test, const ProcessFit *fit, FitErrors *errors, Error *error)
{
    return arena_run_nested(test->arena, find_errors,
                            &(FitCall){.test = test, .fit = *fit, .errors = errors, .error = error});
}

/* Where the inputs change from the start, it is a tenth of the log. */
static size_t count_early_readings(const StepTest *test, const ProcessFit *fit)
{
    enum { FEWEST = 5 };
    double first_change = test->duration;
    for (size_t j = 0; j < test->input_count; j++)
        if (test->inputs[j].count > 1)
            first_change =
                fmin(first_change, test->inputs[j].times[1] + fit->channels[j].values[VALUE_DELAY]);
    size_t count = 0;
    while (count < test->count && test->times[count] <= first_change)
        count++;
    return count >= FEWEST ? count : FEWEST + (test->count - FEWEST) / 10;
}

static double spread_of(size_t count, const double *values)
{
    double mean = 0, spread = 0;
    for (size_t i = 0; i < count; i++)
        mean += values[i] / (double)count;
    for (size_t i = 0; i < count; i++)
        spread += (values[i] - mean) * (values[i] - mean);
    return spread;
}

/* If `plain` were true, the difference d of the two responses would be noise along d, with variance d'Rd /
 * d'd. */
static Status weigh_difference(Arena *arena, void *context)
{
    FitCall *call = context;
    const StepTest *test = call->test;
    size_t n = test->count;
    ProcessFit plain = *call->other;
    FitWork rich = work_new(arena, test, &call->fit, 0), other = work_new(arena, test, &plain, 0);
    evaluate(&rich);
    evaluate(&other);
    double *change = dense_new(arena, n, 1), variance = 0, along = 0;
    for (size_t i = 0; i < n; i++) {
        change[i] = other.output[i] - rich.output[i];
        rich.output[i] -= test->readings[i];
        other.output[i] -= test->readings[i];
    }
    FitEvidence *evidence = call->evidence;
    evidence->leaves_white = true;
    for (size_t scale = 0; scale < NOISE_SCALES; scale++) {
        noise_covariance(arena, n, rich.output, 1, change, scale, &along);
        variance = fmax(variance, along / dense_dot(n, change, change));
        NoiseLikelihood left = noise_likelihood(arena, n, rich.output, scale);
        evidence->likelihood_ratio =
            fmax(evidence->likelihood_ratio,
                 noise_likelihood(arena, n, other.output, scale).deviance - left.deviance);
        evidence->leaves_white &= !(left.colour > WHITE_COLOUR);
    }
    size_t early = count_early_readings(test, &call->fit);
    evidence->early_gain = spread_of(early, other.output) / spread_of(early, rich.output);
    evidence->significance = (plain.squares - call->fit.squares) / variance;
    return STATUS_OK;
}

FitEvidence fit_evidence(const StepTest *test, const ProcessFit *rich, const ProcessFit *plain)
{
    FitEvidence evidence = {0};
    if (plain->squares > rich->squares)
        arena_run_nested(test->arena, weigh_difference,
                         &(FitCall){.test = test, .fit = *rich, .other = plain, .evidence = &evidence});
    return evidence;
}
