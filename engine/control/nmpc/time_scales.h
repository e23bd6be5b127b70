/* The time scales that the defaults follow under a terminal weight. Each comes from the plant or the run, so
 * sampling faster gives nearly the same loop. All are in samples. */
#pragma once

#include "engine/control/scales.h"

/* The shortest delay from a command to a reading. */
double nmpc_loop_delay(const ControlProblem *problem);

/* About how long the inputs, at their limits, need to bring the outputs to their set points and stop there. A
 * chain of integrators has no other time scale. */
double nmpc_travel_samples(Arena *arena, const Scales *scales);

/* The settling time that the move weights are scaled to. */
double nmpc_tuning_samples(Arena *arena, const Scales *scales);

/* The default `estimator_speed`: below 1 where the filter's own time scale is shorter than those above. */
double nmpc_estimator_speed(Arena *arena, const Scales *scales);
