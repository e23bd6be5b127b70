/* Integrates a model together with s = dx/d(unknown), by s' = (df/dx) s + df/d(unknown).
 *
 * The derivative is taken of the graph once, in a symbolic direction; each lane of the tape then stands for
 * one unknown. Both methods of the integrator get the exact Jacobian of the joint system, so stiff models
 * keep their order. */
#pragma once

#include "engine/study/identify/problem.h"

typedef struct Sensitivity Sensitivity;

/* Whether a rate may jump where a state or an unknown crosses a threshold. Derivatives do not see that the
 * moment of such a jump moves. */
bool sensitivity_misses_jumps(const Problem *problem);

/* `state_sizes` holds a positive size for each state. With `by_differences`, each lane follows a slightly
 * moved model instead, which is less exact but sees jumps. */
Sensitivity *sensitivity_new(Arena *arena, const Problem *problem, const double *state_sizes,
                             bool by_differences);

/* Goes to the first row of a record, with the unknowns at `values`. */
void sensitivity_start(Sensitivity *sensitivity, size_t record, const double *values);

/* Goes on to the next row, which is `row`. Returns false if the model cannot be integrated. */
bool sensitivity_advance(Sensitivity *sensitivity, size_t row);

/* Evaluates the measured outputs at the present row, for the next function. */
void sensitivity_observe(Sensitivity *sensitivity);

/* Returns an output's value, and writes its derivative by each unknown. */
double sensitivity_output(const Sensitivity *sensitivity, size_t output, double *slopes);

/* The integration steps since the record's start. */
size_t sensitivity_steps(const Sensitivity *sensitivity);
