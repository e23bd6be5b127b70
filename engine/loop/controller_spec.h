/* The `controller` of a definition, and the problem that the scenario sets it. */
#pragma once

#include "engine/control/controller.h"
#include "engine/loop/scenario.h"

typedef struct ControllerSpec {
    const ControllerType *type; /* NULL for an open loop */
    void *options;
    ControlProblem problem;
    /* For each of the controller's variables, the plant's of the same name, or SIZE_MAX. */
    size_t *plant_input, *plant_output, *plant_parameter;

    /* The options that all controllers share. */
    Plant own_plant;
    SymbolList inputs, feedforward;
    double start;
} ControllerSpec;

extern const OptionType option_controller;

/* Builds the problem and lets the controller check it. Call only if reading found no mistake. */
void controller_spec_prepare(Place place, const Scenario *scenario, ControllerSpec *control);
