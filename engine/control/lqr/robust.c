/* State feedback has fine margins, but with an observer, integral action, a delay or another operating point
 * it may have none (Doyle, "Guaranteed margins for LQG regulators"). So the law that will run is closed
 * around the model at each set point, and three speeds are changed, a step at a time, until its sensitivity
 * is low. */
#include "engine/control/lqr/robust.h"

#include "engine/base/json.h"
#include "engine/control/margins.h"
#include "engine/control/schedule.h"
#include "engine/math/dense.h"

#include <stdint.h>

/* A loop with more states is not checked. A plant with more samples of delay is checked at a longer step. */
enum { MOST_LOOP_STATES = 330, MOST_DELAY_STATES = 32, MOST_STEPS = 16, MOST_CHECKED_READINGS = 12 };

/* The steps end after about this many operations. */
static const double WORK = 4e9;

/* In the cost, a peak that is 10 % too high weighs like a loop that is twice as slow. Any unstable loop costs
 * more than any stable one. */
static const double PEAK_WEIGHT = 7, UNSTABLE = 1e4;

/* Errors in the readings of several loops can do more harm than errors in their inputs, but may peak this
 * much more. */
static const double READING_ALLOWANCE = 1.25;

/* So may a loop that has to hold the plant, since slowing it down gains little. */
static const double HOLDING_ALLOWANCE = 1.3;

/* A loop settles within a run that lasts so many of its slowest time constants. Beyond that, slowness costs
 * more. */
static const double SETTLING = 8, LATE_WEIGHT = 3;

/* Each slows something down by about a factor of 1.7. The last ones speed up, which an unstable plant may
 * need. */
static const LqrCalming MOVES[] = {{3, 3, 1.7}, {1, 1, 1.7},    {3, 1, 1},
                                   {1, 3, 1},   {1, 1. / 9, 1}, {1. / 3, 1, 1}};

/* A law that cancels a lightly damped mode has a low peak, yet a small error in the mode's frequency makes
 * it unstable. So it must also hold plants that are this much faster and slower. */
static const double SPEED_ERRORS[] = {1.12, 1 / 1.12};
static const double REGULATOR_FACTORS[] = {1, 5, 25, 125}, OBSERVER_FACTORS[] = {1, 30, 1e3, 3e4, 1e6},
                    INTEGRAL_FACTORS[] = {1, 3, 9};

typedef struct Assessment {
    LqrCalming calming;
    double excess; /* the highest peak over its limit; infinite if the loop is unstable somewhere */
    double
        growth; /* the largest log|pole| per unit of time, where the plant is held or the loop is unstable */
    size_t worst, slowest; /* sites */
} Assessment;

typedef struct Candidate {
    LqrRegulator regulator;
    size_t home;
    LqrProblem checked; /* its problem, at the step of the check */
    const DesignSite *sites;
    size_t count;
    SampledPlant *plants;   /* per site; NULL if the loop cannot be checked */
    SampledPlant *mistimed; /* per speed error, at the last site; NULL unless they are assessed too */
    LoopTiming timing;
    double work; /* of one assessment */
    Assessment best, trial;
    ControllerSetup *reporting; /* if set, an assessment tells the user what it finds */
    const char *advice;
} Candidate;

static const double *round_delays(Arena *arena, size_t count, const double *delays, double step)
{
    double *rounded = NEW(arena, double, count);
    for (size_t k = 0; k < count; k++)
        rounded[k] = step * round(delays[k] / step);
    return rounded;
}

static void prepare(Arena *arena, Candidate *c)
{
    LqrProblem *p = &c->checked;
    *p = c->regulator.problem;
    LinearSystem shape = {.inputs = p->driven, .outputs = p->measured};
    LoopTiming timing = {.step = p->step, .input_delays = p->input_delays, .output_delays = p->sensor_delays};
    double longest =
        fmax(dense_max_norm(p->driven, p->input_delays), dense_max_norm(p->measured, p->sensor_delays));
    double factor =
        fmin(ceil(loop_timing_states(&timing, &shape) / MOST_DELAY_STATES), floor(longest / p->step / 4));
    if (factor > 1) {
        timing.step = p->step *= factor;
        timing.input_delays = p->input_delays = round_delays(arena, p->driven, p->input_delays, p->step);
        timing.output_delays = p->sensor_delays = round_delays(arena, p->measured, p->sensor_delays, p->step);
    }
    double size = 2 * ((double)p->plant.states + loop_timing_states(&timing, &shape)) + (double)p->measured;
    if (size > MOST_LOOP_STATES)
        return;
    c->work = 60 * pow(size + 10, 3) * (double)c->count;
    SampledPlant *plants = NEW(arena, SampledPlant, c->count);
    for (size_t k = 0; k < c->count; k++) {
        LinearSystem plant = linear_system_select(arena, &c->sites[k].linear->system, p->driven,
                                                  c->regulator.inputs, p->measured, c->regulator.outputs);
        plant = linear_system_minimal(arena, &plant);
        if (sampled_plant_new(arena, &plant, &timing, SIZE_MAX, &plants[k], NULL))
            return;
    }
    c->plants = plants;
    c->timing = timing;
}

