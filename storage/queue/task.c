/* A task's writes are not waited for, and need no fsync: should they be lost, the piece runs again and gives
 * the same bits. Every task ends in one last write, after which the schedule hears of it. */
#include "storage/queue/queue_private.h"

#include "engine/base/json.h"
#include "storage/db/moment.h"
#include "storage/series/series.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { STRIKES_TO_FAIL = 5, STRIKES_FOR_CRASH = 3, STRIKES_FOR_KILL = 1, STRIKES_FOR_FAILED_WRITE = 2 };

static const double PAUSE_SECONDS = 0.5, SPARE_LOOK_SECONDS = 0.01;

static const double FIRST_FLUSH_SECONDS = 0.1, LONGEST_FLUSH_SECONDS = 2, FLUSH_GROWTH = 1.03;

typedef enum Fate { FATE_AGAIN, FATE_PART, FATE_END } Fate;

struct Task {
    Job job;
    Queue *queue;
    WorkerEntry *entry;
    Run *run;
    size_t piece;
    Errand *errand; /* NULL unless it is one; it then has no piece */
    bool retried;
    double share;

    size_t runs_begun; /* of a shard */
    SeriesWriter *series, *runs;
    size_t columns;
    FlushClock flushing;

    Fate fate;
    Ending ending;
    Buffer result, warnings, error, part;
    bool over_allowance; /* found when its fate was written, and then it failed instead */
    bool ended_it;       /* false if it had been cancelled or deleted */
};

static StoreStatus mark_running(Db *db, void *context)
{
    const Task *task = context;
    experiment_start(db, task->run->number);
    return STORE_OK;
}

static StoreStatus attach_series(Db *db, void *context)
{
    const Task *task = context;
    experiment_set_series(db, task->run->number, series_writer_id(task->series));
    return STORE_OK;
}

static void announce(void *context, StoreStatus status)
{
    (void)status;
    Task *task = context;
    pthread_mutex_lock(&task->queue->mutex);
    queue_announce(task->queue, task->job.id, false);
    pthread_mutex_unlock(&task->queue->mutex);
}

/* With the mutex held. Nothing starts while the disk is full. */
static Run *pick_now(Queue *queue, const WorkerEntry *entry, size_t *piece)
{
    if (queue->paused_until)
        return NULL;
    if (!entry->spare)
        return schedule_pick(&queue->schedule, piece);
    return queue_is_stuck(queue) ? schedule_pick_for_spare(&queue->schedule, piece) : NULL;
}

/* A spare worker looks from time to time, since it must not take a signal that is meant for a regular one. */
static void await_work(Queue *queue, const WorkerEntry *entry, double deadline)
{
    if (entry->spare) {
        pthread_mutex_unlock(&queue->mutex);
        usleep((useconds_t)(1e6 * SPARE_LOOK_SECONDS));
        pthread_mutex_lock(&queue->mutex);
        return;
    }
    queue->idle_workers++;
    steady_wait(&queue->work_arrived, &queue->mutex,
                queue->paused_until ? fmin(queue->paused_until, deadline) : deadline);
    queue->idle_workers--;
}

static bool pick(Task *task, double deadline)
{
    Queue *queue = task->queue;
    while (!queue->stopping) {
        double now = steady_seconds();
        if (queue->paused_until && now >= queue->paused_until)
            queue->paused_until = store_has_room(queue->store) ? 0 : now + PAUSE_SECONDS;
        if ((task->run = pick_now(queue, task->entry, &task->piece)))
            return true;
        if (!task->entry->spare && !queue->paused_until &&
            (task->run = schedule_pick_errand(&queue->schedule, &task->errand))) {
            queue->errand_workers++;
            return true;
        }
        if (now >= deadline)
            break;
        await_work(queue, task->entry, deadline);
    }
    return false;
}

static StoreStatus load_definition(Task *task)
{
    Store *store = task->queue->store;
    Db *db = store_begin_read(store);
    Row *row = db_query(db, "SELECT resolved, datasets FROM definitions WHERE experiment = ?", "i",
                        task->run->number);
    if (db_next(db, row)) {
        row_append(row, 0, &task->job.resolved);
        row_append(row, 1, &task->job.datasets);
    }
    bool loaded = task->job.resolved.size && !task->job.datasets.failed;
    return store_end_read(store, db, loaded ? STORE_OK : STORE_MISSING);
}

