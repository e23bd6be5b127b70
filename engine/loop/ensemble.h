/* LANES open-loop runs of one scenario at once.
 *
 * Only the plant's states live in lanes. Signals, actuators and scores are left to an ordinary loop: a single
 * one if they are the same for all runs, else one for each. */
#pragma once

#include "engine/loop/draw.h"
#include "engine/loop/loop.h"
#include "engine/loop/scores.h"
#include "engine/model/simulate/lanes.h"

typedef struct Ensemble Ensemble;

/* `step_limit` is the most error-controlled steps that a run may take before it is given up as lost. */
Ensemble *ensemble_new(Arena *arena, const Scenario *scenario, const Scores *scores, size_t step_limit);

/* Called at each sample. Anything but STATUS_OK ends the runs. */
typedef Status SampleHandler(void *context, size_t sample);

/* Runs `count` draws, at most LANES. Only the handler makes it fail. */
Status ensemble_run(Ensemble *ensemble, const Draw *draws, size_t count, SampleHandler *handle,
                    void *context);

/* For the handler: writes one of loop_columns() for the first `count` lanes. */
void ensemble_column(const Ensemble *ensemble, size_t column, size_t count, double *values);

/* After the runs: gives a lane's scores and warnings, which last until the next run. Returns false if the run
 * was lost; it must then be run alone. */
bool ensemble_finish(Ensemble *ensemble, size_t lane, double *scores, const Warnings **warnings);
