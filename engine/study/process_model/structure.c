/* Every channel starts as a first-order lag. It grows by each part that stands out from the noise, and then
 * loses each part that no longer does. A real log has slow errors that no linear model explains, and a rich
 * enough model follows them too, with nonsense for its values. So where such errors remain, the unusual parts
 * need far more evidence. */
#include "engine/study/process_model/structure.h"

#include "engine/math/dense.h"

#include <math.h>

enum { SEARCH_READINGS = 3000, MAX_SWEEPS = 3 };

/* A change of the response below this share of the readings' deviation matters to no controller. */
static const double LEAST_CHANGE = 1e-3;

/* Factors by which the sum of squares falls. */
static const double VISIBLE_GAIN = 1.3, CLEAR_GAIN = 2, UNUSUAL_GAIN = 4, DECISIVE_GAIN = 30;

/* A damping of 0.82. Above it there is no overshoot to see, and equal lags fit nearly as well. */
static const double LEAST_SWING = 1.5;

typedef struct Form {
    ProcessShape shape;
    bool has_lead;
    int size;            /* its unknowns, and one more for a complex pair */
    Structure structure; /* that asks for it, beside auto */
} Form;

/* Simplest first. */
static const Form forms[] = {
    {SHAPE_NONE, false, 0, STRUCTURE_AUTO},
    {SHAPE_INTEGRATOR, false, 2, STRUCTURE_INTEGRATING},
    {SHAPE_FIRST_ORDER, false, 3, STRUCTURE_FIRST_ORDER},
    {SHAPE_INTEGRATOR_LAG, false, 3, STRUCTURE_INTEGRATING},
    {SHAPE_SECOND_ORDER, false, 4, STRUCTURE_SECOND_ORDER},
    {SHAPE_FIRST_ORDER, true, 4, STRUCTURE_AUTO},
    {SHAPE_INTEGRATOR_LAG, true, 4, STRUCTURE_INTEGRATING},
    {SHAPE_UNDERDAMPED, false, 5, STRUCTURE_SECOND_ORDER},
    {SHAPE_SECOND_ORDER, true, 5, STRUCTURE_SECOND_ORDER},
    {SHAPE_UNDERDAMPED, true, 6, STRUCTURE_SECOND_ORDER},
};

static const Form *form_of(const ProcessChannel *channel)
{
    const Form *form = forms;
    while (form->shape != channel->shape || form->has_lead != channel->has_lead)
        form++;
    return form;
}

static int size_of(const StepTest *test, const ProcessFit *fit)
{
    int size = 0;
    for (size_t j = 0; j < test->input_count; j++)
        size +=
            form_of(&fit->channels[j])->size + fit->channels[j].is_restless + fit->channels[j].fits_before;
    return size;
}

/* Chance passes this chi-square about 3 times in 1,000 with one more unknown, and less often with more. */
static double threshold(int more_unknowns)
{
    return 5 + 4 * fmax(more_unknowns, 1);
}

static bool gains_enough(const StepTest *test, const ProcessFit *rich, const ProcessFit *plain)
{
    double gain = plain->squares - rich->squares, spare = (double)test->count - size_of(test, rich) - 1;
    return spare > 2 && gain > (double)test->count * pow(LEAST_CHANGE * test->deviation, 2) &&
           gain > threshold(size_of(test, rich) - size_of(test, plain)) * rich->squares / spare;
}

/* A dead time as long as the lags is rare, but it can tie an input's step to whatever happens later. */
static bool is_late(const ProcessChannel *channel)
{
    return channel_has(channel, VALUE_LAG) && channel->values[VALUE_DELAY] > channel->values[VALUE_LAG];
}

static int count_unusual_parts(const StepTest *test, const ProcessFit *fit)
{
    int count = 0;
    for (const ProcessChannel *channel = fit->channels; channel < fit->channels + test->input_count;
         channel++)
        count += channel->has_lead + (channel->shape == SHAPE_UNDERDAMPED) + is_late(channel) +
                 (channel->fits_before && !channel_integrates(channel));
    return count;
}

/* An integrator drifts whenever its input does not balance its load, so that is nothing unusual. */
static int count_restless_lags(const StepTest *test, const ProcessFit *fit)
{
    int count = 0;
    for (const ProcessChannel *channel = fit->channels; channel < fit->channels + test->input_count;
         channel++)
        count += channel->is_restless && !channel_integrates(channel);
    return count;
}

