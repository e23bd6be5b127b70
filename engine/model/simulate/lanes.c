#include "engine/model/simulate/lanes.h"

#include "engine/math/dense.h"
#include "engine/model/features.h"
#include "engine/model/simulate/lane_step.h"

#include <string.h>

/* As a share of a stretch: two switches that are closer than this count as one. */
static const double NARROWEST_WINDOW = 1e-10;

/* One lane under error control. */
typedef struct Pace {
    double step; /* the next; 0 before the first */
    double done; /* of the stretch */
    double largest_peak;
    size_t steps;
    bool moving, last, lost;
} Pace;

struct Lanes {
    LanePlan plan;
    LaneStep step;
    size_t nx;
    bool prepared;
    double *values;      /* forced */
    double *reached_max; /* [lane][state] */
    Pace paces[LANES];
};

bool lanes_take(const Model *model)
{
    return !model->grid && !(model_features(model) &
                             (FEATURE_ALGEBRAIC | FEATURE_DELAYS | FEATURE_DISCRETE | FEATURE_EVENTS));
}

Lanes *lanes_new(Arena *arena, const LanePlan *plan)
{
    Lanes *lanes = NEW(arena, Lanes, 1);
    size_t nx = plan->model->states.count;
    *lanes = (Lanes){*plan, lane_step_new(arena, plan), nx, .values = NEW(arena, double, plan->forced.count),
                     .reached_max = dense_new(arena, LANES, nx)};
    return lanes;
}

static double larger(double a, double b)
{
    return a > b ? a : b;
}

static void set_floor(Lanes *lanes, size_t lane)
{
    lanes->step.floor[lane] = step_error_floor(&lanes->plan.settings, lanes->paces[lane].largest_peak);
}

void lanes_start(Lanes *lanes, const Point starts[LANES])
{
    const LaneStep *step = &lanes->step;
    lanes->prepared = false;
    dense_fill(LANES * lanes->nx, NAN, lanes->reached_max);
    for (size_t lane = 0; lane < LANES; lane++) {
        const Point *start = &starts[lane];
        lanes->paces[lane] = (Pace){.largest_peak = dense_max_norm(lanes->nx, start->states)};
        for (size_t k = 0; k < lanes->plan.drawn.count; k++)
            step->drawn[k * LANES + lane] = start->parameters[lanes->plan.drawn.items[k].index];
        for (size_t i = 0; i < lanes->nx; i++)
            step->states[i * LANES + lane] = start->states[i];
        for (size_t i = 0; step->peaks && i < lanes->nx; i++)
            step->peaks[i * LANES + lane] = fabs(start->states[i]);
        if (step->peaks)
            set_floor(lanes, lane);
    }
}

/* For a fixed variable. */
static void set_lanes(Lanes *lanes, double *row, size_t count, double value)
{
    if (lanes->prepared && row[0] == value)
        return;
    dense_fill(count, value, row);
    lanes->prepared = false;
}

static void prepare(Lanes *lanes, const Stretch *stretch)
{
    const LanePlan *plan = &lanes->plan;
    size_t sources = plan->forcing_varies ? 0 : plan->forcing_alike ? 1 : LANES;
    for (size_t lane = 0; lane < sources; lane++) {
        plan->force(plan->context, lane, stretch->earliest, lanes->values);
        for (size_t k = 0; k < plan->forced.count; k++)
            set_lanes(lanes, lanes->step.forcing + k * LANES + lane, LANES / sources, lanes->values[k]);
    }
    if (!lanes->prepared)
        tape_prepare(lanes->step.tape);
    lanes->prepared = true;
}

/* Sets what depends on the time, for the steps that the lanes are about to take. */
static void set_moments(Lanes *lanes, const Stretch *stretch)
{
    const LanePlan *plan = &lanes->plan;
    const LaneStep *step = &lanes->step;
    for (size_t m = 0; m < step->moment_count; m++) {
        double known = NAN;
        for (size_t lane = 0; lane < LANES; lane++) {
            const Pace *pace = &lanes->paces[lane];
            if (!pace->moving)
                continue;
            double t =
                stretch_inside(stretch, stretch->from + pace->done + step->moments[m] * step->length[lane]);
            if (step->times)
                step->times[m * LANES + lane] = t;
            if (!plan->forcing_varies)
                continue;
            if (t != known || !plan->forcing_alike)
                plan->force(plan->context, lane, known = t, lanes->values);
            for (size_t k = 0; k < plan->forced.count; k++)
                step->forcing[(m * plan->forced.count + k) * LANES + lane] = lanes->values[k];
        }
    }
}

static bool depends_on_time(const Lanes *lanes)
{
    return lanes->step.times || lanes->plan.forcing_varies;
}

/* Puts a state that has been moved back within its bounds. What is not finite stays so. */
static double bound(Lanes *lanes, size_t state, size_t lane, double value, double t)
{
    const Variable *variable = &lanes->plan.model->states.items[state];
    if ((value >= variable->min && value < variable->max) || !isfinite(value))
        return value;
    if (value < variable->min)
        return variable->min;
    double *reached = &lanes->reached_max[lane * lanes->nx + state];
    *reached = isnan(*reached) ? t : *reached;
    return variable->max;
}

static bool touches_bounds(const Variable *state, const double *row)
{
    if (isinf(state->min) && isinf(state->max))
        return false;
    double low[4] = {INFINITY, INFINITY, INFINITY, INFINITY},
           high[4] = {-INFINITY, -INFINITY, -INFINITY, -INFINITY};
#pragma GCC unroll 8
    for (size_t lane = 0; lane < LANES; lane += 4) {
#pragma GCC unroll 2
        for (size_t k = 0; k < 4; k++) {
            low[k] = row[lane + k] < low[k] ? row[lane + k] : low[k];
            high[k] = row[lane + k] > high[k] ? row[lane + k] : high[k];
        }
    }
    bool touches = false;
    for (size_t k = 0; k < 4; k++)
        touches |= (low[k] < state->min) | (high[k] >= state->max);
    return touches;
}

