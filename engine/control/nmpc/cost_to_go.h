/* `terminal_weight: riccati`: what the run would still cost after the horizon, under the linear-quadratic
 * regulator of the model linearised where it rests at the set points. */
#pragma once

#include "engine/control/nmpc/options.h"
#include "engine/control/ocp/horizon.h"

typedef struct CostToGo CostToGo;

/* The horizon must have its inputs, and its first terms must be those of the set points. Warns where no
 * regulator exists. */
CostToGo *cost_to_go_new(Arena *arena, const NmpcOptions *options, Horizon *horizon, Warnings *warnings);

/* Ends the horizon with the design that is nearest to the set points and weights of its last stage. */
void cost_to_go_update(const CostToGo *cost_to_go, Horizon *horizon);
