/* A controller wired to the process. It passes on only what a controller may know, in the indices of the
 * controller's own model. */
#pragma once

#include "engine/loop/controller_spec.h"
#include "engine/loop/process.h"
#include "engine/loop/stopwatch.h"

typedef struct Link {
    const Control *control;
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
} Link;

/* Designs the controller. Findings about the design go to `warnings`. */
Status link_new(Arena *arena, const Control *control, const Process *process, Warnings *warnings, Link **link,
                Error *error);

void link_start(Link *link, uint64_t seed);

/* After process_measure(): runs the controller and fills `commands`. */
Status link_step(Link *link, Warnings *warnings, Error *error);

/* Sets "solver" and "design" in `result`. */
void link_finish(Link *link, json_t *result, Warnings *warnings);
