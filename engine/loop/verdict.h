/* Whether a closed loop has settled: the warning `not_settled`.
 *
 * A pursued output has settled if, over the last fifth of the time since anything was done to the loop, it
 * stays within 5 % of its step from the set point. Memory does not grow with the length of the run. */
#pragma once

#include "engine/loop/process.h"

typedef struct Verdict Verdict;

Verdict *verdict_new(Arena *arena, const Process *process);

/* After process_start(). */
void verdict_start(Verdict *verdict);

/* After process_apply(), at each sample. `commands` is as given there, and the loop closes with the first;
 * `pursued` is per output, or NULL for all set points. */
void verdict_add(Verdict *verdict, const double *commands, const bool *pursued);

/* Says nothing of a simulation that did not reach its last sample. A real plant is judged by its readings,
 * as far as they go. */
void verdict_report(const Verdict *verdict, Warnings *warnings);
