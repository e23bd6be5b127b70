#include "engine/loop/verdict.h"

#include "engine/loop/hunting.h"
#include "engine/loop/runaway.h"
#include "engine/signal/binned.h"
#include "engine/signal/reading_noise.h"

#include <stdio.h>

/* The tail is the last 1/TAIL of a span. A span under 1/SHORT_SPAN of the run gives a loop no fair chance. */
enum { TAIL = 5, SHORT_SPAN = 10, FEWEST_AT_REST = 10 };

static const double SHARE_OF_STEP = 0.05;
/* Where the set point made no step, the largest error stands in for it, if that is worth a word. */
static const double SHARE_OF_PEAK = 0.1, NOTABLE_SHARE = 1e-4, NEGLIGIBLE_STEP = 0.01;
/* In standard deviations of the sensor's noise: how far it may throw the output, and shift its mean. */
static const double NOISE_PEAK = 5, NOISE_MEAN = 1.5;
/* A loop that hits its bounds hunts if its error keeps this share of the step, or twice it of the peak. */
static const double HUNTING_SHARE = 0.25;
/* A set point that glides stands still once it stays within this share of the range that it has covered. */
static const double STILL_SHARE = 0.005;

typedef enum Trouble { SETTLED, OFFSET, OSCILLATION, DIVERGENCE, ON_ITS_WAY } Trouble;

typedef struct Finding {
    Trouble trouble;
    double time, setpoint, output;
    double error; /* the largest in the tail */
    double step;  /* 0 if there was none */
} Finding;

/* The time for which a set point has stood still. */
typedef struct Hold {
    size_t first;
    double level, step;
    double peak, upset_peak; /* the largest error, and the largest since the loop was first disturbed */
    double tolerance;
    size_t last_outside; /* counted from 1; 0 if the error has never been beyond the tolerance */
    Binned errors;
} Hold;

typedef struct Watch {
    size_t output;
    bool has_steps;
    double noise, quantum;
    double low, high;             /* of the set point so far, with the output's start */
    double early_peak, late_peak; /* of the error, in the first half of the run and in its tail */
    double late_least;            /* its smallest size in that tail */
    Hold hold;
    Finding earlier;       /* of the last hold that could be judged */
    ReadingNoise readings; /* of a real plant */
} Watch;

/* A signal that acts on the loop and is not constant. */
typedef struct Influence {
    const double *value;
    size_t input; /* SIZE_MAX unless it is an input's, which counts only while that is not driven */
    double last;
} Influence;

struct Verdict {
    const Process *process;
    LIST_OF(Watch) watches;
    LIST_OF(Influence) influences;
    Runaway *runaway;
    Hunting *hunting;
    size_t tail_from; /* the sample from which that looks */
    double loudest;   /* how far the noise and the quantum of any sensor may throw its reading */
    size_t first;     /* the sample at which the loop closed, or SIZE_MAX */
    size_t calm_since, next_look;
    double state_size; /* the largest state when it closed, but at most 1 */
    bool has_noise, has_coarse_actuator;
    bool is_forced; /* a rate depends on time, which is a disturbance that the model itself holds */
};

static void add_influence(Arena *arena, Verdict *verdict, const Signal *signal, const double *value,
                          size_t input)
{
    if (signal && signal->kind != SIGNAL_DEFAULT && signal->kind != SIGNAL_CONSTANT)
        APPEND(arena, verdict->influences.items, verdict->influences.count,
               (Influence){.value = value, .input = input});
}

