/* A model's events during a run. Private to the simulator. */
#pragma once

#include "engine/model/model.h"

#include <jansson.h>

typedef struct Events Events;

/* The conditions are those of `locked`, which may be `model`. */
Events *events_new(Arena *arena, const Model *model, const Model *locked);
void events_reset(Events *events);

/* Fires the events whose conditions have become true at `point`: all their values are computed first, and
 * then assigned to its states in the order of the events. Fails if events pile up. */
Status events_fire(Events *events, const Point *point, double time, bool *fired, Error *error);

/* Sets NAME: {"count", "times"} in `object` for each event. */
void events_write(const Events *events, json_t *object);
