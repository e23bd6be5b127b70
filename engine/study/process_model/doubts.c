/* The warnings of a `process_model` study: where the test does not determine the model. */
#include "engine/math/dense.h"
#include "engine/study/process_model/noise.h"
#include "engine/study/process_model/report.h"
#include "engine/study/process_model/structure.h"

/* Two standard errors then cover half of the value, which is what a usual gain margin allows for. */
static const double LARGEST_RELATIVE_ERROR = 0.25;
static const double POOR_FIT_PERCENT = 60, SAME_MOVES = 0.99;
/* A channel is weak below this share of another's effect. Residuals are systematic if their own past predicts
 * half of their variance. */
static const double WEAK_SHARE = 0.25, SYSTEMATIC_COLOUR = 2;

/* The correlation of two inputs over the rows. */
static double correlation(const Record *record, size_t a, size_t b)
{
    const double *x = record->drivers.items[a].values, *y = record->drivers.items[b].values;
    double n = (double)record->rows, sum_x = 0, sum_y = 0, xx = 0, xy = 0, yy = 0;
    for (size_t k = 0; k < record->rows; k++) {
        double dx = x[k] - x[0], dy = y[k] - y[0];
        sum_x += dx;
        sum_y += dy;
        xx += dx * dx;
        xy += dx * dy;
        yy += dy * dy;
    }
    return (n * xy - sum_x * sum_y) / sqrt((n * xx - sum_x * sum_x) * (n * yy - sum_y * sum_y));
}

static void warn_of_inputs(StudyRun *study, const ProcessModel *model)
{
    const char *const *names = model->problem->inputs.items;
    const Record *record = &model->record;
    for (size_t j = 0; j < record->drivers.count; j++) {
        const InputSteps *input = &model->inputs[j];
        if (!model->acts[j])
            warn(study->warnings, "not_identifiable", names[j], NAN,
                 "'%s' never changes, so the log says nothing about its effect, and the model has none",
                 names[j]);
        for (size_t k = 0; k < j; k++)
            if (fabs(correlation(record, j, k)) > SAME_MOVES)
                warn(study->warnings, "not_identifiable", names[j], NAN,
                     "'%s' and '%s' move together, so their effects cannot be told apart; step one at a time",
                     names[k], names[j]);
        if (input->never_rests)
            warn(study->warnings, "input_never_rests", names[j], NAN,
                 "'%s' changes in most rows. If it is a noisy measurement, or a controller moved it against "
                 "disturbances, the model can be wrong by more than its standard errors",
                 names[j]);
    }
    if (record->filled_gaps)
        warn(study->warnings, "gaps_filled", NULL, NAN,
             "the inputs have %zu gaps, over which the last value is held", record->filled_gaps);
}

/* What is wrong with the test for channel `j`, or NULL. */
static const char *find_doubt(Arena *arena, const ProcessModel *model, const OutputFit *output, size_t j)
{
    const ProcessChannel *channel = &output->fit.channels[j];
    const InputSteps *input = &model->inputs[j];
    const double *values = channel->values, (*covariance)[VALUE_COUNT] = output->errors.covariance[j];
    double lag = channel_has(channel, VALUE_LAG) ? values[VALUE_LAG] : 0,
           response_time = lag + values[VALUE_DELAY];
    double first_move = input->count > 1 && input->levels[0] == values[VALUE_BEFORE] ? input->times[1] : 0;
    double gain_error = sqrt(covariance[VALUE_GAIN][VALUE_GAIN]) / fabs(values[VALUE_GAIN]);
    bool integrates = channel_integrates(channel);
    if (!integrates && output->test.duration - first_move < values[VALUE_DELAY] + 2 * lag)
        return arena_format(arena,
                            "the log ends before the response settles, so the gain is extrapolated; record "
                            "for at least %.3g after a step",
                            values[VALUE_DELAY] + 4 * lag);
    if (integrates && model->problem->structure == STRUCTURE_AUTO &&
        structure_may_be_slow_lag(&output->test, &output->fit, &output->errors, j))
        return "an integrator and a lag as long as the log fit equally well; record for longer, or give the "
               "structure";
    if (!integrates && channel->shape != SHAPE_UNDERDAMPED && lag < output->test.interval / 2)
        return "the lag is shorter than the time between readings; sample faster";
    if (!(gain_error <= LARGEST_RELATIVE_ERROR))
        return "the standard error of the gain is over a quarter of it; make larger or more steps";
    double time_error = sqrt(fmax(covariance[VALUE_LAG][VALUE_LAG], covariance[VALUE_DELAY][VALUE_DELAY]));
    if (!integrates && !(time_error <= LARGEST_RELATIVE_ERROR * fmax(response_time, output->test.interval)))
        return "the standard error of the lags or the dead time is over a quarter of their sum; make larger "
               "or more steps";
    return NULL;
}

