/* The admissible set of two set points: those whose equilibrium respects every limit. */
#pragma once

#include "engine/control/emc/rest.h"

/* A new reference: {"axes", "x", "y", "limits"}, the closed outline of the part that can be reached in a
 * straight line from the equilibrium `inside`, with the limit that is met at each corner. Where no limit ends
 * the set, the outline is cut off and the limit is null. JSON null if there is no outline. */
json_t *emc_admissible_set(Arena *arena, Rest *rest, const double *inside);
