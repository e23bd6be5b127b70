/* The default study: one run of the loop. */
#include "engine/loop/draw.h"
#include "engine/loop/loop.h"
#include "engine/study/profiles.h"
#include "engine/study/rig.h"
#include "engine/study/study.h"

typedef struct Simulation {
    Draw *draw;
} Simulation;

typedef struct Recorder {
    Job *job;
    Profiles *profiles;
} Recorder;

static Status record(void *context, const double *row)
{
    const Recorder *recorder = context;
    Job *job = recorder->job;
    Status status = job_row(job, profiles_row(recorder->profiles, row));
    return status ? status : job_progress(job, row[0] / job->experiment->scenario.time->clock.duration);
}

static Status run(Job *job, const void *options)
{
    const Draw *draw = ((const Simulation *)options)->draw;
    const Experiment *experiment = job->experiment;
    Loop *loop = NULL;
    Status status =
        loop_new(job->arena, &experiment->scenario, &experiment->control, job->warnings, &loop, job->error);
    if (status)
        return status;
    size_t count = 0;
    const Column *columns = loop_columns(loop, &count);
    const Process *process = loop_process(loop);
    Recorder recorder = {job, profiles_new(job->arena, process->model, process->truth.states,
                                           process->clock->last + 1, &columns, &count, job->warnings)};
    status = job_columns(job, columns, count);
    if (status)
        return status;

    const Model *model = experiment->scenario.plant.model;
    Point start = point_copy(job->arena, model, &model->start);
    if (draw)
        draw_start(draw, model, &start, job->warnings);
    loop_start(loop, draw ? draw->seed : experiment->scenario.seed, &start, job->warnings);
    status =
        job->client ? rig_run(job, loop, recorder.profiles) : loop_run(loop, record, &recorder, job->error);
    loop_report(loop);
    if (status)
        return status;
    loop_report_reach(loop);
    loop_score(loop, job->result);
    return STATUS_OK;
}

static const Option members[] = {
    {"draw", "Replays one run of a Monte Carlo study: a true plant of which the controller is not told.",
     &option_maybe_object, offsetof(Simulation, draw), .members = draw_members, .size = sizeof(Draw)},
    {0},
};

const StudyType simulate_study = {
    .options = {"simulate", "One run, with its series and metrics.", &option_object, .members = members,
                .size = sizeof(Simulation)},
    .needs_time = true,
    .takes_any_grid = true,
    .run = run,
};
