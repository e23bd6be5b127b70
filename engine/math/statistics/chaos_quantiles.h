/* Quantiles of a polynomial chaos expansion, from its values at fixed points: evenly spaced probabilities for
 * one germ, and Halton's points for several. */
#pragma once

#include "engine/math/statistics/chaos_basis.h"

enum { CHAOS_QUANTILE_POINTS = 16384 };

typedef struct ChaosQuantiles ChaosQuantiles;

ChaosQuantiles *chaos_quantiles_new(Arena *arena, const ChaosBasis *basis);

/* NAN where the expansion is not finite. */
void chaos_quantiles_find(ChaosQuantiles *quantiles, const double *coefficients, const double *probabilities,
                          size_t count, double *results);
