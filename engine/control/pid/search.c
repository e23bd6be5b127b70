/* Where no rule applies, as for a delay that is long beside an unstable pole or for several resonances, the
 * gains are found directly: the fastest decay whose sensitivity stays robust, or as near to that as it can.
 * The simplex method starts from the best of the rules' gains and of loop shapes that cross over at a range
 * of frequencies. */
#include "engine/control/pid/tuner.h"

#include "engine/math/dense.h"

#include <complex.h>
#include <nlopt.h>

enum { SEED_FREQUENCIES = 12, TRIALS_PER_GAIN = 70, FEWEST_TRIALS = 40 };

/* The seeds, and then the simplex method, each get about this many operations. */
static const double WORK = 2e9;

/* In the cost, a peak that is 10 % too high weighs like a decay that is twice as slow. A slight cost of gain
 * keeps the loop from becoming needlessly fast. Any unstable loop costs more than any stable one. */
static const double PEAK_WEIGHT = 7, PEAK_AIM = 0.93, GAIN_WEIGHT = 0.15, UNSTABLE = 1e4;

/* ti and td, times the crossover frequency. */
static const double SHAPES[][2] = {{5, 0}, {20, 0}, {0.2, 0}, {8, 0.5}, {10, 2}, {20, 5}};

typedef struct PidSearch {
    Arena *arena;
    const PidSite *sites;
    size_t count;
    PidLoops trial;
    PidScore score;
    double fast_enough; /* a time constant */
    bool has_derivative;
    PidLoop *best;
    double least, worst, growth; /* the best gains' cost, and their score */
} PidSearch;

static double try_gains(PidSearch *s)
{
    pid_loops_score(s->arena, &s->trial, s->sites, s->count, &s->score);
    double growth = s->score.growth, cost = UNSTABLE + log1p(fmin(fabs(growth) * s->trial.horizon, 1e100));
    if (isfinite(s->score.worst) && growth * s->trial.horizon < -0.1) {
        cost = PEAK_WEIGHT * log(fmax(s->score.worst, PEAK_AIM)) + log(s->fast_enough - 1 / growth);
        for (const PidLoop *loop = s->trial.items; loop < s->trial.items + s->trial.count; loop++)
            cost += loop->tuned ? GAIN_WEIGHT * log(fabs(loop->gains.kp)) : 0;
    }
    if (cost < s->least) {
        s->least = cost;
        s->worst = cost < UNSTABLE ? s->score.worst : INFINITY;
        s->growth = growth;
        for (size_t k = 0; k < s->trial.count; k++)
            s->best[k] = s->trial.items[k];
    }
    return cost;
}

/* A trial finds the poles, and the loops' gains at some hundreds of frequencies, at each site. */
static double affordable_trials(const PidSearch *s)
{
    double loops = (double)s->trial.count, size = (double)s->sites[0].sampled.system.states + 2 * loops + 16;
    return WORK / ((50 * size * size * size + 1e4 * loops * loops * loops) * (double)s->count);
}

static void return_to_best(PidSearch *s)
{
    for (size_t k = 0; k < s->trial.count; k++)
        s->trial.items[k] = s->best[k];
}

/* One loop of several keeps its sign, since the opposite one could only work while the others are closed. */
static void seed_loop(PidSearch *s, const PidSite *home, size_t k)
{
    const PidLoops *loops = &s->trial;
    PidLoop *loop = &loops->items[k];
    LinearSystem channel = linear_system_select(s->arena, &home->sampled.prompt, 1, &loop->input, 1, &k);
    FrequencyResponse *response = frequency_response_new(s->arena, &channel);
    double delay = loops->timing.input_delays[loop->input] + loops->timing.output_delays[k];
    double highest = 1 / (2 * loops->timing.step + delay), lowest = fmin(3 / loops->horizon, highest / 30);
    double sign = copysign(1, loop->gains.kp);
    for (size_t point = 0; point < SEED_FREQUENCIES; point++) {
        double frequency = lowest * pow(highest / lowest, (double)point / (SEED_FREQUENCIES - 1));
        double complex plant;
        frequency_response_at(response, frequency, &plant);
        for (size_t shape = 0; shape < COUNT_OF(SHAPES); shape++) {
            double ti = SHAPES[shape][0], td = SHAPES[shape][1],
                   kp = sign / cabs(plant * CMPLX(1, td - 1 / ti));
            for (size_t flips = 0;
                 flips <= (loops->count == 1) && (td > 0) == s->has_derivative && isnormal(kp); flips++) {
                loop->gains = pid_gains(flips ? -kp : kp, ti / frequency, td / frequency);
                try_gains(s);
            }
        }
    }
    return_to_best(s);
}

