/* The default study: one run of the loop. */
#include "engine/loop/loop.h"
#include "engine/study/study.h"

static Status record(void *context, const double *row)
{
    Job *job = context;
    Status status = job_row(job, row);
    return status ? status : job_progress(job, row[0] / job->experiment->scenario.time->clock.duration);
}

static Status run(Job *job, const void *options)
{
    (void)options;
    const Experiment *experiment = job->experiment;
    Loop *loop = NULL;
    Status status =
        loop_new(job->arena, &experiment->scenario, &experiment->control, job->warnings, &loop, job->error);
    if (status)
        return status;
    size_t count = 0;
    const Column *columns = loop_columns(loop, &count);
    status = job_columns(job, columns, count);
    if (status)
        return status;

    loop_start(loop, experiment->scenario.seed, NULL, job->warnings);
    status = loop_run(loop, record, job, job->error);
    loop_report(loop);
    if (status)
        return status;
    loop_report_reach(loop);
    loop_score(loop, job->result);
    return STATUS_OK;
}

static const Option no_options[] = {{0}};

const StudyType simulate_study = {
    .options = {"simulate", "One run, with its series and metrics.", &option_object, .members = no_options},
    .needs_time = true,
    .takes_any_grid = true,
    .run = run,
};