Verdict *verdict_new(Arena *arena, const Process *process)
{
    const Scenario *scenario = process->scenario;
    Verdict *verdict = NEW(arena, Verdict, 1);
    *verdict = (Verdict){
        .process = process, .runaway = runaway_new(arena, process), .hunting = hunting_new(arena, process)};
    for (size_t i = 0; i < process->model->outputs.count; i++) {
        const Sensor *sensor = &scenario->sensor_of_output[i];
        verdict->has_noise |= scenario->is_measured[i] && (sensor->noise > 0 || sensor->quantum > 0);
        verdict->loudest = fmax(verdict->loudest, NOISE_PEAK * sensor->noise + sensor->quantum);
        if (!process->schedule[i])
            continue;
        APPEND(arena, verdict->watches.items, verdict->watches.count,
               (Watch){.output = i,
                       .has_steps = playback_has_steps(process->schedule[i]),
                       .noise = sensor->noise,
                       .quantum = sensor->quantum});
        /* Even a constant one, since the client of a live controller may replace it. */
        APPEND(arena, verdict->influences.items, verdict->influences.count,
               (Influence){.value = &process->setpoints[i], .input = SIZE_MAX});
    }
    for (size_t i = 0; i < process->model->states.count; i++)
        verdict->is_forced |=
            (graph_node(process->model->graph, process->model->rates[i]).kinds & KIND_TIME) != 0;
    for (size_t k = 0; k < scenario->changes.count; k++)
        add_influence(arena, verdict, &scenario->changes.items[k],
                      &process->truth.parameters[scenario->changes.symbols[k].index], SIZE_MAX);
    for (size_t k = 0; k < scenario->disturbances.count; k++)
        add_influence(arena, verdict, &scenario->disturbances.items[k], &process->disturbance_values[k],
                      SIZE_MAX);
    for (size_t j = 0; j < process->model->inputs.count; j++)
        add_influence(arena, verdict, scenario->signal_of_input[j], &process->scheduled[j], j);
    return verdict;
}

void verdict_start(Verdict *verdict)
{
    verdict->first = SIZE_MAX;
    verdict->next_look = 0;
    runaway_start(verdict->runaway);
    for (Watch *watch = verdict->watches.items; watch < verdict->watches.items + verdict->watches.count;
         watch++) {
        watch->low = watch->high = watch->hold.level = verdict->process->outputs[watch->output];
        watch->early_peak = watch->late_peak = 0;
        watch->late_least = INFINITY;
        watch->hold.errors.count = 0;
        watch->earlier.trouble = SETTLED;
    }
}

/* Between a typed set point and a computed equilibrium there is a step, but only of rounding. */
static bool has_step(const Hold *hold)
{
    return hold->step > NEGLIGIBLE_STEP * hold->peak && hold->step > 1e-6 * fabs(hold->level);
}

/* The error that is allowed without noise. */
static double allowance(const Verdict *verdict, const Hold *hold)
{
    if (has_step(hold))
        return SHARE_OF_STEP * fmax(hold->step, hold->upset_peak);
    double size = hold->level != 0 ? fabs(hold->level) : verdict->state_size;
    return fmax(SHARE_OF_PEAK * hold->peak, fmax(NOTABLE_SHARE * size, 1e-9));
}

/* Of a hold whose last `span` samples end badly. */
static Trouble name_trouble(const Watch *watch, size_t span)
{
    const Hold *hold = &watch->hold;
    size_t quarter = (span + 3) / 4;
    Bin last = binned_span(&hold->errors, quarter, 0),
        before = binned_span(&hold->errors, 2 * quarter, quarter);
    double size = bin_size(last),
           swing = last.max - last.min - 2 * (NOISE_PEAK * watch->noise + watch->quantum);
    if (size >= hold->peak && size > 1.25 * bin_size(before) && size > 2 * hold->step)
        return DIVERGENCE;
    if (swing > 0.5 * size && binned_swings(&hold->errors, span - span / 4))
        return OSCILLATION;
    if (swing > 0.5 * size)
        return ON_ITS_WAY;
    /* A drift that shrinks by the factor r in each quarter has d r/(1 - r) still to go. */
    double drift = bin_mean(last) - bin_mean(before);
    double r = drift / (bin_mean(before) - bin_mean(binned_span(&hold->errors, 3 * quarter, 2 * quarter)));
    bool ends_aside = r >= 0 && r < 1 && fabs(drift * r / (1 - r)) < 0.3 * size;
    return ends_aside || fabs(drift) <= 0.03 * size + watch->noise + watch->quantum ? OFFSET : ON_ITS_WAY;
}

