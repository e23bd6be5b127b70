/* Several PID loops around a linear plant: their law as a linear system, and whether they are stable
 * together. */
#pragma once

#include "engine/control/margins.h"
#include "engine/control/pid/simc.h"
#include "engine/control/schedule.h"

#include <stdint.h>

typedef struct PidLoop {
    PidGains gains;
    double setpoint_weight;
    size_t input; /* the plant's input that it moves, itself or through inner loops */
    size_t outer; /* the loop that gives it its set point, or SIZE_MAX */
    size_t depth; /* how many loops lie between it and the input */

    bool tuned;           /* the gains are to be found */
    double asked_time;    /* the response time that was asked for, or NAN */
    double response_time; /* the one that the rules were used with; NAN if a search found the gains */
    SimcChannel channel;  /* of a loop that is tuned */
} PidLoop;

/* Loop k reads the plant's output k. */
typedef struct PidLoops {
    size_t count, inputs;
    PidLoop *items;
    LoopTiming timing;
    double filter, horizon;
    double integrator_time; /* as in SimcChannel, for the robust rule */
    bool is_continuous; /* the samples only stand for continuous time, so the rules leave out their delay */
    bool is_nominal;    /* peaks are judged on a fixed grid, so that the first release's gains come out */
    bool keeps_point;   /* the operating point was asked for */
} PidLoops;

typedef struct PidSite {
    DesignSite at;
    LinearSystem plant;
    SampledPlant sampled;
} PidSite;

/* Chooses a different input for each output of `plant`, which has at least as many: the ones whose relative
 * gains are nearest 1. Among spare inputs it prefers those with most effect over their `ranges`. */
void pid_pair(Arena *arena, const LinearSystem *plant, const double *ranges, double duration, size_t *inputs);

/* From the readings to the commands, at samples `step` apart, or in continuous time if that is 0. */
LinearSystem pid_loops_law(Arena *arena, const PidLoops *loops, double step);

/* Fills in site->sampled. */
Status pid_site_sample(Arena *arena, const PidLoops *loops, PidSite *site, Error *error);

/* The poles, and each loop's margins with the others closed. */
Status pid_loops_examine(Arena *arena, const PidLoops *loops, const PidSite *site, LoopReport *report,
                         Error *error);

/* The worst that is found at some sites. */
typedef struct PidScore {
    double *excess; /* per loop: its peak over the limit, so at most 1 if all is well; infinite if unstable */
    double worst;   /* of those, among the loops that are tuned */
    double growth;  /* the largest log|pole| per unit of time at a held site, or at one that is unstable */
    size_t most_peaked, slowest; /* sites */
} PidScore;

/* A loop whose response time was asked for need only be stable. Gives its scratch memory back. */
void pid_loops_score(Arena *arena, const PidLoops *loops, const PidSite *sites, size_t count,
                     PidScore *score);
