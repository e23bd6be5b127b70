/* A controller wired to the process. It passes on only what a controller may know, in the indices of the
 * controller's own model. */
#pragma once

#include "engine/loop/controller_spec.h"
#include "engine/loop/process.h"
#include "engine/loop/stopwatch.h"

typedef struct ControllerLink {
    const ControllerSpec *control;
    const Process *process;
    ControllerSetup setup;
    void *self;
    /* In the plant's indices: the last commands, with NAN for an input that is not driven. */
    double *commands;
    bool *pursued;

    Action action;
    double *measured, *setpoints, *parameters, *previous, *applied;
    Playback **schedule;
    Stopwatch watch;
    size_t failures;
} ControllerLink;

/* Designs the controller. Findings about the design go to `warnings`. */
Status controller_link_new(Arena *arena, const ControllerSpec *control, const Process *process,
                           Warnings *warnings, ControllerLink **link, Error *error);

void controller_link_start(ControllerLink *link, uint64_t seed);

/* After process_measure(): runs the controller and fills `commands`. */
Status controller_link_step(ControllerLink *link, Warnings *warnings, Error *error);

/* Sets "solver" and "design" in `result`. */
void controller_link_finish(ControllerLink *link, json_t *result, Warnings *warnings);
