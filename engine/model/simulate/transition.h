/* A model's motion over one sample with its inputs held, for many starting points at once, and if asked the
 * exact derivatives of that motion.
 *
 * The explicit scheme is classical RK4. The implicit one is Alexander's two-stage, L-stable SDIRK
 * ("Diagonally Implicit Runge-Kutta Methods for Stiff O.D.E.'s"). Whole steps are built in the graph, so
 * entries that are always zero cost nothing. */
#pragma once

#include "engine/model/evaluator.h"

typedef struct Scheme {
    bool implicit;
    size_t substeps;
} Scheme;

/* The entries of d(end) / d(start, driven inputs) that can differ from zero. */
typedef struct Pattern {
    size_t count;
    size_t *row, *column;
} Pattern;

typedef struct TransitionPlan {
    const Model *model;
    double step;
    size_t lanes;
    const size_t *driven; /* NULL for no derivatives */
    size_t driven_count;
    const double *state_scales;
} TransitionPlan;

/* Rows of lanes, `stride` apart. Fill `start` (the time, the states and all inputs, as in a model's tape)
 * before each run, which may overwrite its time and its states. */
typedef struct Transition {
    size_t stride;
    double *start;
    const double *end, *slopes; /* the states, and the pattern's entries */
    Pattern pattern;
    struct TransitionTapes *tapes;
} Transition;

/* Beyond ODE_SMALL_SIZE states, the implicit scheme's tapes are compiled only when it is first used. */
Transition *transition_new(Arena *arena, const TransitionPlan *plan);

/* A lane whose implicit equations cannot be solved ends as NaN. */
void transition_run(Transition *transition, const double *parameters, Scheme scheme);

/* An estimate of the largest eigenvalue's magnitude over the lanes of `start`. */
double transition_fastest_rate(Transition *transition, const double *parameters);

/* A scheme that is stable and accurate for eigenvalues up to this magnitude, times the sample time. */
Scheme scheme_for(double stiffness);
