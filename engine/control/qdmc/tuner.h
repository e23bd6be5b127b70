/* The move weights of `"tuning": "checked"`: brisk on the plant's own time scale, then raised until the loop
 * holds the plant at every set point with a margin. */
#pragma once

#include "engine/control/qdmc/robustness.h"

/* The plant at one equilibrium, with its delays. */
typedef struct TunerPlant {
    double complex *responses; /* on the contour */
    bool is_passing;           /* it is only the start, so it needs no margin */
} TunerPlant;

typedef struct TunerProblem {
    const Convolution *kernel;
    const double *weights; /* per output: those that set the scale */
    const double *floors;  /* per input: the least weighted square of its gain that it is taken to have */
    const bool *is_given;  /* per input: its move weight is the user's */
    double speed;          /* the crossover that is aimed at, times the plant's time constant */
    double longest_time;   /* in samples; a slower plant is driven as if it took this long */
    Contour contour;
    const TunerPlant *plants;
    size_t plant_count;
} TunerProblem;

typedef enum TunerGrade { GRADE_UNSTABLE, GRADE_STABLE, GRADE_ROBUST, GRADE_ROBUST_FROM_START } TunerGrade;

typedef struct TunerResult {
    TunerGrade grade;
    double calming;  /* the factor by which the move weights were raised */
    double slowness; /* to compare kernels by; lower is better */
} TunerResult;

/* Sets the tuning's move weights, but for those that are given. */
TunerResult tuner_choose(Arena *arena, const TunerProblem *problem, Tuning *tuning);
