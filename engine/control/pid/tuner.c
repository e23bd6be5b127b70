#include "engine/control/pid/tuner.h"

#include "engine/math/dense.h"

enum { MOST_RETUNINGS = 20, MOST_RECOVERED_LOOPS = 10 };
static const double RETUNING_FACTOR = 1.5;

/* Another site's gains must have this much more integral action to replace those of the operating point. */
static const double CLEARLY_FASTER = 1.3;

/* The first release offered the rules' gains for an unstable plant up to this peak. */
static const double NOMINAL_UNSTABLE_PEAK = 3;

typedef struct Tuner {
    Arena *arena;
    const PidLoops *loops;
    const PidSite *sites;
    size_t count;
} Tuner;

static bool is_inside(const PidLoops *loops, size_t inner, size_t outer)
{
    return loops->items[inner].input == loops->items[outer].input &&
           loops->items[inner].depth < loops->items[outer].depth;
}

/* From what loop k moves to what it reads. An outer loop sees its inner ones closed, in continuous time and
 * without their delays. To them, a step of the set point is like an opposite step of the reading. */
static Status find_channel(Arena *arena, const PidLoops *loops, const PidSite *site, size_t k,
                           LinearSystem *channel, Error *error)
{
    const PidLoop *loop = &loops->items[k];
    LinearSystem plant = linear_system_as_rates(arena, &site->plant), closed;
    if (!loop->depth) {
        *channel = linear_system_select(arena, &plant, 1, &loop->input, 1, &k);
        return STATUS_OK;
    }
    PidLoops inner = *loops;
    inner.items = COPY(arena, loops->items, loops->count);
    size_t from = 0, to = loops->inputs + k;
    for (size_t other = 0; other < loops->count; other++) {
        if (!is_inside(loops, other, k))
            inner.items[other].gains = (PidGains){0};
        if (loops->items[other].outer == k)
            from = loops->inputs + other;
    }
    LinearSystem law = pid_loops_law(arena, &inner, 0);
    Status status = sampled_loop_close(arena, &(SampledPlant){.system = plant}, &law, &closed, error);
    if (status)
        return status;
    *channel = linear_system_select(arena, &closed, 1, &from, 1, &to);
    dense_scale(channel->states, -1, channel->b);
    channel->d[0] *= -1;
    return STATUS_OK;
}

static Status apply_rules(const Tuner *t, PidTuning *tuning, size_t k, double *delay, Error *error)
{
    const PidLoops *loops = &tuning->loops;
    PidLoop *loop = &loops->items[k];
    double step = loops->timing.step;
    LinearSystem channel;
    Status status = find_channel(t->arena, loops, &t->sites[tuning->site], k, &channel, error);
    if (status ||
        (status = simc_describe(t->arena, &channel,
                                loops->timing.input_delays[loop->input] + loops->timing.output_delays[k] -
                                    (loops->is_continuous ? step / 2 : 0),
                                step, loops->horizon, &loop->channel, error))) {
        tuning->failed_loop = k;
        return status;
    }
    if (!t->loops->is_nominal)
        loop->channel.integrator_time = loops->integrator_time;
    SimcTuning simc = simc_tune(t->arena, &loop->channel, loop->asked_time);
    loop->gains = simc.gains;
    loop->response_time = simc.response_time;
    *delay = simc.delay;
    tuning->is_void |= simc.is_void;
    return STATUS_OK;
}

/* A loop that holds an unstable pole gains its margin by being faster; any other, by being slower. */
static void retune(Arena *arena, PidLoop *loop, double *delay)
{
    double time = loop->channel.growth > 0 ? loop->response_time / RETUNING_FACTOR
                                           : RETUNING_FACTOR * (loop->response_time + *delay) - *delay;
    SimcTuning tuning = simc_tune(arena, &loop->channel, time);
    loop->gains = tuning.gains;
    loop->response_time = time;
    *delay = tuning.delay;
}

/* Leaves the best round in `tuning`. */
static void calm(const Tuner *t, const PidSite *sites, double *delays, PidTuning *tuning)
{
    PidLoops trial = tuning->loops;
    trial.items = COPY(t->arena, trial.items, trial.count);
    for (size_t round = 0; round <= MOST_RETUNINGS; round++) {
        PidScore score = {0};
        pid_loops_score(t->arena, &trial, sites, t->count, &score);
        if (round == 0 || score.worst < tuning->score.worst) {
            /* The sites that call for another tuning are those of the first round. */
            score.most_peaked = round ? tuning->score.most_peaked : score.most_peaked;
            tuning->score = score;
            tuning->loops.items = COPY(t->arena, trial.items, trial.count);
        }
        if (score.worst <= 1)
            return;
        for (size_t k = 0; k < trial.count; k++)
            if (trial.items[k].tuned && score.excess[k] > 1)
                retune(t->arena, &trial.items[k], &delays[k]);
    }
}

static bool has_asked_time(const PidLoops *loops)
{
    for (size_t k = 0; k < loops->count; k++)
        if (loops->items[k].tuned && !isnan(loops->items[k].asked_time))
            return true;
    return false;
}

/* While the loops are unstable all are slowed, though one alone may be the cause. Each gets back what it can.
 */
