/* Gains for the loops that have none. */
#pragma once

#include "engine/control/pid/loops.h"

typedef struct PidTuning {
    PidLoops loops;
    size_t site; /* at which they were tuned */
    PidScore score;
    bool is_void;       /* the rules cover some channel so little that its gains mean nothing */
    size_t failed_loop; /* whose channel the rules cannot describe, after a failure */
} PidTuning;

/* Around an unstable pole, a loop with a higher peak than this is not offered. */
#define PID_LAST_RESORT_PEAK 3.5

/* A loop settles within a run that lasts so many of its slowest time constants. */
#define PID_SETTLING 6.0

/* Tunes by the SIMC rules at sites[0], the operating point, and changes the loops' speeds until they are
 * robust together at all sites. It tunes at another site if that does better, and searches where the rules
 * fail. Where nothing is stable, the loops keep the rules' first gains. Nominal loops keep the rules' gains
 * wherever the first release did. Fails with a clause that says what is wrong with the channel of
 * `failed_loop`. */
Status pid_tune(Arena *arena, const PidLoops *loops, const PidSite *sites, size_t count, PidTuning *tuning,
                Error *error);

/* Improves the tuned loops' gains and their score directly, without a rule. */
void pid_search(Arena *arena, const PidSite *sites, size_t count, const PidSite *home, PidTuning *tuning);
