/* Equilibria of a distributed model, in time and memory that grow linearly with its cells. Private to
 * equilibrium.c. */
#pragma once

#include "engine/model/equilibrium/equilibrium.h"

/* As equilibrium_solve(), but its memory stays in `arena`, and the model must come to rest for any inputs
 * that it tries. */
Status pseudo_transient_solve(Arena *arena, const Model *model, const EquilibriumProblem *problem,
                              Point *point, Error *error);
