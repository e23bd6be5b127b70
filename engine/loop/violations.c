#include "engine/loop/violations.h"

#include "engine/base/json.h"
#include "engine/control/soft_limit.h"

#include <float.h>

/* Of one curve over one step. A jump takes about 40 to locate. */
enum { MOST_PROBES = 200 };
/* As shares of a limit: a curve that bends less is a straight line, and a smaller excess is the
 * interpolant's. */
static const double STRAIGHT = 1e-10, INTERPOLATION_ERROR = 1e-7;
/* A penalty always gives a little. A soft limit is broken beyond these shares of the variable's range and of
 * the limit itself, and beyond this many standard deviations of the noise. */
static const double SOFT_SHARE_OF_RANGE = 0.02, SOFT_SHARE_OF_LIMIT = 1e-3, SOFT_NOISE = 3;

typedef struct Curve {
    const StepPath *path; /* NULL for an input */
    size_t output, state;
    InputLine *input;
    double min, max; /* infinite where there is no limit */
    Excursion *excursion;
    size_t probes;
} Curve;

typedef struct Knot {
    double t, value;
} Knot;

typedef struct Watched {
    const char *name;
    Symbol symbol; /* the plant's */
    size_t state;  /* that an output is, or SIZE_MAX */
    Limit limit;
    size_t samples;
    Excursion sampled, between;
    double low, high; /* of the variable */
} Watched;

struct Violations {
    const Process *process;
    LIST_OF(Watched) all; /* the scenario's limits, then the soft ones */
    size_t soft_from;     /* the first sample at which those count */
};

static Knot knot_at(Curve *curve, double t)
{
    curve->probes++;
    if (!curve->path)
        return (Knot){t, input_line_at(curve->input, t)};
    return (Knot){t, curve->state == SIZE_MAX ? step_path_outputs(curve->path, t)[curve->output]
                                              : step_path_state(curve->path, curve->state, t)};
}

static double larger(double a, double b)
{
    return a > b ? a : b;
}

static double excess_of(const Curve *curve, double value)
{
    return larger(value - curve->max, curve->min - value);
}

/* The part of a straight piece where g, which goes from `from` to `to`, is above 0. */
static void add_beyond(Excursion *excursion, Knot a, Knot b, double from, double to)
{
    if (!(from > 0) && !(to > 0))
        return;
    double crossing = a.t + (b.t - a.t) * from / (from - to);
    double begin = from > 0 ? a.t : crossing, end = to > 0 ? b.t : crossing;
    excursion->duration += end - begin;
    excursion->first_time = fmin(excursion->first_time, begin);
    if (larger(from, to) > excursion->excess) {
        excursion->excess = larger(from, to);
        excursion->worst_value = from > to ? a.value : b.value;
    }
}

static void add_line(const Curve *curve, Knot a, Knot b)
{
    /* A value that is not a number keeps no limit. */
    if (!isfinite(a.value) || !isfinite(b.value)) {
        curve->excursion->duration += b.t - a.t;
        curve->excursion->first_time = fmin(curve->excursion->first_time, a.t);
        return;
    }
    add_beyond(curve->excursion, a, b, a.value - curve->max, b.value - curve->max);
    add_beyond(curve->excursion, a, b, curve->min - a.value, curve->min - b.value);
}

/* A parabola that leaves its chord by d at the share s leaves it by at most d/(4 s (1 - s)). Four times that
 * is allowed for, and a piece is split for as long as that much could change the answer. */
static void follow(Curve *curve, Knot a, Knot b)
{
    Knot inner = knot_at(curve, a.t + GOLDEN_SHARE * (b.t - a.t));
    double rise = b.value - a.value, from = excess_of(curve, a.value), to = excess_of(curve, b.value);
    double bend = fabs(inner.value - a.value - GOLDEN_SHARE * rise) / (GOLDEN_SHARE * (1 - GOLDEN_SHARE));
    if (larger(from, to) + bend <= 0)
        return;
    bool stays_outside = from > bend && to > bend && (a.value > curve->max) == (b.value > curve->max);
    bool has_no_new_peak = 2 * bend < fabs(rise) || larger(from, to) + bend < curve->excursion->excess;
    if ((stays_outside && has_no_new_peak) || !(bend > STRAIGHT * (fabs(a.value) + fabs(rise))) ||
        curve->probes > MOST_PROBES || !(inner.t > a.t && inner.t < b.t)) {
        add_line(curve, a, inner);
        add_line(curve, inner, b);
        return;
    }
    follow(curve, a, inner);
    follow(curve, inner, b);
}