static bool stands_out(const StepTest *test, const ProcessFit *rich, const ProcessFit *plain)
{
    if (!gains_enough(test, rich, plain))
        return false;
    FitEvidence evidence = fit_evidence(test, rich, plain);
    double needed = threshold(size_of(test, rich) - size_of(test, plain)),
           gain = plain->squares / rich->squares;
    if (!(evidence.significance > needed))
        return false;
    if (gain > DECISIVE_GAIN)
        return true;
    /* A process that is not at rest shows it before any input moves. */
    if (count_restless_lags(test, rich) > count_restless_lags(test, plain))
        return evidence.early_gain > (evidence.leaves_white ? VISIBLE_GAIN : UNUSUAL_GAIN) &&
               evidence.likelihood_ratio > 0;
    if (evidence.leaves_white)
        return true;
    if (count_unusual_parts(test, rich) > count_unusual_parts(test, plain))
        return gain > UNUSUAL_GAIN && evidence.likelihood_ratio > 2 * needed;
    return evidence.likelihood_ratio > needed;
}

static void keep_better(ProcessFit *best, const ProcessFit *other)
{
    if (other->squares < best->squares)
        *best = *other;
}

/* Tries both a grid and the present values, where these carry over. */
static ProcessFit with_form(const StepTest *test, const ProcessFit *fit, size_t j, const Form *form)
{
    ProcessFit changed = *fit;
    const ProcessChannel *old = &fit->channels[j];
    ProcessChannel *channel = &changed.channels[j];
    channel->shape = form->shape;
    channel->has_lead = form->has_lead;
    ProcessFit near = changed;
    if (form->shape == SHAPE_NONE) {
        near.channels[j].is_restless = near.channels[j].fits_before = false;
        fit_refine(test, &near, false);
        return near;
    }
    fit_channel(test, &changed, j, form->size <= 2 || (form->size == 3 && old->shape != SHAPE_SECOND_ORDER));
    if (!channel_has(old, VALUE_LAG) || channel_integrates(old) != channel_integrates(channel))
        return changed;
    double *values = near.channels[j].values;
    if (!old->has_lead)
        values[VALUE_LEAD] = 0;
    /* A second lag takes over half of the delay. */
    if (channel_has(channel, VALUE_RATIO) && !channel_has(old, VALUE_RATIO)) {
        double second = fmax(values[VALUE_DELAY] / 2, 0.02 * values[VALUE_LAG]);
        values[VALUE_RATIO] = 4 * second * values[VALUE_LAG] / pow(second + values[VALUE_LAG], 2);
        values[VALUE_DELAY] /= 2;
    }
    fit_refine(test, &near, false);
    keep_better(&changed, &near);
    return changed;
}

/* Before the log, an input was as assumed, or off, or at a value that is fitted. */
typedef enum Start { START_AT_REST, START_FROM_ZERO, START_FITTED } Start;

static ProcessFit with_start(const StructureSearch *search, const StepTest *test, const ProcessFit *fit,
                             size_t j, Start start)
{
    ProcessFit near = *fit;
    near.channels[j].is_restless = start != START_AT_REST;
    near.channels[j].fits_before = start == START_FITTED;
    near.channels[j].values[VALUE_BEFORE] = start == START_FROM_ZERO ? 0 : search->before[j];
    ProcessFit changed = near;
    fit_refine(test, &near, false);
    fit_channel(test, &changed, j, true);
    keep_better(&changed, &near);
    return changed;
}

static bool is_allowed(const StructureSearch *search, const Form *form)
{
    return search->structure == STRUCTURE_AUTO || form->structure == search->structure;
}

/* Whether a richer model is worth its parts. */
typedef bool Worth(const StepTest *test, const ProcessFit *rich, const ProcessFit *plain);

/* The response is seen to bend towards a level, which no integrator's does. */
static bool levels_off(const StepTest *test, const ProcessChannel *channel)
{
    return channel->shape != SHAPE_NONE && !channel_integrates(channel) &&
           channel->values[VALUE_LAG] < 2 * test->duration;
}

/* In a log of a closed loop, the inverse of the controller fits perfectly. It shows as a lead that dwarfs the
 * lags, or as an output that follows a restless input at once. */
static bool is_plausible(const StepTest *test, const ProcessChannel *channel, size_t j)
{
    const double *values = channel->values;
    if (channel->shape == SHAPE_UNDERDAMPED && values[VALUE_RATIO] < LEAST_SWING)
        return false;
    if (!channel->has_lead || !test->inputs[j].never_rests)
        return true;
    return channel->shape != SHAPE_FIRST_ORDER && fabs(values[VALUE_LEAD]) < 3 * values[VALUE_LAG];
}

