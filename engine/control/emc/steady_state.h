/* Newton's method for the unknowns at which the model rests with its targets at given values. Unlike
 * equilibrium.h it allocates nothing after emc_steady_new(), so it can run at every sample, and it passes the
 * upper limits and those of the inputs, so it can tell how far out of reach a set point is. */
#pragma once

#include "engine/control/emc/plant.h"

typedef struct EmcSteadyState {
    const EmcPlant *plant;
    size_t size; /* n + m */
    /* The rates and then the targets [size], and their slopes by the unknowns [size x size]. Between
     * emc_steady_linearise() and emc_steady_step(), a caller makes the equations that it wants of them. */
    double *residual, *slopes;
    struct EmcSteadyWork *work;
} EmcSteadyState;

EmcSteadyState *emc_steady_new(Arena *arena, const EmcPlant *plant);

/* Takes the time, the undriven inputs and the parameters for what follows. */
void emc_steady_surround(EmcSteadyState *steady, const Point *surroundings);

/* False if a value or a slope is not finite. */
bool emc_steady_linearise(EmcSteadyState *steady, const double *unknowns);

/* Adds the step that cancels the residual; false, with nothing added, if the slopes are singular. Spoils the
 * residual and the slopes. */
bool emc_steady_step(EmcSteadyState *steady, double *unknowns);

/* Sets the last m residuals and rows of slopes for some unknowns. It finds the targets' own there. */
typedef void EmcSteadyConditions(EmcSteadyState *steady, const double *unknowns, const void *context);

/* These iterate from `unknowns`, which they change only on success. States stay above their min. They fail
 * with STATUS_UNSUITABLE on singular slopes, as where the equilibria are not isolated, and otherwise with
 * STATUS_NOT_FINITE or STATUS_NOT_CONVERGED. */
Status emc_steady_solve_with(EmcSteadyState *steady, EmcSteadyConditions *conditions, const void *context,
                             double *unknowns);
Status emc_steady_solve(EmcSteadyState *steady, const double *targets, double *unknowns);
