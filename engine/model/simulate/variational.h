/* The variational equations s' = (df/dx) s + df/d(unknown), integrated with the model. Private to
 * sensitivity.c, whose header describes these functions. */
#pragma once

#include "engine/model/simulate/sensitivity.h"

typedef struct Variational Variational;

/* The plan must last. */
Variational *variational_new(Arena *arena, const SensitivityPlan *plan);
void variational_start(Variational *variational, const Point *start, const Directions *directions);
void variational_set(Variational *variational, Symbol symbol, double value);
bool variational_advance(Variational *variational, double end);
void variational_observe(Variational *variational);
double variational_output(const Variational *variational, size_t index, double *slopes);
const Simulator *variational_simulator(const Variational *variational);
