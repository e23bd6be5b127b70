/* The anytime search of Pickhardt and Schmid, "Nonlinear Adaptive Predictive Control Strategy Applied to an
 * Interconnected Tank System": probe each move, then scan along the direction that the probes give. It needs
 * no derivatives, and whenever its budget ends it has a feasible plan no worse than the one it began with. */
#pragma once

#include "engine/control/ocp/horizon.h"

typedef struct AnytimeSearch AnytimeSearch;

/* `budget` counts evaluations of the cost, not time, so that runs repeat. */
AnytimeSearch *anytime_new(Arena *arena, Horizon *horizon, size_t budget);

/* Improves an attached plan. Fails only if no plan that it tried has a finite cost. */
Status anytime_solve(AnytimeSearch *search, Plan *plan, const char **cause);

/* Since it was made. */
size_t anytime_evaluations(const AnytimeSearch *search);
