/* What the files of the Monte Carlo study share. */
#pragma once

#include "engine/loop/draw.h"
#include "engine/loop/loop.h"
#include "engine/loop/scores.h"
#include "engine/math/statistics/summaries.h"
#include "engine/model/simulate/lanes.h"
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

typedef struct ScoreExtremes {
    double min, max;
    size_t min_run, max_run;
} ScoreExtremes;

/* All that is kept of some runs: a shard's, or everyone's. */
typedef struct Tally {
    const MonteCarlo *options;
    const Scenario *scenario;
    Loop *loop;
    LIST_OF(size_t) columns; /* those of the loop that have bands */
    size_t samples;
    Summaries *series; /* cell = column * samples + sample */
    Summaries *scores;
    ScoreExtremes *extremes; /* per score */
    size_t *violating;       /* runs, for each limit and then for any */
    size_t failed, unsettled;
    json_t *failures; /* the first few: [{"run", "error"}] */
    json_t *warnings; /* [{"run", "runs"}] with the warning of the first run that gave it */
} Tally;

/* Designs the controller, and makes an empty tally for `runs` runs. */
Status tally_new(StudyRun *study, const MonteCarlo *options, size_t runs, Tally *tally);

/* Runs are added in rising order. Their series are written straight to `series`, with NAN for a failure. */
void tally_add(Tally *tally, size_t run, const double *scores, const Warnings *warnings);
void tally_add_failure(Tally *tally, size_t run, Status status, const Error *error);

void tally_write(Tally *tally, Buffer *part);
Status tally_merge(Tally *tally, const Buffer *part, Error *error);

/* A distributed model has its cells in the lanes already. */
static inline bool monte_carlo_uses_lanes(const Experiment *experiment)
{
    return !controller_spec_acts(&experiment->control) && lanes_take(experiment->scenario.plant.model);
}

Status monte_carlo_shard(StudyRun *study, const void *options, size_t shard, Buffer *part);

/* Gives the series, the result and the warnings of a finished tally. */
Status monte_carlo_report(StudyRun *study, Tally *tally);