/* Nobody else touches the definition of an errand that is taken. */
static Task *begin_errand(Task *task)
{
    Job *job = &task->job;
    job->kind = JOB_ERRAND;
    bool loaded = load_definition(task) == STORE_OK;
    buffer_clear(&job->resolved);
    buffer_text(&job->resolved, task->errand->definition.data);
    if (loaded && !job->resolved.failed)
        return task;
    task_abandon(task);
    return NULL;
}

Task *task_take(Queue *queue, WorkerEntry *entry, double deadline)
{
    Task *task = calloc(1, sizeof *task);
    if (!task)
        return NULL;
    task->queue = queue;
    task->entry = entry;
    pthread_mutex_lock(&queue->mutex);
    bool picked = entry->busy = pick(task, deadline);
    task->job.attempt = ++queue->last_attempt;
    /* The run may have more shards, or others may have arrived under the same signal. */
    if (picked)
        pthread_cond_signal(&queue->work_arrived);
    entry->busy_since = steady_seconds();
    Piece piece = picked ? task->run->pieces[task->piece] : (Piece){0};
    task->job.given_up = picked && task->run->given_up ? task->run->given_up[task->piece] : 0;
    pthread_mutex_unlock(&queue->mutex);
    if (!picked) {
        free(task);
        return NULL;
    }

    Job *job = &task->job;
    memcpy(job->id, task->run->id, sizeof job->id);
    snprintf(job->owner, sizeof job->owner, "%s", run_owner(task->run));
    if (task->errand)
        return begin_errand(task);
    job->kind = !task->run->shards ? JOB_WHOLE : task->piece < task->run->shards ? JOB_SHARD : JOB_MERGE;
    job->shard = task->piece;
    task->retried = piece.strikes > 0;
    store_post(queue->store, (Write){.work = mark_running, .done = announce, .context = task});
    if (piece.strikes >= STRIKES_TO_FAIL && piece.disk_full)
        task_fail(task, "storage_full", "the outcome does not fit on the server's disk");
    else if (piece.strikes >= STRIKES_TO_FAIL)
        task_fail(task, "storage_failed",
                  "the database failed to store the outcome; the server's log says why");
    else if (load_definition(task))
        task_fail(task, "storage_failed", "the stored definition cannot be read");
    else
        return task;
    return NULL;
}

const Job *task_job(const Task *task)
{
    return &task->job;
}

bool flush_is_due(FlushClock *clock)
{
    if (steady_seconds() < clock->due)
        return false;
    clock->interval = fmin(fmax(clock->interval * FLUSH_GROWTH, FIRST_FLUSH_SECONDS), LONGEST_FLUSH_SECONDS);
    clock->due = steady_seconds() + clock->interval;
    return true;
}

/* The first failure to store what the task has made so far. */
static StoreStatus storing_status(const Task *task)
{
    StoreStatus status = task->runs ? series_writer_status(task->runs) : STORE_OK;
    return status || !task->series ? status : series_writer_status(task->series);
}

bool task_tick(Task *task)
{
    if (task->series && flush_is_due(&task->flushing)) {
        series_writer_flush(task->series);
        store_post(task->queue->store, (Write){.done = announce, .context = task});
    }
    pthread_mutex_lock(&task->queue->mutex);
    bool wanted = !task->run->dropped && !task->queue->stopping && !task->entry->recalled;
    /* An errand gives way to any other work. */
    if (task->errand && !task->queue->idle_workers && schedule_has_piece(&task->queue->schedule))
        wanted = false;
    pthread_mutex_unlock(&task->queue->mutex);
    return wanted && !storing_status(task);
}

/* With the mutex held. Progress never goes back, even when a piece has to be done again. */
static void set_share(Task *task, double share)
{
    Run *run = task->run;
    run->share_ahead += share - task->share;
    task->share = share;
    double progress = ((double)run->shards_done + run->share_ahead) / (double)(run->shards + 1);
    run->progress = fmin(fmax(progress, run->progress), 1);
    queue_announce(task->queue, task->job.id, false);
}