/* The unknowns are the logarithms of each tuned loop's |kp|, ti and td. */
static double objective(unsigned count, const double *x, double *gradient, void *context)
{
    (void)count;
    (void)gradient;
    PidSearch *s = context;
    for (PidLoop *loop = s->trial.items; loop < s->trial.items + s->trial.count; loop++) {
        if (!loop->tuned)
            continue;
        loop->gains =
            pid_gains(copysign(exp(x[0]), loop->gains.kp), exp(x[1]), s->has_derivative ? exp(x[2]) : 0);
        x += 2 + s->has_derivative;
    }
    return try_gains(s);
}

static void descend(PidSearch *s)
{
    double *x = NEW(s->arena, double, 3 * s->trial.count), cost = 0;
    unsigned count = 0;
    for (const PidLoop *loop = s->trial.items; loop < s->trial.items + s->trial.count; loop++) {
        if (!loop->tuned)
            continue;
        x[count++] = log(fabs(loop->gains.kp));
        x[count++] = log(loop->gains.ti);
        if (s->has_derivative)
            x[count++] = log(loop->gains.td > 0 ? loop->gains.td : loop->gains.ti / 30);
    }
    double trials = fmin(TRIALS_PER_GAIN * (double)count, affordable_trials(s));
    /* The objective's memory is in a nested arena, so nothing jumps past nlopt_destroy(). */
    nlopt_opt optimiser = dense_all_finite(count, x) ? nlopt_create(NLOPT_LN_NELDERMEAD, count) : NULL;
    if (!optimiser)
        return;
    nlopt_set_min_objective(optimiser, objective, s);
    nlopt_set_initial_step1(optimiser, 0.4);
    nlopt_set_xtol_abs1(optimiser, 0.01);
    nlopt_set_maxeval(optimiser, (int)fmax(trials, FEWEST_TRIALS));
    nlopt_optimize(optimiser, x, &cost);
    nlopt_destroy(optimiser);
    return_to_best(s);
}

static void search_form(PidSearch *s, const PidSite *home, bool from_rules)
{
    if (from_rules)
        try_gains(s);
    /* Seeds are worth more of the work where there is no stable start. */
    bool is_small =
        affordable_trials(s) * (isfinite(s->worst) ? 2 : 20) > 3 * SEED_FREQUENCIES * (double)s->trial.count;
    for (size_t k = 0; k < s->trial.count && is_small; k++)
        if (s->trial.items[k].tuned && !s->trial.items[k].depth)
            seed_loop(s, home, k);
    descend(s);
}

void pid_search(Arena *arena, const PidSite *sites, size_t count, const PidSite *home, PidTuning *tuning)
{
    PidLoops *loops = &tuning->loops;
    PidSearch s = {.arena = arena,
                   .sites = sites,
                   .count = count,
                   .trial = *loops,
                   .score = {.excess = NEW(arena, double, loops->count)},
                   .fast_enough = loops->horizon / 40,
                   .least = INFINITY,
                   .worst = INFINITY};
    /* Gains that are only slow are not worth a search that is too short to get anywhere. */
    if (tuning->score.worst <= 1 && affordable_trials(&s) < 3 * (double)loops->count)
        return;
    s.trial.items = COPY(arena, loops->items, loops->count);
    bool rules_have_derivative = false;
    for (PidLoop *loop = s.trial.items; loop < s.trial.items + loops->count; loop++) {
        loop->asked_time = loop->response_time = NAN;
        if (loop->tuned && loop->channel.growth > 0)
            s.fast_enough = fmin(s.fast_enough, 3 / loop->channel.growth);
        rules_have_derivative |= loop->tuned && loop->gains.td > 0;
    }
    s.best = COPY(arena, s.trial.items, loops->count);
    /* A derivative is used only if PI control is not robust, or would not settle within the run. */
    if (!rules_have_derivative)
        search_form(&s, home, !tuning->is_void);
    s.has_derivative = true;
    if (s.worst > 1 || s.growth * loops->horizon > -1.5 * PID_SETTLING)
        search_form(&s, home, rules_have_derivative && !tuning->is_void);
    bool is_better = tuning->score.worst > 1 ? s.worst < tuning->score.worst
                                             : s.worst <= 1 && s.growth < 1.3 * tuning->score.growth;
    if (!is_better)
        return;
    pid_loops_score(arena, &s.trial, sites, count, &tuning->score);
    for (size_t k = 0; k < loops->count; k++) {
        loops->items[k].gains = s.best[k].gains;
        loops->items[k].response_time = NAN;
    }
    tuning->is_void = false;
}
