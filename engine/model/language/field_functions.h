/* What the model language adds for fields: z, dz, dzz, zone, at and mean. All take a model with a grid. */
#pragma once

#include "engine/model/grid.h"

/* One for each index until NULL. */
const char *field_function_name(size_t index);
bool is_field_function(const char *name);

/* NODE_NONE on a mistake. While an argument still holds a term's stand-in, the result is only a node that
 * depends on it, and the expression has to be parsed again once the term is known. */
Node field_function_call(const Model *model, const char *name, const Node *arguments, size_t count,
                         Error *error);

/* z */
Node field_position(const Model *model);

/* The value at one end of a field, from a condition that gives this value or, with `is_slope`, its slope. */
Node field_end_value(Arena *arena, const Model *model, size_t field, Side side, Node condition,
                     bool is_slope);
