/* What correlated residuals do to sums over them. The residuals of a process are seldom white: sensors are
 * filtered, loads drift and the model is not exact. */
#pragma once

#include "engine/base/arena.h"

enum { NOISE_SCALES = 2 };

/* Writes the covariance [count x count] of the sums of the noise times each of `signals` [count x length].
 * The noise is an autoregression, fitted to `residuals` as they are (scale 0) or to their means over blocks
 * (scale 1). Only the second sees a slow drift under much white noise. */
void noise_covariance(Arena *arena, size_t length, const double *residuals, size_t count,
                      const double *signals, size_t scale, double *covariance);

typedef struct NoiseLikelihood {
    double
        deviance; /* -2 log likelihood of the residuals under their own autoregression, but for a constant */
    double
        colour; /* their variance over that of what the autoregression cannot predict; 1 if they are white */
} NoiseLikelihood;

NoiseLikelihood noise_likelihood(Arena *arena, size_t length, const double *residuals, size_t scale);