static Curve curve_of(Excursion *excursion, const Limit *limit)
{
    return (Curve){.min = isnan(limit->min) ? -INFINITY : limit->min,
                   .max = isnan(limit->max) ? INFINITY : limit->max,
                   .excursion = excursion};
}

void excursion_follow(Excursion *excursion, const Limit *limit, const StepPath *path, size_t output,
                      size_t state)
{
    const OdeMove *move = path->move;
    if (state != SIZE_MAX) {
        double from = move->start[state * move->stride], to = move->end[state * move->stride];
        double bend = ode_move_bend(move, state);
        if (!(larger(from, to) + bend > limit->max) && !(bend - (from < to ? from : to) > -limit->min))
            return;
    }
    Curve curve = curve_of(excursion, limit);
    curve.path = path;
    curve.output = output;
    curve.state = state;
    Knot first = knot_at(&curve, move->from);
    follow(&curve, first, knot_at(&curve, move->to));
}

/* From this sample to the next, on the inner side of each jump. */
static void follow_input(const Process *process, Watched *watched)
{
    double end = clock_time(process->clock, process->sample + 1), margin = 16 * DBL_EPSILON * end;
    for (double t = process->truth.time; t < end;) {
        Curve curve = curve_of(&watched->between, &watched->limit);
        curve.input = &process->inputs[watched->symbol.index];
        double stop = input_line_next_break(curve.input, t + margin);
        stop = stop > end - 2 * margin ? end : stop;
        Knot first = {t, knot_at(&curve, t + margin).value};
        follow(&curve, first, (Knot){stop, knot_at(&curve, stop - margin).value});
        t = stop;
    }
}

Excursion excursion_total(Excursion between, const Limit *limit, double sampled_excess)
{
    double size = fmax(fabs(limit->min), fabs(limit->max));
    if (!(sampled_excess > 0) && between.excess > 0 && between.excess <= INTERPOLATION_ERROR * size + 1e-14)
        return NO_EXCURSION;
    between.excess = fmax(between.excess, sampled_excess);
    return between;
}

static void add_watched(Arena *arena, Violations *violations, Symbol symbol, Limit limit)
{
    const Model *model = violations->process->model;
    APPEND(
        arena, violations->all.items, violations->all.count,
        (Watched){.name = model_variable(model, symbol)->name,
                  .symbol = symbol,
                  .state = symbol.kind == KIND_OUTPUT ? model_state_of_output(model, symbol.index) : SIZE_MAX,
                  .limit = limit});
}

/* Any controller whose table has a list of them. One on a spread alone says nothing of a single run. */
static void add_soft_limits(Arena *arena, Violations *violations, const ControllerSpec *control)
{
    violations->soft_from = control->problem.start;
    for (const Option *option = control->type->options.members; option->name; option++) {
        const AnyList *list = (const void *)((const char *)control->options + option->offset);
        for (size_t k = 0; option->item == &soft_limit_option && k < list->count; k++) {
            const SoftLimit *soft = (const SoftLimit *)list->items + k;
            size_t index =
                (soft->of.kind == KIND_INPUT ? control->plant_input : control->plant_output)[soft->of.index];
            double min = soft->min / soft->mean, max = soft->max / soft->mean;
            if (index != SIZE_MAX && soft->mean != 0 && soft->weight != 0)
                add_watched(arena, violations, (Symbol){soft->of.kind, index},
                            soft->mean > 0 ? (Limit){min, max} : (Limit){max, min});
        }
    }
}

Violations *violations_new(Arena *arena, const Process *process, const ControllerSpec *control)
{
    Violations *violations = NEW(arena, Violations, 1);
    violations->process = process;
    for (size_t k = 0; k < process->scenario->limits.count; k++)
        add_watched(arena, violations, process->scenario->limits.symbols[k],
                    process->scenario->limits.items[k]);
    if (control && control->type)
        add_soft_limits(arena, violations, control);
    return violations;
}

void violations_start(Violations *violations)
{
    for (size_t k = 0; k < violations->all.count; k++) {
        Watched *watched = &violations->all.items[k];
        watched->samples = 0;
        watched->sampled = watched->between = NO_EXCURSION;
        watched->low = INFINITY;
        watched->high = -INFINITY;
    }
}

static void add_sample(const Process *process, Watched *watched)
{
    Symbol symbol = watched->symbol;
    double value =
        symbol.kind == KIND_INPUT ? process->truth.inputs[symbol.index] : process->outputs[symbol.index];
    watched->low = value < watched->low ? value : watched->low;
    watched->high = larger(value, watched->high);
    if (!(value > watched->limit.max) && !(value < watched->limit.min) && !isnan(value))
        return;
    if (watched->samples++ == 0)
        watched->sampled.first_time = process->truth.time;
    watched->sampled.duration += process->sample < process->clock->last ? process->clock->step : 0;
    double excess = fmax(value - watched->limit.max, watched->limit.min - value);
    if (excess > watched->sampled.excess) {
        watched->sampled.excess = excess;
        watched->sampled.worst_value = value;
    }
}