static void report_site(const Candidate *c, size_t k, const LoopReport *report)
{
    const char *setpoints = c->sites[k].setpoints;
    double radius = roots_radius(&report->poles),
           per_sample = pow(radius, c->regulator.problem.step / c->checked.step);
    if (!setpoints)
        return;
    json_t *item = loop_report_json(report, c->checked.driven, setpoints);
    json_put_number(item, "spectral_radius", per_sample);
    json_array_append_new(json_put_array(c->reporting->design, "checked_at"), item);
    if (!report->is_stable && (radius - 1) * c->checked.duration > 0.1 * c->checked.step)
        warn(c->reporting->warnings, "unstable_at_setpoint", NULL, NAN,
             "the loop is unstable at the set point %s (spectral radius %.6g). %s", setpoints, per_sample,
             c->advice);
}

static double highest_peak(const Margins *margins, size_t count)
{
    double peak = 0;
    for (size_t j = 0; j < count; j++)
        peak = fmax(peak, margins[j].peak);
    return peak;
}

static Status assess_site(Arena *scratch, Candidate *c, const LinearSystem *law, size_t k)
{
    LoopReport report;
    Status status = loop_examine(scratch, &c->plants[k], law, CUT_AT_INPUTS, false, &report, NULL);
    if (status)
        return status;
    if (c->reporting)
        report_site(c, k, &report);
    double peak = report.is_stable ? highest_peak(report.margins, law->outputs) : INFINITY;
    if (report.is_stable && law->outputs > 1 && law->inputs <= MOST_CHECKED_READINGS) {
        Margins *margins = NEW(scratch, Margins, law->inputs);
        loop_response_margins(scratch, loop_response_new(scratch, &c->plants[k], law, CUT_AT_READINGS),
                              &report.poles, margins);
        peak = fmax(peak, highest_peak(margins, law->inputs) / READING_ALLOWANCE);
    }
    peak /= c->regulator.design.plant_settles ? 1 : HOLDING_ALLOWANCE;
    DesignSite site = c->sites[k];
    site.is_held |= k == c->home;
    double excess = peak / design_site_peak(&site),
           growth = log(roots_radius(&report.poles)) / c->checked.step;
    if (excess > c->trial.excess) {
        c->trial.excess = excess;
        c->trial.worst = k;
    }
    if ((c->sites[k].is_held || !report.is_stable) && growth > c->trial.growth) {
        c->trial.growth = growth;
        c->trial.slowest = k;
    }
    return STATUS_OK;
}

static Status assess_sites(Arena *scratch, void *context)
{
    Candidate *c = context;
    c->checked.calming = c->trial.calming;
    LqrDesign design;
    LqrLaw *law = NULL;
    LinearSystem system;
    Status status = lqr_design(scratch, &c->checked, &design, NULL);
    if (status || (status = lqr_law_new(scratch, &c->checked, &design, &law, NULL)) ||
        (status = lqr_law_linearise(scratch, law, &system, NULL)))
        return status;
    system = linear_system_balance_states(scratch, &system);
    for (size_t k = 0; k < c->count && !status; k++)
        status = assess_site(scratch, c, &system, k);
    for (size_t e = 0; c->mistimed && e < COUNT_OF(SPEED_ERRORS) && !status; e++) {
        Roots poles;
        status = sampled_loop_poles(scratch, &c->mistimed[e], &system, &poles, NULL);
        if (!status)
            c->trial.growth = fmax(c->trial.growth, log(roots_radius(&poles)) / c->checked.step);
    }
    return status;
}

static Assessment assess(Arena *arena, Candidate *c, LqrCalming calming)
{
    c->trial = (Assessment){.calming = calming, .growth = -INFINITY};
    if (arena_run_nested(arena, assess_sites, c))
        c->trial.excess = c->trial.growth = INFINITY;
    return c->trial;
}

