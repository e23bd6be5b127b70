/* Motion along surfaces g = 0 towards which the rates point from both sides, as when dry friction holds a
 * mass.
 *
 * After Filippov, the rate is a mean of those on the two sides: with f the rate below all these surfaces and
 * f + d_j that above surface j, it is f + sum of share_j d_j, with the shares that keep each dg/dt at 0. */
#pragma once

#include "engine/model/function.h"
#include "engine/model/simulate/surfaces.h"
#include "engine/model/simulate/trial.h"

typedef struct Slide {
    size_t surface;
    double below, above; /* its modes on the two sides */
    /* Of the latest evaluation. Sliding needs a share from 0 to 1, and a negative pull: the change of dg/dt
     * from below to above. */
    double share, pull;
} Slide;

typedef struct Sliding {
    Slide *slides;
    size_t count, capacity;

    struct SlidingWork *work;
} Sliding;

/* `modes` is where the trial's point has them. */
Sliding sliding_new(Arena *arena, const Model *locked, Evaluator *evaluator, const Surfaces *surfaces,
                    Trial *trial, double *modes);

/* Sets the shares and the pulls, and `rates` unless it is NULL. The shares are NaN if nothing decides them.
 */
void sliding_rates(Sliding *sliding, double t, const double *x, double *rates);

/* By differences. */
void sliding_jacobian(Sliding *sliding, double t, const double *x, double *jacobian);

/* The same mean of the outputs, at the trial's point and with the latest shares. */
void sliding_outputs(Sliding *sliding, double *outputs);

/* The state whose rate does most to hold the last slide on its surface, in the latest evaluation. */
size_t sliding_state(const Sliding *sliding);