/* The two differ in channel `j`. */
static bool is_preferred(const StepTest *test, const ProcessFit *trial, const ProcessFit *present, size_t j,
                         Worth *worth)
{
    int more = size_of(test, trial) - size_of(test, present);
    bool is_better = trial->squares < present->squares;
    if (!is_plausible(test, &trial->channels[j], j))
        return false;
    if (channel_integrates(&trial->channels[j]) && levels_off(test, &present->channels[j]))
        return worth(test, trial, present) && (present->squares > UNUSUAL_GAIN * trial->squares ||
                                               fit_evidence(test, trial, present).leaves_white);
    if (more == 0)
        return is_better;
    if (more > 0)
        return worth(test, trial, present);
    /* Leaving out an effect that is there does more harm than keeping a small one that is not. */
    if (trial->channels[j].shape == SHAPE_NONE)
        return !gains_enough(test, present, trial) ||
               !(fit_evidence(test, present, trial).significance > threshold(-more));
    return !worth(test, present, trial);
}

/* For each kind of start, only the input that explains most is taken. */
static void grow_start(const StructureSearch *search, const StepTest *test, ProcessFit *fit)
{
    const ProcessFit present = *fit;
    for (Start start = START_FROM_ZERO; start <= START_FITTED; start++) {
        ProcessFit best = present;
        for (size_t j = 0; j < test->input_count; j++) {
            const ProcessChannel *channel = &present.channels[j];
            if (!search->may_fit_before[j] || channel->fits_before || channel->shape == SHAPE_NONE ||
                (start == START_FROM_ZERO && channel->values[VALUE_BEFORE] == 0))
                continue;
            ProcessFit trial = with_start(search, test, &present, j, start);
            keep_better(&best, &trial);
        }
        if (stands_out(test, &best, fit))
            *fit = best;
    }
}

/* Inputs that overlap are not found one at a time, so all channels also start together, alike and without
 * delay. */
static ProcessFit with_shape_for_all(const StructureSearch *search, const StepTest *test,
                                     const ProcessFit *fit, ProcessShape shape)
{
    static const double lags[] = {0.03, 0.3}; /* in lengths of the log */
    ProcessFit best = {.squares = INFINITY};
    for (size_t k = 0; k < COUNT_OF(lags); k++) {
        ProcessFit trial = *fit;
        for (size_t j = 0; j < test->input_count; j++) {
            ProcessChannel *channel = &trial.channels[j];
            channel->shape = search->acts[j] ? shape : SHAPE_NONE;
            channel->has_lead = false;
            channel->values[VALUE_GAIN] = channel->values[VALUE_DELAY] = 0;
            channel->values[VALUE_LAG] = lags[k] * test->duration;
            channel->values[VALUE_RATIO] = 0.5;
        }
        fit_refine(test, &trial, false);
        keep_better(&best, &trial);
    }
    return best;
}

static void grow_channel(const StructureSearch *search, const StepTest *test, ProcessFit *fit, size_t j,
                         Worth *worth)
{
    for (const Form *form = forms + 1; form < forms + COUNT_OF(forms); form++) {
        const Form *present = form_of(&fit->channels[j]);
        if (!is_allowed(search, form) || form == present || form->size < present->size)
            continue;
        ProcessFit trial = with_form(test, fit, j, form);
        if (is_preferred(test, &trial, fit, j, worth))
            *fit = trial;
    }
}

static Status grow(const StructureSearch *search, const StepTest *test, ProcessFit *fit, Worth *worth)
{
    Status status = STATUS_OK;
    for (size_t sweep = 0; sweep < MAX_SWEEPS && !status; sweep++) {
        double squares = fit->squares;
        for (size_t j = 0; j < test->input_count && !status; j++) {
            if (search->acts[j])
                grow_channel(search, test, fit, j, worth);
            status = study_progress(search->study, search->progress);
        }
        grow_start(search, test, fit);
        if (!(fit->squares < squares))
            break;
    }
    return status;
}

static void prune_channel(const StructureSearch *search, const StepTest *test, ProcessFit *fit, size_t j)
{
    if (fit->channels[j].is_restless) {
        ProcessFit from_rest = with_start(search, test, fit, j, START_AT_REST);
        if (!stands_out(test, fit, &from_rest))
            *fit = from_rest;
    }
    if (fit->channels[j].fits_before && search->before[j] != 0) {
        ProcessFit from_zero = with_start(search, test, fit, j, START_FROM_ZERO);
        if (!stands_out(test, fit, &from_zero))
            *fit = from_zero;
    }
    for (const Form *form = forms; form < forms + COUNT_OF(forms); form++) {
        const Form *present = form_of(&fit->channels[j]);
        if (!is_allowed(search, form) || form == present || form->size > present->size)
            continue;
        ProcessFit trial = with_form(test, fit, j, form);
        if (is_preferred(test, &trial, fit, j, stands_out))
            *fit = trial;
    }
}

/* One missing part counts as noise in the test of another, so growth can stop early. A second try therefore
 * grows by all that white noise could not explain. It counts only if it ends by explaining everything. */
