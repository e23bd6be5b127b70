/* The closed loop is built at the samples, with the law of pid.c, so that what is verified is what will run.
 */
#include "engine/control/pid/loops.h"

#include "engine/math/dense.h"

#include <math.h>

enum { MOST_RETUNINGS = 20 };
static const double RETUNING_FACTOR = 1.5;

/* Hidden modes are left out, as no gain changes them. A sensor's delay commutes with its loop's controller.
 */
static Status sample_plant(Arena *arena, const PidLoops *loops, SampledPlant *sampled, Error *error)
{
    LinearSystem plant = linear_system_minimal(arena, &loops->plant);
    double *delays = NEW(arena, double, plant.inputs);
    for (size_t k = 0; k < plant.inputs; k++)
        delays[k] = loops->items[k].delay;
    return sampled_plant_new(arena, &plant, &(LoopTiming){.step = loops->step, .input_delays = delays}, 0,
                             sampled, error);
}

/* Each loop has two states, its integral and its filtered measurement. */
static LinearSystem controller_of(Arena *arena, const PidLoops *loops)
{
    size_t m = loops->plant.inputs, size = 2 * m;
    LinearSystem law = linear_system_new(arena, size, m, m);
    for (size_t k = 0; k < m; k++) {
        PidGains gains = loops->items[k].gains;
        size_t integral = 2 * k, filtered = integral + 1;
        double lag = gains.td / loops->filter + loops->step, derivative = gains.kp * gains.td / lag;
        law.d[k * m + k] = -(gains.kp + derivative);
        law.c[k * size + integral] = 1;
        law.c[k * size + filtered] = derivative;
        law.a[integral * size + integral] = isfinite(gains.ti) && gains.kp != 0;
        law.b[integral * m + k] = -gains.kp * loops->step / gains.ti;
        law.a[filtered * size + filtered] = 1 - loops->step / lag;
        law.b[filtered * m + k] = loops->step / lag;
    }
    return law;
}

bool pid_loops_are_stable(const PidLoops *loops)
{
    return loops->radius < 1 + 1e-10;
}

typedef struct Trial {
    PidLoops *loops;
    SampledPlant sampled;
    Error *error;
} Trial;

static Status verify(Arena *scratch, void *context)
{
    const Trial *trial = context;
    PidLoops *loops = trial->loops;
    LinearSystem law = controller_of(scratch, loops);
    Roots poles;
    Status status = sampled_loop_poles(scratch, &trial->sampled, &law, &poles, trial->error);
    loops->radius = status ? NAN : roots_radius(&poles);
    if (status)
        return status;
    Margins *margins = NEW(scratch, Margins, law.inputs);
    loop_response_margins(scratch, loop_response_new(scratch, &trial->sampled, &law, CUT_AT_READINGS), &poles,
                          margins);
    for (size_t k = 0; k < law.inputs; k++)
        loops->items[k].margins = margins[k];
    return STATUS_OK;
}

Status pid_loops_verify(Arena *arena, PidLoops *loops, Error *error)
{
    Trial trial = {.loops = loops, .error = error};
    Status status = sample_plant(arena, loops, &trial.sampled, error);
    return status ? status : arena_run_nested(arena, verify, &trial);
}

/* A loop whose response time was asked for need only be stable. */
static double excess_peak(const PidLoop *loop, bool asked)
{
    if (!loop->tuned)
        return 0;
    return isnan(loop->margins.peak) ? INFINITY : asked ? 0 : fmax(0, loop->margins.peak - PID_ROBUST_PEAK);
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

Status pid_loops_tune(Arena *arena, PidLoops *loops, Error *error)
{
    size_t m = loops->plant.inputs;
    Trial trial = {.loops = loops, .error = error};
    Status status = sample_plant(arena, loops, &trial.sampled, error);
    bool *asked = NEW(arena, bool, m);
    double *delays = NEW(arena, double, m), least = INFINITY;
    for (size_t k = 0; k < m; k++) {
        PidLoop *loop = &loops->items[k];
        if (!loop->tuned)
            continue;
        SimcTuning tuning = simc_tune(arena, &loop->channel, loop->response_time);
        asked[k] = !isnan(loop->response_time);
        loop->gains = tuning.gains;
        loop->response_time = tuning.response_time;
        delays[k] = tuning.delay;
    }

    const PidLoop *best = COPY(arena, loops->items, m);
    for (size_t round = 0; !status && round <= MOST_RETUNINGS; round++) {
        status = arena_run_nested(arena, verify, &trial);
        double excess = 0;
        for (size_t k = 0; k < m; k++)
            excess = fmax(excess, excess_peak(&loops->items[k], asked[k]));
        if (excess < least) {
            least = excess;
            best = COPY(arena, loops->items, m);
        }
        if (excess == 0)
            return status;
        for (size_t k = 0; k < m; k++)
            if (excess_peak(&loops->items[k], asked[k]) > 0)
                retune(arena, &loops->items[k], &delays[k]);
    }
    for (size_t k = 0; k < m; k++)
        loops->items[k] = best[k];
    return status ? status : arena_run_nested(arena, verify, &trial);
}
