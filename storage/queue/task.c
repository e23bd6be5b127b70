/* Taking a task, and storing what it makes. Its writes are not waited for, and need no fsync: should they be
 * lost, the piece runs again and gives the same bits. */
#include "storage/queue/task_private.h"

#include "storage/db/moment.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const double SPARE_LOOK_SECONDS = 0.01;

static const double FIRST_FLUSH_SECONDS = 0.1, LONGEST_FLUSH_SECONDS = 2, FLUSH_GROWTH = 1.03;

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

StoreStatus task_storing_status(const Task *task)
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
    return wanted && !task_storing_status(task);
}

/* Progress never goes back, even when a piece has to be done again. */
void task_set_share(Task *task, double share)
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
    task_set_share(task, fmin(fmax(share, 0), 1));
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