static void recover_speed(const Tuner *t, const PidSite *sites, const PidLoop *first, PidTuning *tuning)
{
    for (size_t k = 0; k < tuning->loops.count; k++) {
        const PidLoop *loop = &tuning->loops.items[k];
        while (loop->tuned && loop->response_time > first[k].response_time) {
            PidLoops trial = tuning->loops;
            trial.items = COPY(t->arena, trial.items, trial.count);
            trial.items[k].response_time =
                fmax(loop->response_time / RETUNING_FACTOR, first[k].response_time);
            trial.items[k].gains = simc_tune(t->arena, &loop->channel, trial.items[k].response_time).gains;
            PidScore score = {0};
            pid_loops_score(t->arena, &trial, sites, t->count, &score);
            if (score.worst > 1 || score.growth > 0.95 * tuning->score.growth)
                break;
            score.most_peaked = tuning->score.most_peaked;
            tuning->score = score;
            tuning->loops = trial;
            loop = &trial.items[k];
        }
    }
}

static Status tune_at(const Tuner *t, size_t site, PidTuning *tuning, Error *error)
{
    size_t count = t->loops->count;
    *tuning = (PidTuning){.loops = *t->loops, .site = site, .score = {.worst = INFINITY}};
    tuning->loops.items = COPY(t->arena, t->loops->items, count);
    double *delays = NEW(t->arena, double, count);
    for (size_t depth = 0; depth < count; depth++) {
        for (size_t k = 0; k < count; k++) {
            const PidLoop *loop = &t->loops->items[k];
            Status status = loop->tuned && loop->depth == depth ? apply_rules(t, tuning, k, &delays[k], error)
                                                                : STATUS_OK;
            if (status)
                return status;
        }
    }
    if (tuning->is_void)
        return STATUS_OK;
    PidSite *sites = COPY(t->arena, t->sites, t->count);
    sites[site].at.is_held = true;
    const PidLoop *first = tuning->loops.items;
    calm(t, sites, delays, tuning);
    if (!t->loops->is_nominal && count > 1 && count <= MOST_RECOVERED_LOOPS && tuning->score.worst <= 1 &&
        !has_asked_time(t->loops))
        recover_speed(t, sites, first, tuning);
    return STATUS_OK;
}

/* The mean log of the integral gains. The integral of the error after a load is inversely proportional to it.
 */
static double speed_of(const PidLoops *loops)
{
    double sum = 0, count = 0;
    for (const PidLoop *loop = loops->items; loop < loops->items + loops->count; loop++) {
        sum += loop->tuned ? log(fabs(loop->gains.ki)) : 0;
        count += loop->tuned;
    }
    return sum / count;
}

static bool is_better(const PidTuning *rival, const PidTuning *best)
{
    if (rival->score.worst > 1 || best->score.worst > 1)
        return rival->score.worst < best->score.worst;
    return speed_of(&rival->loops) > speed_of(&best->loops) + log(CLEARLY_FASTER);
}

/* Tries the first site, and then those where its gains ring most and are slowest. */
static Status tune_by_rules(const Tuner *t, PidTuning *best, Error *error)
{
    Status status = tune_at(t, 0, best, error);
    /* An operating point or a response time that was asked for is kept if it can be. */
    bool was_chosen = t->loops->keeps_point || has_asked_time(t->loops);
    if (!status && was_chosen && best->score.worst <= 1)
        return STATUS_OK;
    size_t others[] = {best->score.most_peaked, best->score.slowest, t->count - 1};
    for (size_t k = 0; k < COUNT_OF(others); k++) {
        PidTuning rival;
        bool is_new = others[k] && (k < 1 || others[k] != others[0]) && (k < 2 || others[k] != others[1]);
        if (is_new && !tune_at(t, others[k], &rival, NULL) && (status || is_better(&rival, best))) {
            *best = rival;
            status = STATUS_OK;
        }
    }
    return status;
}

/* Slowing down cures any stable plant whose loops are paired well, and no search would cure the others. But
 * it may leave a loop that does not settle within the run, though its delay would let it. */
static bool needs_search(const Tuner *t, const PidTuning *tuning)
{
    const PidLoops *loops = &tuning->loops;
    bool grows = false;
    for (size_t k = 0; k < loops->count; k++)
        grows |= loops->items[k].tuned && loops->items[k].channel.growth > 0;
    if (t->loops->is_nominal)
        return tuning->is_void || (grows && tuning->score.worst > NOMINAL_UNSTABLE_PEAK / ROBUST_PEAK);
    if (tuning->score.worst > 1)
        return grows || tuning->is_void || loops->inputs == 1;
    double delay = dense_max_norm(loops->inputs, loops->timing.input_delays) +
                   dense_max_norm(loops->count, loops->timing.output_delays);
    return !has_asked_time(loops) &&
           -1 / tuning->score.growth > fmax(loops->horizon / PID_SETTLING, 4 * (delay + loops->timing.step));
}

Status pid_tune(Arena *arena, const PidLoops *loops, const PidSite *sites, size_t count, PidTuning *tuning,
                Error *error)
{
    Tuner t = {.arena = arena, .loops = loops, .sites = sites, .count = count};
    Status status = tune_by_rules(&t, tuning, error);
    if (status)
        return status;
    /* If no gains suit the start as well as the set points, the set points come first. */
    if (tuning->score.worst > 1 && !sites[0].at.is_held) {
        PidTuning there;
        Tuner held = t;
        held.sites++;
        held.count--;
        if (!tune_by_rules(&held, &there, NULL)) {
            *tuning = there;
            tuning->site++;
            t = held;
        }
    }
    if (needs_search(&t, tuning))
        pid_search(arena, t.sites, t.count, &sites[tuning->site], tuning);
    return STATUS_OK;
}
