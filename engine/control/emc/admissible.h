/* The admissible set of two set points: those whose equilibrium respects every limit and guard. */
#pragma once

#include "engine/control/emc/steady_state.h"

/* A new reference: {"axes", "x", "y", "limits"}, the closed outline of the part that holds the equilibrium
 * `inside`, with the limit on which each point is reached. Where no limit ends the set, it is cut off and the
 * limit is null. JSON null if the outline cannot be followed all the way round. */
json_t *emc_admissible_set(Arena *arena, EmcSteadyState *steady, const double *inside);
