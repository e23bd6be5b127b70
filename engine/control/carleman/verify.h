/* The only ground on which a law is called certified: how fast V falls under the plant's own equations and
 * the clipped law, at many points of V <= 1. It is a check on a grid, not a proof. */
#pragma once

#include "engine/control/carleman/conditions.h"

typedef struct Verdict {
    double rate; /* the least of -(dV/dt)/(2V); NAN if nothing was checked */
    size_t points;
    double *worst;     /* the state at which it is least */
    double *min, *max; /* per state: how far V <= 1 reaches */
} Verdict;

/* Fails with STATUS_NOT_FINITE if a rate is not finite somewhere in V <= 1. */
Status carleman_verify(Arena *arena, const CarlemanPlan *plan, const CarlemanLaw *law, Verdict *verdict,
                       Error *error);

/* Sets the driven ones among `inputs`, clipped, for the deviations `dx`. `z` is scratch for the monomials.
 * `at_rest` has the driven inputs for dx = 0, or is NULL for those of the operating point. */
void carleman_command(const CarlemanPlan *plan, const CarlemanLaw *law, const double *at_rest,
                      const double *dx, double *z, double *inputs);

/* V at the deviations `dx`, for a law that has one. */
double carleman_lyapunov(const CarlemanPlan *plan, const CarlemanLaw *law, const double *dx);
