/* A controller and its estimator, wired to the process. It passes on only what they may know, in the indices
 * of their own model. */
#pragma once

#include "engine/control/instance.h"
#include "engine/loop/controller_spec.h"
#include "engine/loop/process.h"
#include "engine/loop/stopwatch.h"

typedef struct ControllerLink {
    const ControllerSpec *control;
    const Process *process;
    ControllerInstance *instance;
    /* In the plant's indices: the last commands, with NAN for an input that is not driven. */
    double *commands;
    bool *pursued;

    double *measured, *setpoints, *preview, *signals, *parameters, *previous, *applied;
    Stopwatch watch;
} ControllerLink;

/* Designs the controller. Findings about the design go to `warnings`. */
Status controller_link_new(Arena *arena, const ControllerSpec *control, const Process *process,
                           Warnings *warnings, ControllerLink **link, Error *error);

void controller_link_start(ControllerLink *link, uint64_t seed);

/* After process_measure(): runs the estimator and the controller, and fills `commands`. */
Status controller_link_step(ControllerLink *link, Warnings *warnings, Error *error);

/* Sets "solver", "design" and "estimator" in `result`, where there is one. */
void controller_link_finish(ControllerLink *link, json_t *result, Warnings *warnings);
