/* Discrete time: a model's `period`, and its states' `next`. */
#pragma once

#include "engine/model/language/model_text.h"

/* Sets the model's period. Afterwards each state's `expression` is its rate or its next value, whichever the
 * model has. */
void period_read(Place place, ModelText *text, Model *model);

/* Once the states are declared, refuses those that are written for the other kind of time. */
void period_check_states(Place place, const ModelText *text);
