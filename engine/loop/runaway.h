/* Finds a state that grows exponentially. One that grows like a power of time is left alone: it is the angle
 * of a motor that turns, or the product that a reactor has made. */
#pragma once

#include "engine/loop/process.h"

typedef struct Runaway Runaway;

Runaway *runaway_new(Arena *arena, const Process *process);
void runaway_start(Runaway *runaway);

/* Looks at the present states, and returns the sample at which it wants to look next. */
size_t runaway_look(Runaway *runaway);

/* After the last sample: the state that runs away fastest, or SIZE_MAX. Nothing was done to the loop after
 * the sample `calm_since`. */
size_t runaway_find(const Runaway *runaway, size_t calm_since);
