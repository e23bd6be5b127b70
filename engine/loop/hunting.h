/* What the driven inputs do towards the end of a run. It tells a loop that hunts by itself from one that is
 * only stirred by a disturbance or by the steps of an actuator. */
#pragma once

#include "engine/loop/process.h"

typedef struct Hunting Hunting;

Hunting *hunting_new(Arena *arena, const Process *process);

/* Forgets what it has seen. */
void hunting_start(Hunting *hunting);

/* After process_apply(). `commands` has NAN for an input that is not driven. */
void hunting_add(Hunting *hunting, const double *commands);

/* Whether an input that is more than a switch has been both on a bound and off it. */
bool hunting_hits_bounds(const Hunting *hunting);

/* Whether every input with a quantum has moved much further than its rounding explains. */
bool hunting_exceeds_quanta(const Hunting *hunting);
