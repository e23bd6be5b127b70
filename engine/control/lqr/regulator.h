/* From a definition and a linearised model to the linear problem of design.h, and its solution. */
#pragma once

#include "engine/control/design_point.h"
#include "engine/control/lqr/law.h"

typedef struct LqrOptions {
    NumberMap weights, input_weights;
    bool integral;
    int tuning; /* a DesignRule */
} LqrOptions;

typedef struct LqrRegulator {
    LinearModel linear;
    LqrProblem problem;
    LqrDesign design;
    /* The linear problem's states and channels in the model. Its inputs are the driven ones, the others, the
     * feedforward parameters, and last a constant 1 that carries the rates at the operating point, if that is
     * not at rest. */
    size_t *states, *inputs, *outputs;
} LqrRegulator;

/* Designs with the default speeds. States that no set point depends on are left out where they would be in
 * the way. Fails as lqr_design() does. */
Status lqr_regulator_design(Arena *arena, const ControlProblem *control, const LqrOptions *options,
                            const LinearModel *linear, LqrRegulator *regulator, Error *error);

/* Where `item` is in the list, or SIZE_MAX. */
size_t index_position(const size_t *items, size_t count, size_t item);
