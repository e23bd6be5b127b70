/* The `uncertainty` of a definition: independent distributions of parameters and of initial states. */
#pragma once

#include "engine/model/variable_options.h"

/* The value is centre + spread * xi, with xi standard normal or uniform on [-1, 1]. */
typedef struct Distribution {
    bool normal;
    double centre, spread;
} Distribution;

typedef MAP_OF(Distribution) Uncertainty;

extern const Option any_distribution;

/* The xi that has this probability below it. */
double distribution_germ(const Distribution *distribution, double probability);

/* Makes `point`, which has memory of its own, the model's start with `values` for these parameters and
 * states. The other states start as their initial expressions then say. Inputs stay nominal, since whoever
 * sets them does not know the true plant. */
void uncertain_start(const Model *model, const Symbol *symbols, const double *values, size_t count,
                     Point *point);

/* The entries that name a parameter or a state of another model, with that model's symbols. */
Uncertainty uncertainty_for(Arena *arena, const Uncertainty *uncertainty, const Model *model);
