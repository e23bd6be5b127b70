/* The samples of a run. */
#pragma once

#include <stddef.h>

typedef struct Clock {
    double step, duration;
    size_t last; /* the samples are 0 .. last */
    /* step = numerator / denominator in whole numbers where it can be, so that sample 3 of 0.1 is at 0.3 and
     * not at 0.30000000000000004. */
    double numerator, denominator;
} Clock;

/* A span of time in samples: whole * step + rest. */
typedef struct Delay {
    size_t whole;
    double rest; /* a time, from 0 to just under a step */
} Delay;

Clock clock_new(double step, size_t last);

static inline double clock_time(const Clock *clock, size_t sample)
{
    return (double)sample * clock->numerator / clock->denominator;
}

/* t / step, made a whole number if it is within 1e-9 of one. */
double clock_position(const Clock *clock, double t);

/* The time of the sample that `t` falls on, or `t` if there is none. */
double clock_snap(const Clock *clock, double t);

/* Anything longer than the run counts as just longer than the run. */
Delay clock_delay(const Clock *clock, double time);
