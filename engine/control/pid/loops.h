/* Several PID loops around one linear plant: which input goes with which output, whether the loops are stable
 * together, and gains for those that have none. */
#pragma once

#include "engine/control/margins.h"
#include "engine/control/pid/simc.h"

typedef struct PidLoop {
    PidGains gains;
    double delay;         /* of its sensor and its actuator together */
    bool tuned;           /* the gains are to be found */
    double response_time; /* asked for, or NAN; after tuning, the one that was used */
    SimcChannel channel;  /* of a loop that is tuned */
    Margins margins;      /* with the other loops closed */
} PidLoop;

typedef struct PidLoops {
    LinearSystem plant; /* loop k joins output k to input k */
    PidLoop *items;
    double step, filter;
    double radius; /* the largest magnitude of a closed-loop pole, at the samples */
} PidLoops;

/* Above this peak of the sensitivity a loop rings, and a modest model error can make it unstable. */
#define PID_ROBUST_PEAK 2.0

/* Chooses a different input for each output of `plant`, which has at least as many: the ones whose relative
 * gains are nearest 1. Among spare inputs it prefers those with most effect over their `ranges`. */
void pid_pair(Arena *arena, const LinearSystem *plant, const double *ranges, double duration, size_t *inputs);

/* Fills in `radius` and each loop's `margins`. */
Status pid_loops_verify(Arena *arena, PidLoops *loops, Error *error);

bool pid_loops_are_stable(const PidLoops *loops);

/* Tunes each loop on its own channel, then changes their speeds until they are robust together. Where no
 * speed is stable, they keep their first gains. Ends as pid_loops_verify() does. */
Status pid_loops_tune(Arena *arena, PidLoops *loops, Error *error);
