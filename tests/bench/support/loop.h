/* What the benchmarks of controllers share. */
#pragma once

#include "engine/control/controller.h"

/* A built-in example, as a new reference. */
json_t *bench_example(const char *name);

/* Runs one closed loop without keeping its series, and returns its result, which the arena owns. `peer`,
 * unless NULL, stands in for the definition's type of controller. A failure ends the program. */
json_t *bench_loop(Arena *arena, const json_t *definition, const ControllerType *peer);
