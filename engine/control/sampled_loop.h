/* A linear plant as a digital controller sees it, and the loop that a linear controller closes around it.
 *
 * A controller is a LinearSystem from the readings to the commands, with its sign: u = -k y is D = -k. The
 * plant may be in continuous or discrete time. margins.h says how far a loop is from instability. */
#pragma once

#include "engine/control/controller.h"
#include "engine/math/lti/linear_system.h"

typedef struct LoopTiming {
    double step;                                /* 0 for a controller that acts continuously */
    const double *input_delays, *output_delays; /* times; NULL for none */
} LoopTiming;

/* The problem's step, and the delays of the actuators and sensors of these inputs and outputs. */
LoopTiming loop_timing(Arena *arena, const ControlProblem *problem, size_t input_count, const size_t *inputs,
                       size_t output_count, const size_t *outputs);

/* The same for a controller that reads every state and commands the driven inputs. */
LoopTiming loop_timing_of_states(Arena *arena, const ControlProblem *problem);

/* About how many states the sampled plant has if every delay is exact. */
double loop_timing_states(const LoopTiming *timing, const LinearSystem *plant);

typedef struct SampledPlant {
    /* From commands to readings, with the delays. At the samples D is zero, as a reading precedes the
     * command. */
    LinearSystem system;
    /* The same without the delays' whole samples, which are given apart, as times. */
    LinearSystem prompt;
    double *input_delays, *output_delays;
} SampledPlant;

/* In `system`, the delays are exact if it then has at most `exact_states` states. Otherwise the long ones are
 * all-pass sections, as linear_system_of_delays() makes them. The states are not the plant's own. */
Status sampled_plant_new(Arena *arena, const LinearSystem *plant, const LoopTiming *timing,
                         size_t exact_states, SampledPlant *sampled, Error *error);

/* The closed loop, with the plant's states first. Its inputs are added to the commands and then to the
 * readings, and its outputs are those two sums. So its diagonal blocks are the sensitivities at the inputs
 * and at the outputs. Fails with STATUS_UNSUITABLE if the two D matrices form a loop that has no solution. */
Status sampled_loop_close(Arena *arena, const SampledPlant *plant, const LinearSystem *controller,
                          LinearSystem *closed, Error *error);

Status sampled_loop_poles(Arena *arena, const SampledPlant *plant, const LinearSystem *controller,
                          Roots *poles, Error *error);

/* Whether no pole grows, beyond rounding. `step` is that of the loop's timing. */
bool loop_poles_are_stable(const Roots *poles, double step);

/* The largest magnitude of a pole of the loop at the samples, with every delay exact. NAN if the sampled
 * plant would have more than `most_states` states, or if the poles cannot be found. Gives its memory back. */
double sampled_loop_radius(Arena *arena, const LinearSystem *plant, const LoopTiming *timing,
                           const LinearSystem *controller, size_t most_states);