void task_progress(Task *task, double share)
{
    pthread_mutex_lock(&task->queue->mutex);
    set_share(task, fmin(fmax(share, 0), 1));
    pthread_mutex_unlock(&task->queue->mutex);
}

bool task_columns(Task *task, const Column *columns, size_t count)
{
    if (task->series || task->job.kind == JOB_SHARD)
        return false;
    task->series = series_writer_new(task->queue->store, task->job.owner, columns, count);
    if (!task->series)
        return false;
    task->columns = count;
    task->flushing.due = steady_seconds() + FIRST_FLUSH_SECONDS;
    store_post(task->queue->store, (Write){.work = attach_series, .context = task});
    return true;
}

bool task_rows(Task *task, const double *values, size_t value_count)
{
    if (!task->series || value_count % task->columns)
        return false;
    series_writer_append(task->series, values, value_count / task->columns);
    return true;
}

bool task_begin_run(Task *task, size_t position)
{
    task->runs_begun = position + 1;
    return task->job.kind == JOB_SHARD && position < MAX_SHARD_RUNS;
}

bool task_add_run(Task *task, const char *entry, size_t size)
{
    if (task->job.kind == JOB_SHARD)
        return false;
    if (!task->runs)
        task->runs =
            series_writer_new(task->queue->store, task->job.owner, &(Column){.name = "run", .unit = ""}, 1);
    if (task->runs)
        series_writer_add_entry(task->runs, entry, size);
    return task->runs;
}

bool task_read_part(Task *task, size_t shard, Buffer *part)
{
    Store *store = task->queue->store;
    Db *db = store_begin_read(store);
    Row *row = db_query(db, "SELECT part FROM parts WHERE experiment = ? AND shard = ?", "ii",
                        task->run->number, (int64_t)shard);
    bool found = db_next(db, row);
    if (found)
        row_append(row, 0, part);
    return !store_end_read(store, db, STORE_OK) && found && !part->failed;
}

void task_offer(Task *task, const char *const *definitions, size_t count)
{
    Run *run = task->run;
    pthread_mutex_lock(&task->queue->mutex);
    if (!run->errands)
        run->errands = calloc(1, sizeof *run->errands);
    if (run->errands)
        errands_withdraw(run->errands);
    for (size_t k = 0; run->errands && k < count; k++)
        errands_offer(run->errands, definitions[k]);
    pthread_cond_signal(&task->queue->work_arrived);
    pthread_mutex_unlock(&task->queue->mutex);
}

bool task_claim(Task *task, const char *definition, double deadline, Buffer *reply)
{
    Queue *queue = task->queue;
    pthread_mutex_lock(&queue->mutex);
    Errand *errand = task->run->errands ? errands_find(task->run->errands, definition) : NULL;
    while (errand && errand->state == ERRAND_TAKEN && steady_seconds() < deadline)
        steady_wait(&queue->errand_ended, &queue->mutex, deadline);
    bool answered = !errand || errand->state != ERRAND_TAKEN;
    if (answered)
        buffer_append(reply, &(uint64_t){queue->idle_workers + queue->errand_workers}, sizeof(uint64_t));
    if (answered && errand) {
        buffer_append(reply, errand->answer.data, errand->answer.size);
        errand_clear(errand);
    }
    pthread_mutex_unlock(&queue->mutex);
    return answered;
}

/* A full allowance is the owner's own affair: the run fails at once, and nothing is tried again or paused. */
static StoreStatus end_over_allowance(Db *db, Task *task)
{
    task->over_allowance = true;
    Ending ending = {.stage = STAGE_FAILED,
                     .progress = task->ending.progress,
                     .error = "{\"code\":\"storage_limit\",\"message\":\"" OVER_ALLOWANCE "\"}"};
    task->ended_it = experiment_end(db, task->run->number, &ending);
    return task->ended_it ? STORE_OK : STORE_MISSING;
}

