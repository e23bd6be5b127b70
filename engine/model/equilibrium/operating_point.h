/* The `operating_point` of a definition: where models are expanded and controllers designed. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/option.h"

/* Makes `point` a new point: the equilibrium at which the named variables have their values, or that of the
 * initial inputs if none is named. Names are looked up in `model`, and those that it lacks are passed over,
 * so that one operating point serves a plant and a simpler model of it. */
Status operating_point_find(Arena *arena, const Model *model, const NumberMap *conditions, Point *point,
                            Error *error);

/* {name: value} for the states and the inputs. A new reference. */
json_t *point_json(const Model *model, const Point *point);