static bool has_systematic_residuals(Arena *arena, const OutputFit *output)
{
    const StepTest *test = &output->test;
    double *residuals = dense_new(arena, test->count, 1);
    fit_respond(test, &output->fit, test->count, test->times, residuals);
    dense_axpy(test->count, -1, test->readings, residuals);
    for (size_t scale = 0; scale < NOISE_SCALES; scale++)
        if (noise_likelihood(arena, test->count, residuals, scale).colour > SYSTEMATIC_COLOUR)
            return true;
    return false;
}

/* Where the model is not exact, a channel can take an odd shape to make up for another's error, with standard
 * errors that look sound. Returns why channel `j` may have done so, or NULL. */
static const char *find_mimicry(Arena *arena, const ProcessModel *model, const OutputFit *output, size_t j)
{
    const ProcessChannel *channel = &output->fit.channels[j];
    bool rings = channel->shape == SHAPE_UNDERDAMPED;
    for (size_t k = 0; k < model->problem->inputs.count; k++) {
        const ProcessChannel *other = &output->fit.channels[k];
        if (k == j || other->shape == SHAPE_NONE)
            continue;
        double response_time = other->values[VALUE_DELAY] + other->values[VALUE_LAG];
        bool is_late = !channel_integrates(other) && channel->values[VALUE_DELAY] > response_time;
        bool is_weak = process_effect(output, j) < WEAK_SHARE * process_effect(output, k);
        bool is_suspect = is_weak ? rings || is_late : rings && find_doubt(arena, model, output, k);
        if (is_suspect && has_systematic_residuals(arena, output))
            return arena_format(arena,
                                "its %s may only make up for an error in the effect of '%s'; step this input "
                                "alone, and wait until the response settles",
                                rings ? "oscillation" : "long dead time", model->problem->inputs.items[k]);
    }
    return NULL;
}

static void warn_of_output(StudyRun *study, const ProcessModel *model, size_t i)
{
    const OutputFit *output = &model->outputs[i];
    const char *name = model->problem->outputs.items[i];
    bool is_explained = false;
    for (size_t j = 0; j < model->problem->inputs.count; j++) {
        const char *input = model->problem->inputs.items[j],
                   *pair = arena_format(study->arena, "%s/%s", name, input);
        bool has_effect = output->fit.channels[j].shape != SHAPE_NONE;
        const char *doubt = has_effect ? find_doubt(study->arena, model, output, j) : NULL;
        if (has_effect && !doubt)
            doubt = find_mimicry(study->arena, model, output, j);
        is_explained |= has_effect;
        if (doubt)
            warn(study->warnings, "not_identifiable", pair, NAN,
                 "the test does not determine the effect of '%s' on '%s': %s", input, name, doubt);
        if (!has_effect && model->acts[j])
            warn(study->warnings, "no_effect", pair, NAN,
                 "no effect of '%s' on '%s' stands out from the noise, so the model has none; a larger step "
                 "may show one",
                 input, name);
    }
    double percent = process_fit_percent(output);
    if (!is_explained)
        warn(study->warnings, "not_identifiable", name, NAN,
             "no input explains '%s', so its model is a constant", name);
    else if (!(percent >= POOR_FIT_PERCENT))
        warn(study->warnings, "poor_fit", name, NAN,
             "the fit of '%s' is only %.0f %%: the log is noisy, an input is missing, or the process is far "
             "from linear",
             name, percent);
}

void process_model_warn(StudyRun *study, const ProcessModel *model)
{
    warn_of_inputs(study, model);
    for (size_t i = 0; i < model->problem->outputs.count; i++)
        warn_of_output(study, model, i);
}
