/* What the linearised model says of a design at one point. Where an answer cannot be computed, it is NAN or
 * false. These are for set-up, and keep their memory in the arena. */
#pragma once

#include "engine/control/emc/options.h"
#include "engine/control/emc/plant.h"
#include "engine/math/lti/linear_system.h"

/* From the driven inputs to the controlled outputs, with the states and the inputs in units of their spans.
 */
bool emc_linearise(Arena *arena, const EmcPlant *plant, const Point *point, LinearSystem *system);

/* The poles of what moves while the outputs are held: n less the sum of the degrees. */
bool emc_zero_dynamics(Arena *arena, const EmcPlant *plant, const LinearSystem *system, Roots *zeros);

/* The spectral radius of the state predictors' errors, if the model is evaluated at the prediction. */
double emc_predictor_radius(Arena *arena, const EmcPlant *plant, const EmcGains *gains,
                            const LinearSystem *system);