static Status grow_freely(const StructureSearch *search, const StepTest *test, ProcessFit *fit)
{
    ProcessFit nothing = {.squares = INFINITY}, rich = *fit;
    if (fit_evidence(test, fit, &nothing).leaves_white || !isfinite(fit->squares))
        return STATUS_OK;
    Status status = grow(search, test, &rich, gains_enough);
    bool is_exact = rich.squares < (double)test->count * pow(2 * LEAST_CHANGE * test->deviation, 2);
    if (is_exact || fit_evidence(test, &rich, fit).leaves_white)
        *fit = rich;
    return status;
}

static ProcessFit first_fit(const StructureSearch *search, const StepTest *test)
{
    static const ProcessShape shapes[] = {SHAPE_FIRST_ORDER, SHAPE_FIRST_ORDER, SHAPE_SECOND_ORDER,
                                          SHAPE_INTEGRATOR};
    ProcessFit fit = {.squares = INFINITY};
    for (size_t j = 0; j < test->input_count; j++)
        fit.channels[j] = (ProcessChannel){
            .shape = search->acts[j] ? shapes[search->structure] : SHAPE_NONE,
            .values = {
                [VALUE_LAG] = test->duration / 20, [VALUE_RATIO] = 0.5, [VALUE_BEFORE] = search->before[j]}};
    for (int sweep = 0; sweep < (test->input_count > 1 ? 2 : 1); sweep++) {
        for (size_t j = 0; j < test->input_count; j++) {
            ProcessFit trial = fit;
            if (search->acts[j])
                fit_channel(test, &trial, j, true);
            keep_better(&fit, &trial);
        }
    }
    ProcessFit prompt = with_shape_for_all(search, test, &fit, shapes[search->structure]);
    bool is_needed = fit.squares < prompt.squares && (prompt.squares > CLEAR_GAIN * fit.squares ||
                                                      fit_evidence(test, &fit, &prompt).leaves_white);
    return is_needed || !isfinite(prompt.squares) ? fit : prompt;
}

static StepTest thinned(const StepTest *whole)
{
    StepTest test = *whole;
    if (whole->count <= SEARCH_READINGS)
        return test;
    test.count = SEARCH_READINGS;
    test.times = dense_new(whole->arena, test.count, 1);
    test.readings = dense_new(whole->arena, test.count, 1);
    /* An even stride could meet a periodic input at the same phase every time. */
    double stride = (double)whole->count / SEARCH_READINGS;
    for (size_t i = 0; i < test.count; i++) {
        size_t row = (size_t)(stride * ((double)i + 0.999 * fmod((double)i * 0.6180339887, 1)));
        test.times[i] = whole->times[row];
        test.readings[i] = whole->readings[row];
    }
    return test;
}

Status structure_find(const StructureSearch *search, const StepTest *whole, ProcessFit *fit)
{
    StepTest test = thinned(whole);
    *fit = first_fit(search, &test);
    if (!isfinite(fit->squares))
        return error_set(search->study->error, STATUS_NOT_FINITE,
                         "the log's values are too large to be fitted");
    grow_start(search, &test, fit);
    if (search->structure == STRUCTURE_AUTO) {
        ProcessFit second = with_shape_for_all(search, &test, fit, SHAPE_SECOND_ORDER);
        if (stands_out(&test, &second, fit))
            *fit = second;
    }
    Status status = grow(search, &test, fit, stands_out);
    if (!status)
        status = grow_freely(search, &test, fit);
    for (size_t j = 0; j < test.input_count && !status; j++)
        if (search->acts[j])
            prune_channel(search, &test, fit, j);
    if (!status)
        fit_refine(whole, fit, true);
    /* The search only creeps towards a delay of 0, and what is left would make a simulation take tiny steps.
     */
    for (ProcessChannel *channel = fit->channels; channel < fit->channels + test.input_count; channel++)
        if (channel->values[VALUE_DELAY] < 1e-3 * test.interval &&
            !(channel->shape == SHAPE_FIRST_ORDER && channel->has_lead))
            channel->values[VALUE_DELAY] = 0;
    return status;
}

bool structure_may_be_slow_lag(const StepTest *whole, const ProcessFit *fit, const FitErrors *errors,
                               size_t j)
{
    StepTest test = thinned(whole);
    ProcessFit integrating = *fit;
    fit_refine(&test, &integrating, false);
    const ProcessChannel *channel = &fit->channels[j];
    test.longest_lag = test.duration;
    ProcessShape shape = channel->shape == SHAPE_INTEGRATOR ? SHAPE_FIRST_ORDER : SHAPE_SECOND_ORDER;
    ProcessFit lagging = with_form(&test, &integrating, j,
                                   form_of(&(ProcessChannel){.shape = shape, .has_lead = channel->has_lead}));
    return !(fit_evidence(&test, &integrating, &lagging).significance > errors->inflation * threshold(1));
}
