/* The `events` of a model. */
#pragma once

#include "engine/model/language/model_text.h"

extern const Option event_option;

/* Parses one of the model's expressions into a node that has one value for the whole plant. */
typedef Node EventParser(const void *context, const Expression *expression);

/* Gives the model the events of `text`, which is at `place`. */
void events_build(Place place, const ModelText *text, Model *model, EventParser *parse, const void *context);
