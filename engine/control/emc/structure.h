/* Finds the structure of plant.h from the model's graph, or refuses, naming the output or input at fault. */
#pragma once

#include "engine/control/emc/plant.h"

/* Sets f0, G, the relative degrees, b and D. The outputs must be set. `surroundings` are those in which the
 * controller takes over. */
bool emc_find_structure(Place place, EmcPlant *plant, const Point *surroundings);

/* Evaluates b[m], for u = 0, and D[m x m] at the initial state. */
void emc_initial_decoupling(Arena *arena, const EmcPlant *plant, const Point *surroundings, double *b,
                            double *d);

/* Sets the input scales, and refuses if D is singular at the initial state. */
bool emc_require_decoupling(Place place, EmcPlant *plant, const Point *surroundings);