static double cost_of(const Candidate *c, const Assessment *a)
{
    double duration = c->checked.duration;
    if (!isfinite(a->excess) || a->growth >= 0)
        return UNSTABLE + log1p(fmin(fabs(a->growth) * duration, 1e100));
    /* The slowest pole may be one of the plant's own, so the changes of speed count too. */
    double change = fabs(log(a->calming.regulator)) / 2 + fabs(log(a->calming.observer)) / 4 +
                    log(a->calming.integral) / 2;
    double time = -1 / a->growth, late = fmax(1, time / (duration / SETTLING));
    return PEAK_WEIGHT * log(fmax(a->excess, 1)) + log(duration / 50 + time) + LATE_WEIGHT * log(late) +
           change / 2;
}

/* With `move` applied to the speeds that are ours to choose. */
static LqrCalming moved(const LqrOptions *options, const Candidate *c, LqrCalming from, LqrCalming move)
{
    return (LqrCalming){.regulator = from.regulator * (options->input_weights.count ? 1 : move.regulator),
                        .observer = from.observer * (c->regulator.design.observed ? move.observer : 1),
                        .integral = from.integral * (options->integral ? move.integral : 1)};
}

static void calm(Arena *arena, const LqrOptions *options, Candidate *c)
{
    double work = 0;
    for (size_t step = 0; step < MOST_STEPS && c->best.excess > 1; step++) {
        Assessment from = c->best;
        size_t moves = work < WORK ? COUNT_OF(MOVES) : 1;
        for (const LqrCalming *move = MOVES; move < MOVES + moves; move++) {
            LqrCalming next = moved(options, c, from.calming, *move);
            if (next.regulator == from.calming.regulator && next.observer == from.calming.observer &&
                next.integral == from.calming.integral)
                continue;
            Assessment trial = assess(arena, c, next);
            work += c->work;
            /* A stable plant is stable under a slow enough law, even if the way there looks no better. */
            bool is_forced = move == MOVES && isinf(from.excess) && c->regulator.design.plant_settles;
            if (is_forced || cost_of(c, &trial) < cost_of(c, &c->best))
                c->best = trial;
            if (is_forced)
                break;
        }
        if (!(isinf(from.excess) && c->regulator.design.plant_settles) &&
            !(cost_of(c, &c->best) < cost_of(c, &from)))
            return;
    }
}

static SampledPlant *mistimed_plants(Arena *arena, const Candidate *c)
{
    SampledPlant *plants = NEW(arena, SampledPlant, COUNT_OF(SPEED_ERRORS));
    for (size_t e = 0; e < COUNT_OF(SPEED_ERRORS); e++) {
        LinearSystem plant =
            linear_system_select(arena, &c->sites[c->count - 1].linear->system, c->checked.driven,
                                 c->regulator.inputs, c->checked.measured, c->regulator.outputs);
        plant = linear_system_minimal(arena, &plant);
        dense_scale(plant.states * plant.states, SPEED_ERRORS[e], plant.a);
        dense_scale(plant.states * plant.inputs, SPEED_ERRORS[e], plant.b);
        if (plant.period > 0 || sampled_plant_new(arena, &plant, &c->timing, SIZE_MAX, &plants[e], NULL))
            return NULL;
    }
    return plants;
}

/* Single steps do not lead out of a cancellation, so a grid of speeds is tried. If none holds those plants,
 * the design stays as it is. */
static void allow_for_speed_errors(Arena *arena, const LqrOptions *options, Candidate *c)
{
    size_t rows = COUNT_OF(REGULATOR_FACTORS), columns = COUNT_OF(OBSERVER_FACTORS),
           count = rows * columns * COUNT_OF(INTEGRAL_FACTORS);
    if (options->tuning == DESIGN_NOMINAL || !(c->best.growth < 0) || (double)count * c->work > WORK)
        return;
    c->mistimed = mistimed_plants(arena, c);
    Assessment from = assess(arena, c, c->best.calming), best = from;
    for (size_t k = 1; k < count && from.growth * c->checked.duration > 0.1; k++) {
        LqrCalming move = {.regulator = REGULATOR_FACTORS[k % rows],
                           .observer = OBSERVER_FACTORS[k / rows % columns],
                           .integral = INTEGRAL_FACTORS[k / rows / columns]};
        Assessment trial = assess(arena, c, moved(options, c, from.calming, move));
        if (cost_of(c, &trial) < cost_of(c, &best))
            best = trial;
    }
    c->mistimed = NULL;
    if (best.growth < 0 && isfinite(best.excess))
        c->best = best;
}

typedef struct Task {
    Arena *arena;
    const ControlProblem *control;
    const LqrOptions *options;
    const DesignSite *sites;
    size_t count;
} Task;