/* Whether each of the last three fifths of the hold has a much larger error than the one before. */
static bool keeps_growing(const Hold *hold)
{
    size_t fifth = (hold->errors.count + TAIL - 1) / TAIL;
    for (size_t k = 0; k < 3; k++)
        if (!(bin_size(binned_span(&hold->errors, (k + 1) * fifth, k * fifth)) >
              2 * bin_size(binned_span(&hold->errors, (k + 2) * fifth, (k + 1) * fifth))))
            return false;
    return true;
}

/* The smaller of the largest errors in the last two fifths of the hold. */
static double lasting_swing(const Hold *hold)
{
    size_t fifth = (hold->errors.count + TAIL - 1) / TAIL;
    return fmin(bin_size(binned_span(&hold->errors, fifth, 0)),
                bin_size(binned_span(&hold->errors, 2 * fifth, fifth)));
}

/* A loop that is stirred all the time never comes to rest, so only a lasting or a gross error counts. */
static bool misses_grossly(const Watch *watch)
{
    const Hold *hold = &watch->hold;
    size_t fifth = (hold->errors.count + TAIL - 1) / TAIL;
    Bin half = binned_span(&hold->errors, hold->errors.count / 2, 0),
        tail = binned_span(&hold->errors, fifth, 0);
    double noise = NOISE_PEAK * watch->noise + watch->quantum, nearest = fmax(half.min, -half.max);
    if (bin_size(tail) > hold->tolerance && keeps_growing(hold))
        return true;
    if (!has_step(hold))
        return nearest > fmax(hold->tolerance, 0.3 * hold->peak);
    return nearest > fmax(SHARE_OF_STEP * hold->step, noise) || lasting_swing(hold) > hold->step + noise;
}

/* The limit cycle of an unstable loop, which a little stirring must not excuse. */
static bool hunts(const Verdict *verdict, const Hold *hold)
{
    double least = HUNTING_SHARE * (has_step(hold) ? hold->step : 2 * hold->peak);
    return hunting_hits_bounds(verdict->hunting) &&
           lasting_swing(hold) > fmax(least, fmax(hold->tolerance, 2 * verdict->loudest));
}

/* An error that has come to rest is held against the step alone, however large an upset was before it. */
static bool rests_aside(const Watch *watch, Bin tail)
{
    const Hold *hold = &watch->hold;
    double noise = NOISE_PEAK * watch->noise + watch->quantum, size = fabs(bin_mean(tail));
    return watch->has_steps && hold->step > 1e-6 * fabs(hold->level) &&
           tail.max - tail.min < 0.02 * size + 2 * noise &&
           size > fmax(SHARE_OF_STEP * hold->step, NOTABLE_SHARE * hold->peak) + noise;
}

/* Of a short hold. It must have answered the step and then stopped, or it may only be waiting for a delay. */
static bool stops_short(const Hold *hold)
{
    Bin half = binned_span(&hold->errors, hold->errors.count / 2, 0),
        all = binned_span(&hold->errors, hold->errors.count, 0);
    double moved = all.max - all.min, moves = half.max - half.min;
    bool has_answered =
        bin_size(half) < 0.9 * hold->step || (moved > 0.1 * hold->step && moves < 0.05 * moved);
    return has_answered && moves < 0.01 * bin_size(half) && bin_size(half) > hold->tolerance;
}

static bool is_long(const Verdict *verdict, size_t samples)
{
    /* The run of a real plant may be closed at any sample. */
    const Process *process = verdict->process;
    size_t last = process->real ? process->sample : process->clock->last;
    return samples >= TAIL && samples * SHORT_SPAN > last - verdict->first;
}

