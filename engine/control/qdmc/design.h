/* From a checked `qdmc` controller to its kernel and its tuning, and the report on both. */
#pragma once

#include "engine/control/qdmc/options.h"
#include "engine/control/qdmc/planner.h"
#include "engine/control/qdmc/predictor.h"

typedef struct QdmcDesign {
    Wiring wiring;
    Tuning tuning;
    Point rest; /* its states are NULL if the kernel comes from logs */
    /* In the wiring's order, and with the instruments' delays: what it predicts with, and that before its
     * reduction. */
    Convolution kernel, full;
    Playback **weights; /* per weighted output; NULL if the weights are the defaults */
} QdmcDesign;

Status qdmc_design(const ControlProblem *problem, const QdmcOptions *options, ControllerSetup *setup,
                   QdmcDesign *design);

/* Adds the spectral radii to the setup's design, and warns of a loop that is unstable. */
void qdmc_report_stability(const QdmcDesign *design, ControllerSetup *setup);