static StoreStatus write_fate(Db *db, void *context)
{
    Task *task = context;
    int64_t number = task->run->number;
    task->over_allowance = false;
    if (task->part.failed || task->result.failed || task->warnings.failed || task->error.failed)
        return STORE_FAILED;
    bool has_room = store_within_allowance(task->queue->store, db, task->job.owner);
    if (task->fate == FATE_PART && !has_room)
        return end_over_allowance(db, task);
    if (task->fate == FATE_PART) {
        experiment_add_part(db, number, task->piece, &task->part);
        return STORE_OK;
    }
    if (task->job.kind != JOB_SHARD)
        experiment_set_series(db, number,
                              task->series && task->fate == FATE_END ? series_writer_id(task->series) : 0);
    if (task->fate == FATE_AGAIN)
        return STORE_OK;
    StoreStatus kept = task->series ? series_writer_keep(task->series, db) : STORE_OK;
    if (task->ending.stage == STAGE_SUCCEEDED) {
        /* A series has been held to the allowance as it grew, and so have the shards of a merge. */
        if (kept == STORE_OVER_LIMIT || (!has_room && !task->series && task->job.kind == JOB_WHOLE))
            return end_over_allowance(db, task);
        kept = kept || !task->runs ? kept : series_writer_keep(task->runs, db);
        task->ending.runs = task->runs ? series_writer_id(task->runs) : 0;
    }
    task->ended_it = experiment_end(db, number, &task->ending);
    if (!task->ended_it)
        return STORE_MISSING;
    return task->ending.stage == STAGE_SUCCEEDED ? kept : STORE_OK;
}

static void free_task(Task *task)
{
    Buffer *buffers[] = {&task->job.resolved, &task->job.datasets, &task->result,
                         &task->warnings,     &task->error,        &task->part};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        buffer_free(buffers[i]);
    free(task);
}

static void settle_fate(void *context, StoreStatus status)
{
    Task *task = context;
    Queue *queue = task->queue;
    Run *run = task->run;
    bool unstored = status && status != STORE_MISSING;
    if (task->over_allowance && !unstored) {
        task->fate = FATE_END;
        task->ending.stage = STAGE_FAILED;
    }
    bool again = unstored || task->fate == FATE_AGAIN;
    pthread_mutex_lock(&queue->mutex);
    if (unstored)
        queue->paused_until = steady_seconds() + PAUSE_SECONDS;
    if (unstored && status != STORE_LOCKED) {
        Piece *piece = &run->pieces[task->piece];
        piece->strikes += piece->strikes < STRIKES_TO_FAIL;
        piece->disk_full = status == STORE_FULL || !store_has_room(queue->store);
    }
    if (!again)
        set_share(task, 1);
    run->share_ahead -= task->share;
    queue->counts.retries += again && !run->dropped;
    queue->counts.shards += !again && task->fate == FATE_PART;
    if (!again && task->fate == FATE_END) {
        queue->counts.ended[task->ending.stage] += task->ended_it;
        schedule_drop(&queue->schedule, run);
        queue_announce(queue, task->job.id, true);
    }
    schedule_release(run, task->piece, again);
    if (again || task->fate == FATE_PART)
        pthread_cond_signal(&queue->work_arrived);
    pthread_mutex_unlock(&queue->mutex);
    free_task(task);
}

static void end_errand(Task *task, Fate fate)
{
    Queue *queue = task->queue;
    pthread_mutex_lock(&queue->mutex);
    task->entry->busy = false;
    queue->errand_workers--;
    schedule_end_errand(task->run, task->errand,
                        fate == FATE_PART && !task->part.failed ? &task->part : NULL);
    pthread_cond_broadcast(&queue->errand_ended);
    pthread_mutex_unlock(&queue->mutex);
    free_task(task);
}

static void end_task(Task *task, Fate fate)
{
    if (task->errand) {
        end_errand(task, fate);
        return;
    }
    Queue *queue = task->queue;
    SeriesWriter *series = task->series, *runs = task->runs;
    if (series && fate == FATE_END)
        series_writer_flush(series);
    task->fate = fate;
    pthread_mutex_lock(&queue->mutex);
    task->ending.progress = task->ending.stage == STAGE_SUCCEEDED ? 1 : task->run->progress;
    task->run->recalled |= task->entry->recalled && fate == FATE_AGAIN;
    task->entry->busy = task->entry->recalled = false;
    schedule_free_worker(task->run);
    pthread_mutex_unlock(&queue->mutex);
    store_post(queue->store,
               (Write){write_fate, settle_fate, task, .bytes = task->part.size + task->result.size});
    series_writer_free(series);
    series_writer_free(runs);
}

