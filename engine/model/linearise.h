/* A model's linearisation about a point. */
#pragma once

#include "engine/math/linear_system.h"
#include "engine/model/model.h"

/* With all the model's states, inputs and outputs. Fails with STATUS_NOT_FINITE, naming the equation and the
 * variable, where a slope is not finite. */
Status model_linearise(Arena *arena, const Model *model, const Point *point, LinearSystem *system,
                       Error *error);
