/* Error control takes many steps wherever the plant is lively, so the look between two samples begins only
 * with their fourth step. It takes few on a polynomial, and none for an output that bends while the states do
 * not, so the first samples and some of the later ones are looked at in any case. */
#include "engine/loop/coarse.h"

#include "engine/math/dense.h"

enum { LIVELY_STEPS = 4, FIRST_LOOKED_AT = 64, LOOK_EVERY = 61 };

/* As shares of an output's range: how far it may go beyond the samples on either side, and how far its mean
 * may lie from theirs. A lag reaches the second when the step is 1.5 times its time constant. */
static const double HIDDEN_SWING = 0.1, HIDDEN_MEAN = 0.1;
/* How far it may go beyond all samples, which is the error of its overshoot. */
static const double HIDDEN_PEAK = 0.05;
/* Stiff models often begin with a jump to their slow motion, within this share of the first sample. */
static const double START_UP = 0.1;

typedef struct Look {
    size_t output, state;
    double first, last, area, low, high; /* since the latest sample */
    double low_time, high_time;
    double lowest, highest; /* in the run */
    double swing, mean;     /* the largest that the samples have missed */
    double swing_time, mean_time;
} Look;

struct Coarse {
    const Process *process;
    LIST_OF(Look) looks;
    bool is_scored;    /* whether the outputs have set points or limits */
    bool has_computed; /* an output that is no state */
    bool is_due, is_looking;
    size_t steps;       /* since the latest sample */
    double begin, time; /* of that sample, and of the last look */
};

static bool is_scored(const Process *process, size_t output)
{
    const Scenario *scenario = process->scenario;
    return process->schedule[output] || symbol_position(scenario->limits.symbols, scenario->limits.count,
                                                        (Symbol){KIND_OUTPUT, output}) != SIZE_MAX;
}

Coarse *coarse_new(Arena *arena, const Process *process)
{
    Coarse *coarse = NEW(arena, Coarse, 1);
    coarse->process = process;
    for (int pass = 0; pass < 2 && !coarse->looks.count; pass++) {
        coarse->is_scored = !pass;
        for (size_t i = 0; i < process->model->outputs.count; i++) {
            if (!pass && !is_scored(process, i))
                continue;
            Look look = {.output = i, .state = model_state_of_output(process->model, i)};
            APPEND(arena, coarse->looks.items, coarse->looks.count, look);
            coarse->has_computed |= look.state == SIZE_MAX;
        }
    }
    return coarse;
}

void coarse_start(Coarse *coarse)
{
    coarse->is_looking = false;
    for (size_t k = 0; k < coarse->looks.count; k++) {
        Look *look = &coarse->looks.items[k];
        *look =
            (Look){.output = look->output, .state = look->state, .lowest = INFINITY, .highest = -INFINITY};
    }
}

static double larger(double a, double b)
{
    return a > b ? a : b;
}

static double smaller(double a, double b)
{
    return a < b ? a : b;
}

/* It matters only to the scores of a set point or a limit. */
static bool is_start_up(const Coarse *coarse, const Look *look)
{
    if (coarse->is_scored || coarse->process->sample != 1)
        return false;
    double end = coarse->begin + START_UP * coarse->process->clock->step;
    return (look->high_time < end || look->high == look->last) &&
           (look->low_time < end || look->low == look->last);
}

static void close_interval(const Coarse *coarse, Look *look)
{
    if (is_start_up(coarse, look))
        return;
    /* In discrete time the last look is a whole period before the sample. */
    double next = coarse->process->model->period > 0 ? coarse->process->outputs[look->output] : look->last;
    double swing = larger(look->high - larger(look->first, next), smaller(look->first, next) - look->low);
    double mean = fabs(look->area / (coarse->time - coarse->begin) - (look->first + look->last) / 2);
    look->lowest = smaller(look->low, look->lowest);
    look->highest = larger(look->high, look->highest);
    look->swing_time = swing > look->swing ? coarse->begin : look->swing_time;
    look->mean_time = mean > look->mean ? coarse->begin : look->mean_time;
    look->swing = larger(swing, look->swing);
    look->mean = larger(mean, look->mean);
}

void coarse_add(Coarse *coarse)
{
    const Process *process = coarse->process;
    for (size_t k = 0; k < coarse->looks.count; k++) {
        Look *look = &coarse->looks.items[k];
        if (coarse->is_looking)
            close_interval(coarse, look);
        look->first = process->outputs[look->output];
    }
    coarse->is_looking = false;
    coarse->is_due = process->sample < FIRST_LOOKED_AT || process->sample % LOOK_EVERY == 0;
    coarse->steps = 0;
    coarse->begin = coarse->time = process->truth.time;
}