void violations_add(Violations *violations)
{
    const Process *process = violations->process;
    size_t hard = process->scenario->limits.count;
    size_t count = process->sample >= violations->soft_from ? violations->all.count : hard;
    for (size_t k = 0; k < count; k++) {
        Watched *watched = &violations->all.items[k];
        add_sample(process, watched);
        if (k < hard && watched->symbol.kind == KIND_INPUT && process->sample < process->clock->last)
            follow_input(process, watched);
    }
}

void violations_follow(Violations *violations, const StepPath *path)
{
    for (size_t k = 0; k < violations->process->scenario->limits.count; k++) {
        Watched *watched = &violations->all.items[k];
        if (watched->symbol.kind == KIND_OUTPUT)
            excursion_follow(&watched->between, &watched->limit, path, watched->symbol.index, watched->state);
    }
}

static Excursion judge_soft(const Violations *violations, const Watched *watched)
{
    double noise = watched->symbol.kind == KIND_OUTPUT
                       ? violations->process->scenario->sensor_of_output[watched->symbol.index].noise
                       : 0;
    double limit =
        watched->sampled.worst_value > watched->limit.max ? watched->limit.max : watched->limit.min;
    double slack =
        fmax(SOFT_SHARE_OF_RANGE * (watched->high - watched->low), SOFT_SHARE_OF_LIMIT * fabs(limit));
    return watched->sampled.excess > fmax(slack, fmax(SOFT_NOISE * noise, 1e-9)) ? watched->sampled
                                                                                 : NO_EXCURSION;
}

/* The first time is that of a sample, unless the samples missed the first excursion altogether. */
static Excursion judge(const Violations *violations, size_t k)
{
    const Watched *watched = &violations->all.items[k];
    if (k >= violations->process->scenario->limits.count)
        return judge_soft(violations, watched);
    /* A real plant is known only at its samples. */
    if (violations->process->real)
        return watched->sampled;
    Excursion total = excursion_total(watched->between, &watched->limit, watched->sampled.excess);
    if (watched->samples &&
        !(total.first_time < watched->sampled.first_time - 1.000001 * violations->process->clock->step))
        total.first_time = watched->sampled.first_time;
    if (watched->sampled.excess >= total.excess)
        total.worst_value = watched->sampled.worst_value;
    return total;
}

void violations_write(const Violations *violations, json_t *result)
{
    json_t *all = json_put_object(result, "violations");
    for (size_t k = 0; k < violations->all.count; k++) {
        const Watched *watched = &violations->all.items[k];
        Excursion total = judge(violations, k);
        bool is_soft = k >= violations->process->scenario->limits.count;
        json_t *entry = json_object_get(all, watched->name);
        if (is_soft && (isnan(total.first_time) || json_object_get(entry, "soft") ||
                        json_object_get(entry, "soft_limit")))
            continue;
        /* A variable that has a limit of both kinds keeps the scenario's in the usual place. */
        json_t *object = entry ? json_put_object(entry, "soft_limit") : json_put_object(all, watched->name);
        json_put_number(object, "samples", (double)watched->samples);
        json_put_number(object, "duration", total.duration);
        json_put_number(object, "first_time", total.first_time);
        json_put_number(object, "max_excess", total.excess);
        if (is_soft)
            json_object_set_new(object, "soft", json_true());
    }
}

void violations_report(const Violations *violations, Warnings *warnings)
{
    for (size_t k = 0; k < violations->all.count; k++) {
        const Watched *watched = &violations->all.items[k];
        Excursion total = judge(violations, k);
        const char *kind = k < violations->process->scenario->limits.count ? "limits" : "soft limits";
        if (isnan(total.first_time))
            continue;
        if (watched->samples)
            warn(warnings, "limit_violated", watched->name, total.first_time,
                 "'%s' is outside its %s at %zu sample%s, from t = %.6g on, and reaches %g", watched->name,
                 kind, watched->samples, watched->samples == 1 ? "" : "s", total.first_time,
                 total.worst_value);
        else
            warn(warnings, "limit_violated", watched->name, total.first_time,
                 "'%s' is outside its limits between the samples, from t = %.6g on, and reaches %g",
                 watched->name, total.first_time, total.worst_value);
    }
}