void task_fail(Task *task, const char *code, const char *message)
{
    buffer_format(&task->error, "{\"code\":\"%s\",\"message\":", code);
    json_write_text(&task->error, message);
    buffer_text(&task->error, "}");
    task->ending = (Ending){.stage = STAGE_FAILED, .error = task->error.data};
    end_task(task, FATE_END);
}

/* Counts against the piece, and returns whether it has had enough tries. */
static bool strike(Task *task, int strikes)
{
    if (task->errand)
        return false;
    pthread_mutex_lock(&task->queue->mutex);
    Piece *piece = &task->run->pieces[task->piece];
    if (piece->strikes < STRIKES_TO_FAIL && !task->queue->stopping)
        piece->strikes += strikes;
    bool out = piece->strikes >= STRIKES_TO_FAIL;
    pthread_mutex_unlock(&task->queue->mutex);
    return out;
}

void task_abandon(Task *task)
{
    StoreStatus status = storing_status(task);
    if (status == STORE_OVER_LIMIT) {
        task_fail(task, "storage_limit", OVER_ALLOWANCE);
        return;
    }
    if (status >= STORE_FULL) {
        pthread_mutex_lock(&task->queue->mutex);
        task->queue->paused_until = steady_seconds() + PAUSE_SECONDS;
        pthread_mutex_unlock(&task->queue->mutex);
    }
    if (status < STORE_FULL || !strike(task, STRIKES_FOR_FAILED_WRITE)) {
        end_task(task, FATE_AGAIN);
        return;
    }
    /* What it wrote goes too, or it would keep the disk full. */
    SeriesWriter *series = task->series;
    store_await(task->queue->store, (Write){0});
    task->series = NULL;
    if (status == STORE_FULL)
        task_fail(task, "storage_full", "the series does not fit on the server's disk");
    else
        task_fail(task, "storage_failed",
                  "the database failed to store the series; the server's log says why");
    series_writer_free(series);
}

bool task_give_up_run(Task *task, RunLoss loss)
{
    Run *run = task->run;
    if (!task->runs_begun || run_loss_at(task->job.given_up, task->runs_begun - 1))
        return false;
    pthread_mutex_lock(&task->queue->mutex);
    if (!run->given_up)
        run->given_up = calloc(run->shards + 1, sizeof *run->given_up);
    bool noted = run->given_up;
    if (noted) {
        run->given_up[task->piece] |= (uint64_t)loss << (RUN_LOSS_BITS * (task->runs_begun - 1));
        run->pieces[task->piece].strikes = 0;
    }
    pthread_mutex_unlock(&task->queue->mutex);
    if (noted)
        end_task(task, FATE_AGAIN);
    return noted;
}

static const char *copy_text(Buffer *copy, const char *text)
{
    if (text)
        buffer_text(copy, text);
    return copy->data;
}

void task_finish(Task *task, const Ending *ending)
{
    if (task->series)
        series_writer_flush(task->series);
    /* A second attempt waits to see whether its series is stored, so as not to try for ever. */
    if ((task->series || task->runs) && task->retried)
        store_await(task->queue->store, (Write){0});
    if (storing_status(task)) {
        task_abandon(task);
        return;
    }
    task->ending = *ending;
    task->ending.result = copy_text(&task->result, ending->result);
    task->ending.warnings = copy_text(&task->warnings, ending->warnings);
    task->ending.error = copy_text(&task->error, ending->error);
    end_task(task, FATE_END);
}

void task_finish_shard(Task *task, const void *part, size_t size)
{
    buffer_append(&task->part, part, size);
    end_task(task, FATE_PART);
}

void task_lose(Task *task, bool crashed, const char *how)
{
    if (!strike(task, crashed ? STRIKES_FOR_CRASH : STRIKES_FOR_KILL)) {
        end_task(task, FATE_AGAIN);
        return;
    }
    if (crashed && task_give_up_run(task, RUN_CRASHED))
        return;
    Error reason;
    error_set(&reason, STATUS_INVALID,
              "the run was given up after it had lost its worker %s; the last one %s",
              crashed ? "twice" : "several times", how);
    task_fail(task, "worker_lost", reason.message);
}
