/* Builds the horizon from the options, and brings it up to date at each sample.
 *
 * The horizon begins when a command sent now can first reach the plant. An input with a longer delay than the
 * others has its first stages taken by the commands that are already on their way, to the nearest sample. */
#pragma once

#include "engine/control/nmpc/chaos.h"

typedef struct Goals {
    Horizon horizon;
    double lead; /* from a sample to the start of the horizon, in samples */

    const Past *past;
    bool preview;
    /* The first terms are those of the set points. */
    size_t tracked_count, *tracked;
    Playback **weights;
} Goals;

/* `model` is the one that predicts; it has the controller's inputs and outputs. `spreads` is NULL unless it
 * is an expansion. */
Goals *goals_new(Arena *arena, const NmpcOptions *options, const Past *past, const Model *model,
                 const Spreads *spreads, Warnings *warnings);

void goals_reset(Goals *goals, uint64_t seed);

/* Sets all but the start's time and states. `last` has each driven input's last command. */
Status goals_update(Goals *goals, const Sample *sample, const double *last, Action *action);