/* `first` gets what the defaults are like before they are calmed. */
static Status design_at(const Task *t, size_t home, Candidate *c, Assessment *first, Error *error)
{
    *c = (Candidate){.home = home, .sites = t->sites, .count = t->count};
    Status status =
        lqr_regulator_design(t->arena, t->control, t->options, t->sites[home].linear, &c->regulator, error);
    if (status)
        return status;
    c->best.calming = c->regulator.problem.calming;
    prepare(t->arena, c);
    if (!c->plants || t->options->tuning == DESIGN_NOMINAL)
        return STATUS_OK;
    *first = c->best = assess(t->arena, c, c->best.calming);
    calm(t->arena, t->options, c);
    if (isinf(c->best.excess))
        c->best = *first;
    return STATUS_OK;
}

/* Tries the first site, and then those where its design rings most and is slowest. Weights or an operating
 * point that were given are kept if the loop is stable with them. */
static Status choose_site(const Task *t, Candidate *best, Error *error)
{
    Assessment first = {0}, ignored;
    Status status = design_at(t, 0, best, &first, error);
    if (t->options->tuning == DESIGN_NOMINAL || (!status && !best->plants))
        return status;
    bool was_chosen =
        t->control->operating_point.count || (t->options->weights.count && t->options->input_weights.count);
    bool is_fine = first.excess <= 1 && first.growth * t->control->design_horizon < -10;
    if (!status && (is_fine || (was_chosen && isfinite(best->best.excess))))
        return STATUS_OK;
    size_t others[] = {status ? t->count - 1 : first.worst, status ? 0 : best->best.slowest};
    for (size_t k = 0; k < COUNT_OF(others); k++) {
        Candidate rival;
        bool is_new = others[k] && (!k || others[k] != others[0]);
        if (is_new && !design_at(t, others[k], &rival, &ignored, NULL) &&
            (status || (rival.plants && cost_of(&rival, &rival.best) < cost_of(best, &best->best)))) {
            *best = rival;
            status = STATUS_OK;
        }
    }
    return status;
}

static size_t weighted_outputs(Arena *arena, const ControlProblem *control, const LqrOptions *options,
                               size_t **outputs)
{
    size_t count = control_tracked_outputs(arena, control, outputs);
    if (!options->weights.count)
        return count;
    count = 0;
    for (size_t k = 0; k < options->weights.count; k++)
        if (options->weights.items[k] > 0)
            (*outputs)[count++] = options->weights.symbols[k].index;
    return count;
}

static const char *advice_for(const LqrOptions *options)
{
    if (options->tuning == DESIGN_NOMINAL)
        return "Set controller.tuning to \"robust\"";
    if (options->input_weights.count)
        return "Leave input_weights out, to have them chosen";
    return "No fixed gain was found that suits every set point; use the nmpc controller";
}

Status lqr_design_for_run(const ControlProblem *control, const LqrOptions *options, ControllerSetup *setup,
                          LqrRegulator *regulator)
{
    Arena *arena = setup->arena;
    LinearModel *linear = NEW(arena, LinearModel, 1);
    Status status = design_point_find(arena, control, linear, setup->error);
    if (status)
        return status;
    if (2 * control->model->states.count > MOST_LOOP_STATES) {
        margins_write_unchecked(setup->design, MOST_LOOP_STATES);
        return lqr_regulator_design(arena, control, options, linear, regulator, setup->error);
    }
    DesignSite *sites = NULL;
    size_t *outputs = NULL, weighted = weighted_outputs(arena, control, options, &outputs);
    size_t count = schedule_sites(arena, control, linear, weighted, outputs, &sites);
    Task task = {.arena = arena, .control = control, .options = options, .sites = sites, .count = count};
    Candidate best, there;
    Error cause;
    if ((status = choose_site(&task, &best, &cause)))
        return error_set(setup->error, status, "%s", cause.message);
    /* If no design suits the start as well as the set points, the set points come first. */
    if (best.best.excess > 1 && !sites[0].is_held) {
        task.sites++;
        task.count--;
        if (!choose_site(&task, &there, NULL) && there.plants &&
            cost_of(&there, &there.best) < cost_of(&best, &best.best))
            best = there;
    }
    *regulator = best.regulator;
    if (!best.plants) {
        margins_write_unchecked(setup->design, MOST_LOOP_STATES);
        return STATUS_OK;
    }
    allow_for_speed_errors(arena, options, &best);
    best.reporting = setup;
    best.advice = advice_for(options);
    assess(arena, &best, best.best.calming);
    regulator->problem.calming = best.best.calming;
    return lqr_design(arena, &regulator->problem, &regulator->design, setup->error);
}
