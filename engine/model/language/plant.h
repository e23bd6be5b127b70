/* The `plant` of a definition: a model, by name or inline, with its nominal parameters and initial values. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/option.h"

typedef struct Plant {
    const Model *model; /* with the overrides applied; NULL if it could not be read */
    Place place;
} Plant;

/* Reads a Plant and makes its model the reader's. A model given by name is inlined. */
extern const OptionType option_plant;

/* Reads a Plant whose members override those of the definition's `plant`, as a controller's `model` does, and
 * makes its model the reader's. Overrides of the plant's that name nothing in another model are left out. */
extern const OptionType option_plant_overrides;

/* The same for a study's `model`, whose other options go on naming the plant's variables. */
extern const OptionType option_own_plant;

/* Gives variables the initial values in the object at `values`, and refuses the first that is wrong. */
bool plant_set_initial(Place values, const Model *model);

/* Refuses initial values that are not finite or out of bounds, under `model_place` unless `initial` (which
 * may hold nothing) names them. */
bool plant_check_start(const Model *model, Place model_place, Place initial);

/* {name: model}. A new reference. */
json_t *builtin_plants(void);
/* Whether this is the name of a built-in plant that no saved plant may replace. */
bool builtin_plant_reserves(const char *name);