static Trouble judge(const Verdict *verdict, const Watch *watch, size_t *span)
{
    const Hold *hold = &watch->hold;
    size_t end = hold->first + hold->errors.count;
    size_t calm = end - (verdict->calm_since > hold->first ? verdict->calm_since : hold->first);
    *span = hold->errors.count;
    if (!is_long(verdict, hold->errors.count))
        return hold->errors.count >= FEWEST_AT_REST && watch->has_steps && stops_short(hold) ? OFFSET
                                                                                             : SETTLED;
    if (!is_long(verdict, calm))
        return misses_grossly(watch) || (has_step(hold) && hunts(verdict, hold)) ? name_trouble(watch, *span)
                                                                                 : SETTLED;

    *span = calm;
    Bin tail = binned_span(&hold->errors, calm / TAIL, 0);
    bool ripples = (verdict->has_coarse_actuator && !hunting_exceeds_quanta(verdict->hunting)) ||
                   ((verdict->has_noise || verdict->is_forced) && !has_step(hold));
    bool is_outside = ripples ? misses_grossly(watch) || hunts(verdict, hold)
                              : hold->last_outside > hold->errors.count - calm / TAIL;
    /* Noise that hides single samples does not hide their mean. */
    bool is_shifted =
        hold->tolerance > allowance(verdict, hold) &&
        fabs(bin_mean(tail)) > allowance(verdict, hold) + NOISE_MEAN * watch->noise + watch->quantum;
    return is_outside || is_shifted || rests_aside(watch, tail) ? name_trouble(watch, calm) : SETTLED;
}

static Finding finding_of(const Verdict *verdict, const Watch *watch, double output)
{
    const Hold *hold = &watch->hold;
    size_t span = 0;
    Trouble trouble = hold->errors.count ? judge(verdict, watch, &span) : SETTLED;
    if (trouble == SETTLED)
        return (Finding){.trouble = SETTLED};
    return (Finding){.trouble = trouble,
                     .time = clock_time(verdict->process->clock, hold->first + hold->errors.count - 1),
                     .setpoint = hold->level,
                     .output = output,
                     .error = bin_size(binned_span(&hold->errors, (span + TAIL - 1) / TAIL, 0)),
                     .step = has_step(hold) ? hold->step : 0};
}

static void begin_hold(const Verdict *verdict, Watch *watch, double setpoint, double error)
{
    Hold *hold = &watch->hold;
    /* A short hold clears what was wrong before only if it ends well. */
    if (watch->has_steps &&
        (is_long(verdict, hold->errors.count) || hold->last_outside < hold->errors.count ||
         (hold->errors.count >= FEWEST_AT_REST && stops_short(hold))))
        watch->earlier = finding_of(verdict, watch, setpoint - error);
    watch->low = setpoint < watch->low ? setpoint : watch->low;
    watch->high = setpoint > watch->high ? setpoint : watch->high;
    double step = watch->has_steps ? fabs(setpoint - hold->level) : watch->high - watch->low;
    /* A controller that takes over finds its step in the error. */
    hold->step = hold->errors.count == 0 ? fmax(step, fabs(error)) : step;
    hold->level = setpoint;
    hold->first = verdict->process->sample;
    hold->last_outside = 0;
    hold->upset_peak = 0;
    hold->peak = -1;
    binned_start(&hold->errors);
}

/* A real plant starts where it is, and its sensor may be worse than the definition says. */
static void study_reading(Verdict *verdict, Watch *watch)
{
    const Process *process = verdict->process;
    const Sensor *sensor = &process->scenario->sensor_of_output[watch->output];
    double reading = process->outputs[watch->output];
    if (watch->readings.count == 0)
        watch->low = watch->high = watch->hold.level = reading;
    reading_noise_add(&watch->readings, reading);
    watch->noise = fmax(sensor->noise, reading_noise_std(&watch->readings));
    watch->quantum = fmax(sensor->quantum, reading_noise_quantum(&watch->readings));
    verdict->has_noise = true;
}

