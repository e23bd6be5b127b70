/* Whether the samples miss what an output does: the warning `coarse_samples`. It looks at the outputs that
 * have a set point or limits, or at all if none has. */
#pragma once

#include "engine/loop/process.h"
#include "engine/loop/step_path.h"

typedef struct Coarse Coarse;

Coarse *coarse_new(Arena *arena, const Process *process);
void coarse_start(Coarse *coarse);

/* After process_apply(). */
void coarse_add(Coarse *coarse);

/* For each step of the integration. */
void coarse_follow(Coarse *coarse, const StepPath *path);

/* `low` and `high` are the output's extremes at the samples. */
bool coarse_misses(const Coarse *coarse, size_t output, double low, double high);
void coarse_report(const Coarse *coarse, size_t output, double low, double high, Warnings *warnings);
