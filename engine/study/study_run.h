/* A study at work: where its series, its result and its progress go. */
#pragma once

#include "engine/study/callbacks.h"
#include "engine/study/experiment.h"
#include "engine/study/outcome.h"

typedef struct StudyRun {
    Arena *arena;
    const Experiment *experiment;
    json_t *result;
    Warnings *warnings;
    Error *error;

    const RigClient *client; /* NULL unless the caller is the controller */
    /* engine_run(), for a study that is made of other definitions. */
    Status (*run_nested)(const json_t *definition, const Library *library, const RunSink *sink,
                         Outcome *outcome);
    const RunSink *sink;
    const PartSource *parts;
    const SweepHost *host; /* may be NULL */
    CheckRun *checks;
    Buffer *part;
    double *rows;
    size_t column_count, row_count, row_room;
    int64_t last_report;
} StudyRun;

/* These return STATUS_CANCELLED once the run is no longer wanted; pass that on. */

/* Once, before any row. Column 0 is the time. */
Status study_columns(StudyRun *study, const Column *columns, size_t count);
Status study_row(StudyRun *study, const double *row);

/* Costs a few nanoseconds, so call it often: it also sends on the rows of a slow run. */
Status study_progress(StudyRun *study, double share);

/* What a shard made. Ask for each once, in order; the bytes last until the next call. */
Status study_part(StudyRun *study, size_t shard, const Buffer **part);

/* Sends the rows that are waiting. */
Status study_flush(StudyRun *study);
