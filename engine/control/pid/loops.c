/* The closed loop is built at the samples, with the law of pid.c, so that what is verified is what will run.
 */
#include "engine/control/pid/loops.h"

#include "engine/math/dense.h"

#include <math.h>

/* A longer delay is modelled by a chain of all-pass sections, whose phase is within 1% up to half a turn. */
enum { LONGEST_EXACT_DELAY = 24, ALL_PASS_SECTIONS = 12 };

enum { FREQUENCIES = 80, MOST_RETUNINGS = 20 };
static const double RETUNING_FACTOR = 1.5;

/* Replaces the delay of one input with sections (1 - s/rate)/(1 + s/rate). */
static LinearSystem with_all_pass(Arena *arena, const LinearSystem *plant, size_t input, double delay)
{
    size_t n = plant->states, m = plant->inputs, p = plant->outputs, size = n + ALL_PASS_SECTIONS;
    LinearSystem longer = linear_system_new(arena, size, m, p);
    dense_copy_block(n, n, plant->a, n, longer.a, size);
    dense_copy_block(p, n, plant->c, n, longer.c, size);
    dense_copy(n * m, plant->b, longer.b);
    dense_copy(p * m, plant->d, longer.d);
    /* A section lags its input v to x and passes 2x - v on. After an even number, u itself has its own sign.
     */
    double rate = 2 * ALL_PASS_SECTIONS / delay;
    for (size_t k = 0; k < ALL_PASS_SECTIONS; k++) {
        double sign = k % 2 ? -1 : 1;
        longer.a[(n + k) * size + n + k] = -rate;
        longer.b[(n + k) * m + input] = sign * rate;
        for (size_t later = k + 1; later < ALL_PASS_SECTIONS; later++)
            longer.a[(n + later) * size + n + k] = (later - k) % 2 ? 2 * rate : -2 * rate;
        for (size_t i = 0; i < n; i++)
            longer.a[i * size + n + k] = -2 * sign * plant->b[i * m + input];
        for (size_t i = 0; i < p; i++)
            longer.c[i * size + n + k] = -2 * sign * plant->d[i * m + input];
    }
    return longer;
}

/* Hidden modes are left out, as no gain changes them. A sensor's delay commutes with its loop's controller.
 */
static Status sample_plant(Arena *arena, const PidLoops *loops, LinearSystem *sampled, Error *error)
{
    LinearSystem plant = linear_system_minimal(arena, &loops->plant);
    double *delays = NEW(arena, double, plant.inputs);
    for (size_t k = 0; k < plant.inputs; k++) {
        if (loops->items[k].delay > LONGEST_EXACT_DELAY * loops->step)
            plant = with_all_pass(arena, &plant, k, loops->items[k].delay);
        else
            delays[k] = loops->items[k].delay;
    }
    return linear_system_sample_delayed(arena, &plant, loops->step, delays, NULL, sampled, NULL, error);
}

/* From a disturbance of each measurement to that measurement: the sensitivity. Each loop adds two states, its
 * integral and its filtered measurement. */
static LinearSystem close_loops(Arena *arena, const PidLoops *loops, const LinearSystem *plant)
{
    size_t n = plant->states, m = plant->inputs, size = n + 2 * m;
    LinearSystem closed = linear_system_new(arena, size, m, m);
    dense_copy_block(n, n, plant->a, n, closed.a, size);
    dense_copy_block(m, n, plant->c, n, closed.c, size);
    dense_identity(m, closed.d);
    for (size_t k = 0; k < m; k++) {
        PidGains gains = loops->items[k].gains;
        size_t integral = n + 2 * k, filtered = integral + 1;
        double lag = gains.td / loops->filter + loops->step, derivative = gains.kp * gains.td / lag;
        for (size_t i = 0; i < n; i++) {
            closed.b[i * m + k] = -(gains.kp + derivative) * plant->b[i * m + k];
            closed.a[i * size + integral] = plant->b[i * m + k];
            closed.a[i * size + filtered] = derivative * plant->b[i * m + k];
        }
        closed.a[integral * size + integral] = isfinite(gains.ti) && gains.kp != 0;
        closed.b[integral * m + k] = -gains.kp * loops->step / gains.ti;
        closed.a[filtered * size + filtered] = 1 - loops->step / lag;
        closed.b[filtered * m + k] = loops->step / lag;
    }
    double *feedback = dense_new(arena, size, size);
    dense_multiply(size, m, size, closed.b, closed.c, feedback);
    dense_axpy(size * size, 1, feedback, closed.a);
    return closed;
}

/* Searches a logarithmic grid up to the Nyquist frequency, and where the least damped poles resonate. */
static void find_peaks(Arena *arena, PidLoops *loops, const LinearSystem *closed, const Roots *poles)
{
    size_t m = closed->inputs, count = 0;
    double real[2 * FREQUENCIES], imaginary[2 * FREQUENCIES], lowest = fmax(1e-7, (1 - loops->radius) / 10);
    for (size_t k = 0; k < FREQUENCIES + poles->count && count < COUNT_OF(real); k++) {
        double angle = M_PI * pow(lowest / M_PI, k / (FREQUENCIES - 1.0));
        if (k >= FREQUENCIES) {
            double x = poles->real[k - FREQUENCIES], y = poles->imaginary[k - FREQUENCIES];
            angle = atan2(y, x);
            if (angle < 5 * fabs(log(hypot(x, y))))
                continue;
        }
        real[count] = cos(angle);
        imaginary[count++] = sin(angle);
    }
    double *in_phase = dense_new(arena, count, m * m), *quadrature = dense_new(arena, count, m * m);
    linear_system_response_unscaled(arena, closed, count, real, imaginary, in_phase, quadrature);
    for (size_t k = 0; k < m; k++)
        for (size_t at = k * m + k; at < count * m * m; at += m * m)
            loops->items[k].peak = fmax(loops->items[k].peak, hypot(in_phase[at], quadrature[at]));
}

bool pid_loops_are_stable(const PidLoops *loops)
{
    return loops->radius < 1 + 1e-10;
}

typedef struct Trial {
    PidLoops *loops;
    LinearSystem sampled;
    Error *error;
} Trial;

static Status verify(Arena *scratch, void *context)
{
    const Trial *trial = context;
    PidLoops *loops = trial->loops;
    LinearSystem closed = close_loops(scratch, loops, &trial->sampled);
    Roots poles;
    Status status = linear_system_poles(scratch, &closed, &poles, trial->error);
    loops->radius = status ? NAN : roots_radius(&poles);
    for (size_t k = 0; k < closed.inputs; k++)
        loops->items[k].peak = NAN;
    if (pid_loops_are_stable(loops))
        find_peaks(scratch, loops, &closed, &poles);
    return status;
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
    return isnan(loop->peak) ? INFINITY : asked ? 0 : fmax(0, loop->peak - PID_ROBUST_PEAK);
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