static void look_at(Coarse *coarse, const StepPath *path, double t)
{
    const double *outputs = coarse->has_computed ? step_path_outputs(path, t) : NULL;
    for (size_t k = 0; k < coarse->looks.count; k++) {
        Look *look = &coarse->looks.items[k];
        double value = outputs ? outputs[look->output] : step_path_state(path, look->state, t);
        if (!coarse->is_looking) {
            look->last = look->low = look->high = look->first;
            look->low_time = look->high_time = coarse->begin;
            look->area = 0;
        }
        look->area += (t - coarse->time) * (look->last + value) / 2;
        look->low_time = value < look->low ? t : look->low_time;
        look->high_time = value > look->high ? t : look->high_time;
        look->low = smaller(value, look->low);
        look->high = larger(value, look->high);
        look->last = value;
    }
    coarse->is_looking = true;
    coarse->time = t;
}

static bool may_bend(const Coarse *coarse, const OdeMove *move)
{
    for (size_t k = 0; !coarse->has_computed && k < coarse->looks.count; k++) {
        size_t i = coarse->looks.items[k].state;
        if (ode_move_bend(move, i) >
            HIDDEN_MEAN * fabs(move->end[i * move->stride] - move->start[i * move->stride]))
            return true;
    }
    /* A step that ends early, as at a bound or a jump, may be a corner. */
    return coarse->has_computed || move->to - move->from < 0.9 * coarse->process->clock->step;
}

void coarse_follow(Coarse *coarse, const StepPath *path)
{
    if (++coarse->steps < LIVELY_STEPS && !coarse->is_looking &&
        !(coarse->is_due && may_bend(coarse, path->move)))
        return;
    const OdeMove *move = path->move;
    double length = move->to - move->from, step = coarse->process->clock->step;
    bool is_long = length > 0.4 * step && (coarse->is_due || length > 0.7 * step);
    if (is_long) {
        look_at(coarse, path, move->from + GOLDEN_SHARE / 2 * length);
        look_at(coarse, path, move->from + GOLDEN_SHARE * length);
        look_at(coarse, path, move->to - GOLDEN_SHARE * GOLDEN_SHARE * 2 * length);
    }
    if (coarse->steps % 2 == 0 || coarse->steps < LIVELY_STEPS || length > 0.2 * step ||
        move->to > coarse->begin + 0.999 * step)
        look_at(coarse, path, move->to);
}

static const Look *find_missed(const Coarse *coarse, size_t output, double low, double high, bool *is_swing)
{
    const Process *process = coarse->process;
    const Look *look = coarse->looks.items;
    while (look < coarse->looks.items + coarse->looks.count && look->output != output)
        look++;
    if (look == coarse->looks.items + coarse->looks.count || !(look->swing > 0 || look->mean > 0))
        return NULL;
    /* What is within the error of the integration is no motion. */
    double size = fmax(fmax(fabs(low), fabs(high)),
                       fmin(1, dense_max_norm(process->model->states.count, process->truth.states)));
    double range = fmax(fmax(high, look->highest) - fmin(low, look->lowest),
                        fmax(1e-12, 100 * fmax(1e-8, process->scenario->time->tolerance) * size));
    /* Without a set point, the extremes are all that is scored. */
    double beyond = fmax(look->highest - high, low - look->lowest);
    *is_swing = process->schedule[output] ? look->swing > HIDDEN_SWING * range || beyond > HIDDEN_PEAK * range
                                          : beyond > HIDDEN_SWING * range;
    return *is_swing || (process->schedule[output] && look->mean > HIDDEN_MEAN * range) ? look : NULL;
}

bool coarse_misses(const Coarse *coarse, size_t output, double low, double high)
{
    bool is_swing = false;
    return find_missed(coarse, output, low, high, &is_swing) != NULL;
}

void coarse_report(const Coarse *coarse, size_t output, double low, double high, Warnings *warnings)
{
    bool is_swing = false;
    const Look *look = find_missed(coarse, output, low, high, &is_swing);
    const char *name = coarse->process->model->outputs.items[output].name;
    if (look && is_swing)
        warn(warnings, "coarse_samples", name, look->swing_time,
             "after t = %.6g, '%s' swings about %.3g beyond the samples on either side, so its scores are "
             "unreliable; use a shorter time.step",
             look->swing_time, name, look->swing);
    else if (look)
        warn(warnings, "coarse_samples", name, look->mean_time,
             "after t = %.6g, '%s' moves so unevenly within one sample that its scores are unreliable; use a "
             "shorter time.step",
             look->mean_time, name);
}
