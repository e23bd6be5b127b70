/* A trial of a design on the controller's own nonlinear model. Margins at the equilibria say nothing of a
 * large move between them, which may carry the plant over a peak of its gain. */
#pragma once

#include "engine/control/qdmc/design.h"
#include "engine/control/schedule.h"

typedef struct Rehearsal {
    const QdmcDesign *design;
    const SetpointEquilibrium *targets; /* the first few are visited in turn */
    size_t target_count;
    const size_t *outputs; /* the model's, for which the targets have set points */
    size_t output_count;
} Rehearsal;

/* The largest error late in any visit, as a share of the error at its start. Infinite if the model fails. */
double rehearsal_miss(Arena *arena, const Rehearsal *rehearsal);
