/* The `events` of a model. */
#pragma once

#include "engine/model/language/builder.h"

extern const Option event_option;

/* Gives the model the events of its text. */
void events_build(Builder *b);
