/* The linear-quadratic problem that `nmpc` solves near an equilibrium while no limit is active:
 *
 *     minimise the sum of z' q z + move' r move,   with z = (x, the last input) and next z = a z + b move. */
#pragma once

#include "engine/control/nmpc/options.h"

/* A place where the run is meant to rest. */
typedef struct Target {
    LinearSystem system;     /* with the driven inputs only */
    const double *setpoints; /* per output that has one; NULL at the design point */
    const char *place;       /* for a message: "at h = 2" */
} Target;

/* The equilibria of the set points. Without any, and for a large model, the design point stands in. */
const Target *regulator_targets(Arena *arena, const Scales *scales, size_t *count);

/* z and the moves are in multiples of `units`. */
typedef struct Regulator {
    size_t size, inputs, terms;
    const double *units;
    double fading; /* of the cost, per sample */
    double *a, *b, *q, *r;
    double *c; /* [terms x size]: the errors, in their own units */
} Regulator;

/* `system` has the model's outputs and the driven inputs. `weights` are per output that has a set point. */
Status regulator_new(Arena *arena, const NmpcOptions *options, const LinearSystem *system,
                     const double *state_units, const double *weights, Regulator *regulator);

/* Finds the best move, -gain z, and the cost z' cost z of all samples after the one at which z is taken. */
Status regulator_solve(Arena *arena, const Regulator *regulator, double *gain, double *cost);

/* For a horizon that ends without a terminal weight: warns if the loop is unstable at the set points. */
void regulator_warn_of_short_horizon(Arena *arena, const NmpcOptions *options, Warnings *warnings);
