/* The unknowns at which the model rests with its targets at given values, by Newton's tracking mode. */
#pragma once

#include "engine/control/emc/plant.h"
#include "engine/model/equilibrium/newton.h"

typedef struct EmcSteadyState {
    const EmcPlant *plant;
    EquilibriumNewton newton; /* its outputs are the targets */
} EmcSteadyState;

EmcSteadyState *emc_steady_new(Arena *arena, const EmcPlant *plant);
