#include "engine/study/study_run.h"

#include <string.h>
#include <time.h>

enum { VALUES_A_BATCH = 16384, REPORT_MILLISECONDS = 50 };

static Status unless_stopped(StudyRun *study, bool wanted)
{
    return wanted ? STATUS_OK : error_set(study->error, STATUS_CANCELLED, "the run was cancelled");
}

Status study_columns(StudyRun *study, const Column *columns, size_t count)
{
    checks_see_columns(study->checks, columns, count);
    study->column_count = count;
    study->row_room = VALUES_A_BATCH / count + 1;
    const Timing *time = study->experiment->scenario.time;
    if (time && time->clock.last < study->row_room)
        study->row_room = time->clock.last + 1;
    study->rows = NEW(study->arena, double, study->row_room *count);
    return unless_stopped(study, !study->sink->columns ||
                                     study->sink->columns(study->sink->context, columns, count));
}

Status study_flush(StudyRun *study)
{
    size_t count = study->row_count;
    study->row_count = 0;
    return unless_stopped(study, count == 0 || !study->sink->rows ||
                                     study->sink->rows(study->sink->context, study->rows, count));
}

Status study_row(StudyRun *study, const double *row)
{
    if (study->checks)
        checks_see_row(study->checks, row);
    memcpy(study->rows + study->row_count++ * study->column_count, row, study->column_count * sizeof *row);
    return study->row_count == study->row_room ? study_flush(study) : STATUS_OK;
}

Status study_progress(StudyRun *study, double share)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);
    int64_t now = clock.tv_sec * 1000 + clock.tv_nsec / 1000000;
    if (study->last_report == 0)
        study->last_report = now;
    if (now - study->last_report < REPORT_MILLISECONDS)
        return STATUS_OK;
    study->last_report = now;
    Status status = study_flush(study);
    return status ? status
                  : unless_stopped(study, !study->sink->progress ||
                                              study->sink->progress(study->sink->context, share));
}

Status study_part(StudyRun *study, size_t shard, const Buffer **part)
{
    buffer_clear(study->part);
    *part = study->part;
    bool read = study->parts->read(study->parts->context, shard, study->part);
    if (study->part->failed)
        return error_set(study->error, STATUS_NO_MEMORY, "there was no memory for a part of the study");
    return unless_stopped(study, read);
}
