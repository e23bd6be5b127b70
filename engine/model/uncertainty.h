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

/* The entries that name a parameter or a state of another model, with that model's symbols. */
Uncertainty uncertainty_for(Arena *arena, const Uncertainty *uncertainty, const Model *model);
