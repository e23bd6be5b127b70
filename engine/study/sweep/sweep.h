/* What the files of the sweep share. */
#pragma once

#include "engine/study/variation/variation.h"

typedef LIST_OF(json_t *) Values;

typedef struct Sweep {
    MAP_OF(Values) vary;
    json_t *study;
    TextList series;
    bool timing;

    Variation variation;
    size_t runs, samples;
    TextList recorded; /* `series`, and then their set points */
} Sweep;

/* Which of a pointer's values a run has. */
size_t sweep_choice(const Sweep *sweep, size_t run, size_t pointer);

/* Writes a run's value for each pointer. */
void sweep_values(const Sweep *sweep, size_t run, json_t **values);

size_t sweep_shard_count(const Experiment *experiment, const void *options);

Status sweep_merge(StudyRun *study, const void *options);
