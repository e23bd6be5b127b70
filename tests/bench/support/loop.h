/* What the benchmarks of controllers share. */
#pragma once

#include "engine/control/controller.h"
#include "engine/loop/loop.h"

/* A built-in example, as a new reference. */
json_t *bench_example(const char *name);

/* Runs one closed loop without keeping its series, and returns its result, which the arena owns. `peer`,
 * unless NULL, stands in for the definition's type of controller. A failure ends the program. */
json_t *bench_loop(Arena *arena, const json_t *definition, const ControllerType *peer);

/* The same, and `watch` sees the true plant at each sample, once the command has been applied. */
typedef void BenchWatcher(void *context, const Process *process, const ControllerSpec *control);
json_t *bench_watched_loop(Arena *arena, const json_t *definition, const ControllerType *peer,
                           BenchWatcher *watch, void *context);
