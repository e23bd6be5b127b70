/* A signal in the course of one run. Times may be asked for in any order; nothing is allocated after
 * playback_new(). */
#pragma once

#include "engine/signal/clock.h"
#include "engine/signal/signal.h"

typedef struct Playback Playback;

/* A NULL signal keeps its default for ever. The signal and the clock must outlive the playback. */
Playback *playback_new(Arena *arena, const Signal *signal, const Clock *clock);

/* Begins a run. `fallback` is the variable's default, which it has before the signal's first point. */
void playback_start(Playback *playback, uint64_t seed, double fallback);

/* At a jump, the value after it. */
double playback_at(Playback *playback, double t);

/* The same, but a value that is not finite is a failure that names the signal. */
Status playback_read(Playback *playback, double t, double *value, Error *error);

/* The first time after `t` at which the signal may jump or bend, or infinity. */
double playback_next_break(const Playback *playback, double t);

/* Whether it can change between breaks, so that an integrator has to follow it. */
bool playback_varies(const Playback *playback);

/* Whether every change is a deliberate step, whose response is worth measuring. */
bool playback_has_steps(const Playback *playback);