static void show_move(const Lanes *lanes, size_t lane, double from, double to)
{
    const LaneStep *step = &lanes->step;
    OdeMove move = {.from = from,
                    .to = to,
                    .start = step->states + lane,
                    .end = step->next + lane,
                    .first_rate = step->first_rates + lane,
                    .last_rate = step->last_rates + lane,
                    .stride = LANES};
    lanes->plan.observe(lanes->plan.context, lane, &move);
}

static void advance_fixed(Lanes *lanes, const Stretch *stretch)
{
    const LaneStep *step = &lanes->step;
    double length = stretch->to - stretch->from;
    size_t count = step_count_fixed(&lanes->plan.settings, length);
    double h = length / (double)count;
    set_lanes(lanes, step->length, LANES, h);
    prepare(lanes, stretch);
    for (size_t k = 0; k < count; k++) {
        if (depends_on_time(lanes)) {
            for (size_t lane = 0; lane < LANES; lane++)
                lanes->paces[lane] = (Pace){.done = (double)k * h, .moving = true};
            set_moments(lanes, stretch);
        }
        tape_run(step->tape);
        for (size_t lane = 0; lanes->plan.observe && lane < LANES; lane++)
            show_move(lanes, lane, stretch->from + (double)k * h, stretch->from + (double)(k + 1) * h);
        memcpy(step->states, step->next, lanes->nx * LANES * sizeof(double));
        for (size_t i = 0; i < lanes->nx; i++) {
            double *row = step->states + i * LANES;
            bool touches = touches_bounds(&lanes->plan.model->states.items[i], row);
            for (size_t lane = 0; touches && lane < LANES; lane++)
                row[lane] = bound(lanes, i, lane, row[lane], stretch->from + (double)(k + 1) * h);
        }
    }
}

static void accept_step(Lanes *lanes, size_t lane, double t)
{
    const LaneStep *step = &lanes->step;
    Pace *pace = &lanes->paces[lane];
    for (size_t i = 0; i < lanes->nx; i++) {
        size_t at = i * LANES + lane;
        step->states[at] = bound(lanes, i, lane, step->next[at], t);
        step->peaks[at] = larger(step->peaks[at], fabs(step->states[at]));
        pace->largest_peak = larger(pace->largest_peak, step->peaks[at]);
    }
    set_floor(lanes, lane);
}

static void judge_step(Lanes *lanes, size_t lane, const Stretch *stretch)
{

    Pace *pace = &lanes->paces[lane];
    double h = lanes->step.length[lane], error = lanes->step.error[lane],
           length = stretch->to - stretch->from;
    if (lanes->step.risk && lanes->step.risk[lane] > 0 && h > NARROWEST_WINDOW * length && error <= 1) {
        pace->step = h / 3;
        pace->lost = ++pace->steps > lanes->plan.settings.step_limit;
        pace->moving = !pace->lost;
        return;
    }
    pace->step = step_next((StepOutcome){.planned = pace->step,
                                         .taken = h,
                                         .last = pace->last,
                                         .error = error,
                                         .ideal_factor = lanes->step.growth[lane]});
    if (error <= 1) {
        double from = stretch->from + pace->done;
        pace->done = pace->last ? length : pace->done + h;
        if (lanes->plan.observe)
            show_move(lanes, lane, from, stretch->from + pace->done);
        accept_step(lanes, lane, stretch->from + pace->done);
    }
    pace->lost = ++pace->steps > lanes->plan.settings.step_limit ||
                 (!(error <= 1) && pace->step <= step_shortest(pace->done, length));
    pace->moving = !pace->lost && pace->done < length;
}

static void advance_adaptively(Lanes *lanes, const Stretch *stretch)
{
    double length = stretch->to - stretch->from;
    prepare(lanes, stretch);
    bool any = false;
    for (Pace *pace = lanes->paces; pace < lanes->paces + LANES; pace++) {
        pace->done = 0;
        pace->step = pace->step > 0 ? pace->step : step_first(length);
        any |= pace->moving = !pace->lost;
    }
    while (any) {
        for (size_t lane = 0; lane < LANES; lane++) {
            Pace *pace = &lanes->paces[lane];
            pace->last = step_is_last(pace->step, length - pace->done);
            lanes->step.length[lane] = !pace->moving ? 0 : pace->last ? length - pace->done : pace->step;
        }
        if (depends_on_time(lanes))
            set_moments(lanes, stretch);
        tape_run(lanes->step.tape);
        any = false;
        for (size_t lane = 0; lane < LANES; lane++) {
            if (lanes->paces[lane].moving)
                judge_step(lanes, lane, stretch);
            any |= lanes->paces[lane].moving;
        }
    }
}

void lanes_advance(Lanes *lanes, const Stretch *stretch)
{
    (lanes->step.error ? advance_adaptively : advance_fixed)(lanes, stretch);
}

const double *lanes_states(const Lanes *lanes)
{
    return lanes->step.states;
}

bool lanes_is_lost(const Lanes *lanes, size_t lane)
{
    bool lost = lanes->paces[lane].lost;
    for (size_t i = 0; i < lanes->nx; i++)
        lost |= !isfinite(lanes->step.states[i * LANES + lane]);
    return lost;
}

void lanes_report(const Lanes *lanes, size_t lane, Warnings *warnings)
{
    report_overflows(lanes->plan.model, lanes->reached_max + lane * lanes->nx, warnings);
}
