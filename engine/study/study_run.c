#include "engine/study/study_run.h"

#include <string.h>
#include <time.h>

enum { VALUES_A_BATCH = 16384, REPORT_MILLISECONDS = 50 };

static Status unless_stopped(Job *job, bool wanted)
{
    return wanted ? STATUS_OK : error_set(job->error, STATUS_CANCELLED, "the run was cancelled");
}

Status job_columns(Job *job, const Column *columns, size_t count)
{
    job->column_count = count;
    job->row_room = VALUES_A_BATCH / count + 1;
    const Timing *time = job->experiment->scenario.time;
    if (time && time->clock.last < job->row_room)
        job->row_room = time->clock.last + 1;
    job->rows = NEW(job->arena, double, job->row_room *count);
    return unless_stopped(job, !job->sink->columns || job->sink->columns(job->sink->context, columns, count));
}

Status job_flush(Job *job)
{
    size_t count = job->row_count;
    job->row_count = 0;
    return unless_stopped(job, count == 0 || !job->sink->rows ||
                                   job->sink->rows(job->sink->context, job->rows, count));
}

Status job_row(Job *job, const double *row)
{
    memcpy(job->rows + job->row_count++ * job->column_count, row, job->column_count * sizeof *row);
    return job->row_count == job->row_room ? job_flush(job) : STATUS_OK;
}

Status job_progress(Job *job, double share)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);
    int64_t now = clock.tv_sec * 1000 + clock.tv_nsec / 1000000;
    if (job->last_report == 0)
        job->last_report = now;
    if (now - job->last_report < REPORT_MILLISECONDS)
        return STATUS_OK;
    job->last_report = now;
    Status status = job_flush(job);
    return status
               ? status
               : unless_stopped(job, !job->sink->progress || job->sink->progress(job->sink->context, share));
}

Status job_part(Job *job, size_t shard, const Buffer **part)
{
    buffer_clear(job->part);
    *part = job->part;
    bool read = job->parts->read(job->parts->context, shard, job->part);
    if (job->part->failed)
        return error_set(job->error, STATUS_NO_MEMORY, "there was no memory for a part of the study");
    return unless_stopped(job, read);
}
