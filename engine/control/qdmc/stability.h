/* The closed loop of QDMC about a point of rest. While its set of active constraints stays the same, the QP
 * is a linear law, and the loop is stable if its spectral radius is below 1. That says nothing of switching
 * between such sets. */
#pragma once

#include "engine/control/kernel/convolution.h"
#include "engine/control/qdmc/planner.h"
#include "engine/math/lti/linear_system.h"

/* The sampled plant from the driven inputs to the predicted outputs: one of the two, the other with no states
 * or no lags. A kernel may have further inputs after the driven ones, here and below. */
typedef struct LoopPlant {
    LinearSystem system;
    Convolution pulses;
} LoopPlant;

/* A plant that forgets in fewer lags than it has states, as a tube does, is kept as its pulse response. */
LoopPlant loop_plant_of_system(Arena *arena, const LinearSystem *sampled);

typedef struct ActiveSet {
    const bool *clamped;       /* per input: at a bound for all its moves; may be NULL */
    const PlannerLimit *limit; /* an output's, which is exceeded one sample ahead; may be NULL */
} ActiveSet;

/* u(k) = by_outputs y(k) + by_past (u(k-1), ..., u(k-lags)), in deviations. */
typedef struct Law {
    size_t lags;
    double *by_outputs, *by_past;
} Law;

/* `lags` is at least the kernel's. */
Status law_find(Arena *arena, const Tuning *tuning, const Convolution *kernel, const ActiveSet *active,
                size_t lags, Law *law, Error *error);

typedef struct Radius {
    double value;
    double margin; /* within this of 1, the loop is marginal */
    double work;   /* about how many operations it took */
} Radius;

Status closed_loop_radius(Arena *arena, const Tuning *tuning, const Convolution *kernel,
                          const LoopPlant *plant, const ActiveSet *active, Radius *radius, Error *error);