static void follow(const Verdict *verdict, Watch *watch)
{
    const Process *process = verdict->process;
    Hold *hold = &watch->hold;
    double setpoint = process->setpoints[watch->output], error = setpoint - process->outputs[watch->output];
    double size = fabs(error);
    if (hold->errors.count == 0 ||
        (setpoint != hold->level &&
         (watch->has_steps || fabs(setpoint - hold->level) > STILL_SHARE * (watch->high - watch->low))))
        begin_hold(verdict, watch, setpoint, error);

    bool is_upset_peak = size > hold->upset_peak && verdict->calm_since > hold->first && watch->has_steps;
    if (size > hold->peak || is_upset_peak || process->real) {
        hold->peak = size > hold->peak ? size : hold->peak;
        hold->upset_peak = is_upset_peak ? size : hold->upset_peak;
        hold->tolerance = fmax(allowance(verdict, hold), NOISE_PEAK * watch->noise + watch->quantum);
    }
    binned_add(&hold->errors, error);
    if (!(size < hold->tolerance))
        hold->last_outside = hold->errors.count;

    if (size > watch->early_peak && 2 * process->sample < verdict->first + process->clock->last)
        watch->early_peak = size;
    if (TAIL * (process->clock->last - process->sample) <= process->clock->last) {
        watch->late_peak = size > watch->late_peak ? size : watch->late_peak;
        watch->late_least = size < watch->late_least ? size : watch->late_least;
    }
}

/* The inputs are watched over the last fifth of the time that remains. */
static void await_tail(Verdict *verdict)
{
    size_t last = verdict->process->clock->last;
    verdict->tail_from = last - (last - verdict->process->sample) / TAIL;
    hunting_start(verdict->hunting);
}

static void close_loop(Verdict *verdict, const double *commands)
{
    const Process *process = verdict->process;
    verdict->first = verdict->calm_since = process->sample;
    await_tail(verdict);
    verdict->has_coarse_actuator = false;
    for (size_t j = 0; j < process->model->inputs.count; j++)
        verdict->has_coarse_actuator |= !isnan(commands[j]) && process->inputs[j].actuator.quantum > 0;
    verdict->state_size = 0;
    for (size_t i = 0; i < process->model->states.count; i++)
        verdict->state_size = fmax(verdict->state_size, fmin(1, fabs(process->truth.states[i])));
    for (size_t k = 0; k < verdict->watches.count; k++)
        verdict->state_size =
            fmax(verdict->state_size, fmin(1, fabs(process->setpoints[verdict->watches.items[k].output])));
    for (size_t k = 0; k < verdict->influences.count; k++)
        verdict->influences.items[k].last = *verdict->influences.items[k].value;
}

static bool drives_any(const Process *process, const double *commands)
{
    for (size_t j = 0; commands && j < process->model->inputs.count; j++)
        if (!isnan(commands[j]))
            return true;
    return false;
}

void verdict_add(Verdict *verdict, const double *commands, const bool *pursued)
{
    const Process *process = verdict->process;
    if (verdict->first == SIZE_MAX) {
        if (!drives_any(process, commands))
            return;
        close_loop(verdict, commands);
    }
    for (Watch *watch = verdict->watches.items; watch < verdict->watches.items + verdict->watches.count;
         watch++) {
        if (process->real && !process->real->was_read[watch->output])
            continue;
        if (!pursued || pursued[watch->output]) {
            if (process->real)
                study_reading(verdict, watch);
            follow(verdict, watch);
        } else {
            watch->hold.errors.count = 0;
            watch->late_peak = 0;
            watch->earlier.trouble = SETTLED;
        }
    }
    /* After the holds, so that one which has just ended was judged without the step that ended it. */
    for (size_t k = 0; k < verdict->influences.count; k++) {
        Influence *influence = &verdict->influences.items[k];
        if (*influence->value == influence->last)
            continue;
        influence->last = *influence->value;
        if (influence->input != SIZE_MAX && commands && !isnan(commands[influence->input]))
            continue;
        if (is_long(verdict, process->sample - verdict->calm_since))
            await_tail(verdict);
        verdict->calm_since = process->sample;
    }
    if (process->sample >= verdict->tail_from)
        hunting_add(verdict->hunting, commands);
    if (process->sample >= verdict->next_look && !process->real)
        verdict->next_look = runaway_look(verdict->runaway);
}

