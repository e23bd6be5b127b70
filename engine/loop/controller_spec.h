/* The `controller` and the `estimator` of a definition, and the problem that the scenario sets them. */
#pragma once

#include "engine/control/estimator.h"
#include "engine/loop/scenario.h"

typedef struct ControllerSpec {
    const ControllerType *type; /* NULL for an open loop */
    void *options;
    ControlProblem problem;
    EstimatorSpec estimator;
    /* For each of the controller's variables, the plant's of the same name, or SIZE_MAX. */
    size_t *plant_input, *plant_output, *plant_parameter;

    /* The options that all controllers share. */
    Plant own_plant;
    SymbolList inputs, feedforward;
    double start;

    bool is_only_analysed, is_continuous; /* for the problem; set them before controller_spec_prepare() */
} ControllerSpec;

extern const OptionType option_controller;

/* Its target is the ControllerSpec, because it names the variables of the controller's model. */
extern const OptionType option_loop_estimator;

/* Whether there is a controller, an estimator or both. */
static inline bool controller_spec_acts(const ControllerSpec *control)
{
    return control->type || control->estimator.type;
}

/* Builds the problem and lets the estimator and the controller check it. `root` is the definition. Call only
 * if reading found no mistake. */
void controller_spec_prepare(Place root, const Scenario *scenario, ControllerSpec *control);
