/* The law's integral action. The estimator integrates what the model misses into constant disturbances. The
 * target is the equilibrium of the model with those added, at the present set points, and the law regulates
 * the deviation from it: u = u_target + K z(x - x_target). At rest the estimates match the readings, so the
 * outputs are at their set points. Nothing winds up, as the estimator sees the inputs that really act. */
#pragma once

#include "engine/control/carleman/plan.h"
#include "engine/model/equilibrium/newton.h"

typedef struct CarlemanTarget {
    const CarlemanPlan *plan;
    double *unknowns; /* the states, and then the driven inputs */
    EquilibriumNewton newton;
    size_t *tracked, tracked_count;
    const double *setpoints; /* per output */
    /* [spare inputs x inputs]: the moves of the inputs that change no set point's variable at rest. The
     * target makes none of them. */
    double *spare;
} CarlemanTarget;

/* `model` is the controller's, with any disturbances. NULL if the set points do not single out one
 * equilibrium near the operating point. */
CarlemanTarget *carleman_target_new(Arena *arena, const CarlemanPlan *plan, const Model *model);

/* Back to the operating point. */
void carleman_target_reset(CarlemanTarget *target);

/* False, with the target left where it was, if no equilibrium is found. */
bool carleman_target_update(CarlemanTarget *target, const Point *surroundings, const double *setpoints);
