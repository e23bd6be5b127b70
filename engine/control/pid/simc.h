/* PID gains for one input and one output, by the SIMC rules. */
#pragma once

#include "engine/math/lti/linear_system.h"

/* Of u = kp (e + (integral of e)/ti - td dy/dt). An infinite ti means no integral action. The law uses ki,
 * which is kp/ti unless kp is 0. */
typedef struct PidGains {
    double kp, ti, td, ki;
} PidGains;

static inline PidGains pid_gains(double kp, double ti, double td)
{
    return (PidGains){.kp = kp, .ti = ti, .td = td, .ki = kp / ti};
}

/* A channel as gain * product of (lead s + 1) / product of (lag s + 1) * exp(-delay s). Integrators and
 * unstable poles, which look alike at the frequencies that matter to a loop, are lags of enormous length. */
typedef struct SimcChannel {
    double step, endless; /* the sample time, and the length of those lags */
    double gain, delay;
    double
        integrator_time;  /* the least default response time of an integrator, which has no time of its own */
    double *lags, *leads; /* longest first */
    size_t lag_count, lead_count;
    double growth;    /* the magnitude of the fastest unstable pole, or 0 */
    double resonance; /* if the two longest lags are a lightly damped pair, its natural frequency; else 0 */
} SimcChannel;

typedef struct SimcTuning {
    PidGains gains;
    double response_time, delay; /* the closed-loop time aimed at, and the delay of the reduced model */
    bool is_void;                /* the channel has more integrators or unstable poles than the rules cover */
} SimcTuning;

/* `system` has one input and one output; `delay` is that of the sensor and the actuator together. Poles far
 * slower than the `duration` of the run count as integrators. Fails with STATUS_UNSUITABLE, and a clause that
 * says why, if the rules do not cover the channel. */
Status simc_describe(Arena *arena, const LinearSystem *system, double delay, double step, double duration,
                     SimcChannel *channel, Error *error);

/* A `response_time` of NAN asks for the default. */
SimcTuning simc_tune(Arena *arena, const SimcChannel *channel, double response_time);
