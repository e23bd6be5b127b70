/* The standard errors of a fit, and its evidence against a plainer one, under correlated noise. */
#include "engine/math/dense.h"
#include "engine/study/process_model/fit_work.h"
#include "engine/study/process_model/noise.h"

#include <math.h>

/* Residuals count as white if their past explains less than a fifth of their variance. */
static const double WHITE_COLOUR = 1.25;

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
    fit_list_unknowns(call->test, &call->fit, &unknowns);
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
    FitWork work = fit_work_new(arena, test, &call->fit, n);
    Squares sums = squares_new(arena, n);
    fit_sum_squares(&work, &sums);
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
    FitWork rich = fit_work_new(arena, test, &call->fit, 0), other = fit_work_new(arena, test, &plain, 0);
    fit_evaluate(&rich);
    fit_evaluate(&other);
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
