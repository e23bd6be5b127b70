/* How the scenario's limits are kept, at the samples and between them, and the controller's soft limits at
 * the samples. */
#pragma once

#include "engine/loop/controller_spec.h"
#include "engine/loop/process.h"
#include "engine/loop/step_path.h"

/* What a variable did beyond a limit, on its whole way. */
typedef struct Excursion {
    double duration, excess;
    double first_time, worst_value; /* NAN if it kept the limit */
} Excursion;

static const Excursion NO_EXCURSION = {.first_time = NAN, .worst_value = NAN};

/* Follows an output over one step. `state` is the state that it is, or SIZE_MAX. */
void excursion_follow(Excursion *excursion, const Limit *limit, const StepPath *path, size_t output,
                      size_t state);

/* Adds the largest excess at the samples. Without one, an excursion within the error of interpolation is
 * none. */
Excursion excursion_total(Excursion between, const Limit *limit, double sampled_excess);

typedef struct Violations Violations;

/* `control` may be NULL. */
Violations *violations_new(Arena *arena, const Process *process, const ControllerSpec *control);
void violations_start(Violations *violations);

/* After process_apply(). */
void violations_add(Violations *violations);

/* For each step of the integration. */
void violations_follow(Violations *violations, const StepPath *path);

/* Sets "violations" in `result`. */
void violations_write(const Violations *violations, json_t *result);
void violations_report(const Violations *violations, Warnings *warnings);
