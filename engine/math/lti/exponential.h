/* The matrix exponential, and with it the exact sampling of dx/dt = A x + B u under a zero-order hold. */
#pragma once

#include "engine/base/arena.h"

typedef struct Exponential Exponential;

/* Work space for A[states x states] and B[states x inputs]. Nothing is allocated afterwards. */
Exponential *exponential_new(Arena *arena, size_t states, size_t inputs);

/* With a period above 0, A and B stand for the rates of a map, x+ = x + period (A x + B u), and a step is the
 * nearest whole number of periods. */
Exponential *exponential_new_for(Arena *arena, size_t states, size_t inputs, double period);

/* phi = exp(A step) and gamma = (the integral of exp(A t) from 0 to step) B, so that a step with u held takes
 * x to phi x + gamma u. A may be singular, stiff or badly scaled. With no inputs, b and gamma may be NULL.
 * Fails with STATUS_NOT_FINITE. */
Status exponential_hold(Exponential *work, const double *a, const double *b, double step, double *phi,
                        double *gamma);
