/* The `grid` and the `fields` of a model as they are written, and the checks that only they need. */
#pragma once

#include "engine/model/language/model_text.h"

extern const Option grid_members[], field_option;

/* Settles the grid, with `cells` in place of its own unless that is 0. A grid that is wrong is refused and
 * replaced by a small one, so that reading can go on. */
GridText field_text_grid(Place model, const ModelText *text, Place cells_place, size_t cells);

/* Whether the rate of some field calls dz, itself or through terms. */
bool field_text_flows(Arena *arena, const ModelText *text);

/* Refuses a field that is carried along but has nothing to come in. */
void field_check_inlets(Place model_place, const Model *model);

/* Refuses a field whose flow at the start runs against its direction. */
void field_check_flow(Place model_place, const Model *model);
