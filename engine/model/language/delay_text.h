/* delay(expression, time) in a model's equations. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/place.h"

/* NODE_NONE, with the reason in `error`, on a mistake. */
Node delay_call(const Model *model, const Node *arguments, size_t count, Error *error);

/* Checks the delays of a finished model, whose parameters have their nominal values. */
bool delays_check(Place place, const Model *model);
