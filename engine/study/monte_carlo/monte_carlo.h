/* What the files of the Monte Carlo study share. */
#pragma once

#include "engine/loop/draw.h"
#include "engine/loop/loop.h"
#include "engine/loop/scores.h"
#include "engine/math/statistics/summaries.h"
#include "engine/study/study.h"

typedef struct MonteCarlo {
    size_t runs;
    int sampling;
    SymbolList variables;
    const char *worst;

    /* Set by the check. */
    Scores scores;
    size_t worst_score; /* SIZE_MAX leaves the choice to the results */
    size_t runs_a_shard;
} MonteCarlo;

typedef struct Extremes {
    double min, max;
    size_t min_run, max_run;
} Extremes;

/* All that is kept of some runs: a shard's, or everyone's. */
typedef struct Census {
    const MonteCarlo *options;
    const Scenario *scenario;
    Loop *loop;
    LIST_OF(size_t) columns; /* those of the loop that have bands */
    size_t samples;
    Summaries *series; /* cell = column * samples + sample */
    Summaries *scores;
    Extremes *extremes; /* per score */
    size_t *violating;  /* runs, for each limit and then for any */
    size_t failed;
    json_t *failures; /* the first few: [{"run", "error"}] */
    json_t *warnings; /* [{"run", "runs"}] with the warning of the first run that gave it */
} Census;

/* Designs the controller, and makes an empty census for `runs` runs. */
Status census_new(Job *job, const MonteCarlo *options, size_t runs, Census *census);

/* Runs are added in rising order. Their series are written straight to `series`, with NAN for a failure. */
void census_add(Census *census, size_t run, const double *scores, const Warnings *warnings);
void census_add_failure(Census *census, size_t run, Status status, const Error *error);

void census_write(Census *census, Buffer *part);
Status census_merge(Census *census, const Buffer *part, Error *error);

/* A distributed model has its cells in the lanes already. */
static inline bool monte_carlo_uses_lanes(const Experiment *experiment)
{
    return !experiment->control.type && !experiment->scenario.plant.model->grid;
}

Status monte_carlo_shard(Job *job, const void *options, size_t shard, Buffer *part);

/* Gives the series, the result and the warnings of a finished census. */
Status monte_carlo_report(Job *job, Census *census);
