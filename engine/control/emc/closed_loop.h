/* Whether the whole loop is stable near a set point. The curves of frequency.h take each output for an exact
 * chain of integrators; this also sees the plant's own motion within a sample, the coupling of the outputs,
 * and the correction. */
#pragma once

#include "engine/control/emc/equilibria.h"
#include "engine/control/emc/law.h"
#include "engine/math/lti/linear_system.h"

/* The spectral radius of the sampled loop, with its delays, at set points that have an equilibrium. `system`
 * is the result of emc_linearise() there. NAN if the loop is too large or a state is at its guard. Spoils the
 * law's memory, and sets the surroundings of `steady`. */
double emc_loop_radius(Arena *arena, EmcLaw *law, EmcSteadyState *steady, const EmcEquilibrium *equilibrium,
                       const LinearSystem *system);
