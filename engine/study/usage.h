/* Nothing in a definition is dropped in silence: a key takes effect, is refused, or is named by `ignored`. */
#pragma once

#include "engine/study/experiment.h"

/* Warns of each key that is given a value other than its default, but that nothing in this experiment reads.
 */
void usage_warn(Arena *arena, const Experiment *experiment, Warnings *warnings);