static void warn_of(const Finding *finding, const char *name, Warnings *warnings)
{
    static const char *const troubles[] = {[OFFSET] = "keeps an offset",
                                           [OSCILLATION] = "is in oscillation",
                                           [DIVERGENCE] = "shows divergence",
                                           [ON_ITS_WAY] = "is still on its way"};
    char share[64] = "";
    if (finding->step > 0)
        snprintf(share, sizeof share, ", or %.3g %% of the step", 100 * finding->error / finding->step);
    warn(warnings, "not_settled", name, finding->time,
         "'%s' has not settled, and %s: at t = %.6g it is %g with a set point of %g, and towards the end the "
         "error is up to %.3g%s",
         name, troubles[finding->trouble], finding->time, finding->output, finding->setpoint, finding->error,
         share);
}

/* Whatever the set point does, an error of several times its whole range is no lag. */
static Trouble judge_moving(const Verdict *verdict, const Watch *watch)
{
    double range =
        fmax(fmax(watch->high - watch->low, 1e-3 * fabs(watch->high)), watch->noise + watch->quantum);
    if (watch->late_peak > 10 * fmax(range, watch->early_peak))
        return DIVERGENCE;
    if (watch->high == watch->low || watch->late_peak <= 3 * range)
        return SETTLED;
    if (watch->late_least > 2 * range)
        return OFFSET;
    return hunting_hits_bounds(verdict->hunting) && watch->late_peak > 2 * verdict->loudest &&
                   watch->early_peak > 3 * range
               ? OSCILLATION
               : SETTLED;
}

static Finding final_finding(const Verdict *verdict, const Watch *watch)
{
    const Process *process = verdict->process;
    Finding finding = finding_of(verdict, watch, process->outputs[watch->output]);
    if (finding.trouble != SETTLED)
        return finding;
    Trouble trouble = is_long(verdict, watch->hold.errors.count) ? SETTLED : judge_moving(verdict, watch);
    if (trouble != SETTLED)
        return (Finding){.trouble = trouble,
                         .time = process->truth.time,
                         .setpoint = process->setpoints[watch->output],
                         .output = process->outputs[watch->output],
                         .error = watch->late_peak};
    /* A step just before the end does not wipe out what was wrong until then. */
    bool stands =
        !is_long(verdict, watch->hold.errors.count) && watch->hold.last_outside == watch->hold.errors.count;
    return stands && watch->earlier.trouble != ON_ITS_WAY ? watch->earlier : finding;
}

void verdict_report(const Verdict *verdict, Warnings *warnings)
{
    const Process *process = verdict->process;
    if (verdict->first == SIZE_MAX || (verdict->next_look != SIZE_MAX && !process->real))
        return;
    bool any = false;
    for (size_t k = 0; k < verdict->watches.count; k++) {
        const Watch *watch = &verdict->watches.items[k];
        Finding finding = final_finding(verdict, watch);
        if (finding.trouble != SETTLED)
            warn_of(&finding, process->model->outputs.items[watch->output].name, warnings);
        any |= finding.trouble != SETTLED;
    }
    size_t state = any || process->real ? SIZE_MAX : runaway_find(verdict->runaway, verdict->calm_since);
    if (state == SIZE_MAX)
        return;
    const char *name = process->model->states.items[state].name;
    warn(warnings, "not_settled", name, process->truth.time,
         "the loop has not settled, and shows divergence: the state '%s' runs away, and is %g at t = %.6g",
         name, process->truth.states[state], process->truth.time);
}
