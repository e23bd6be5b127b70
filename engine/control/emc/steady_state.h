/* Newton's method for the unknowns at which the model rests with its targets at given values. Unlike
 * equilibrium.h it allocates nothing after rest_new(), so it can run at every sample, and it passes the upper
 * limits and those of the inputs, so it can tell how far out of reach a set point is. */
#pragma once

#include "engine/control/emc/plant.h"

typedef struct Rest {
    const EmcPlant *plant;
    size_t size; /* n + m */
    /* The rates and then the targets [size], and their slopes by the unknowns [size x size]. Between
     * rest_linearise() and rest_step(), a caller makes the equations that it wants of them. */
    double *residual, *slopes;
    struct RestWork *work;
} Rest;

Rest *rest_new(Arena *arena, const EmcPlant *plant);

/* Takes the time, the undriven inputs and the parameters for what follows. */
void rest_surround(Rest *rest, const Point *surroundings);

/* False if a value or a slope is not finite. */
bool rest_linearise(Rest *rest, const double *unknowns);

/* Adds the step that cancels the residual; false, with nothing added, if the slopes are singular. Spoils the
 * residual and the slopes. */
bool rest_step(Rest *rest, double *unknowns);

/* Sets the last m residuals and rows of slopes for some unknowns. It finds the targets' own there. */
typedef void RestConditions(Rest *rest, const double *unknowns, const void *context);

/* These iterate from `unknowns`, which they change only on success. States stay above their min. They fail
 * with STATUS_UNSUITABLE on singular slopes, as where the equilibria are not isolated, and otherwise with
 * STATUS_NOT_FINITE or STATUS_NOT_CONVERGED. */
Status rest_solve_with(Rest *rest, RestConditions *conditions, const void *context, double *unknowns);
Status rest_solve(Rest *rest, const double *targets, double *unknowns);
