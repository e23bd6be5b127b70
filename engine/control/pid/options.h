/* What a definition says of a `pid` controller, and the design that follows from it. */
#pragma once

#include "engine/control/controller.h"
#include "engine/control/pid/loops.h"

/* A number that is left out is NAN. */
enum { PID_DEFAULT_FILTER = 10 };

typedef struct PidLoopOptions {
    Symbol output, input, setpoint_of;
    double kp, ti, td, ki, kd, setpoint_weight, response_time;
    PidGains tuned; /* see tuned.h */
    /* What the check makes of them. An outer loop's `input` is that of its innermost one. */
    bool is_outer;
    size_t outer, depth; /* as in PidLoop */
} PidLoopOptions;

typedef struct PidOptions {
    LIST_OF(PidLoopOptions) loops;
    double filter, response_time;
    int tuning; /* a DesignRule */
} PidOptions;

extern const Option pid_options[];

void pid_check(Place place, ControlProblem *problem, void *target);

/* Finds the loops' gains, and the feedforward[driven inputs x parameters] from each measured parameter to
 * each input. Writes result.design, and warns of loops that are not stable. */
Status pid_design(const ControlProblem *problem, const PidOptions *options, ControllerSetup *setup,
                  PidLoops *loops, double *feedforward);
