/* Tells a set point that cannot be held from one that was merely not reached in time.
 *
 * Whenever set points end with an error left, the situation is noted. After the run, each is put to the
 * equilibrium solver with the true parameters and the actuators' bounds. */
#pragma once

#include "engine/loop/process.h"

typedef struct Reach Reach;

Reach *reach_new(Arena *arena, const Process *process);
void reach_start(Reach *reach);

/* After process_apply(). `commands` is as given there; `pursued` is per output, or NULL for all set points.
 */
void reach_add(Reach *reach, const double *commands, const bool *pursued);

void reach_report(const Reach *reach, Arena *arena, Warnings *warnings);
