/* What a definition says of a `pid` controller, and the design that follows from it. */
#pragma once

#include "engine/control/controller.h"
#include "engine/control/pid/simc.h"

/* A number that is left out is NAN. */
typedef struct PidLoopOptions {
    Symbol output, input;
    double kp, ti, td, response_time;
} PidLoopOptions;

typedef struct PidOptions {
    LIST_OF(PidLoopOptions) loops;
    double filter, response_time;
} PidOptions;

/* Finds gains[loops], and the feedforward[loops x parameters] from each measured parameter to each loop's
 * input. Writes result.design, and warns of loops that are not stable. */
Status pid_design(const ControlProblem *problem, const PidOptions *options, ControllerSetup *setup,
                  PidGains *gains, double *feedforward);
