/* The workers' side of the queue. A task is one attempt at one piece of an experiment, and belongs to the
 * thread that took it until one of the functions that end it.
 *
 * Attempts are fenced: each writes a series of its own, a piece is handed out again only after the attempt
 * before has been ended, and nothing changes an experiment that has ended. */
#pragma once

#include "engine/engine.h"
#include "storage/queue/workers.h"

/* Rigs and live controllers are never queued. */
typedef enum JobKind { JOB_WHOLE, JOB_SHARD, JOB_MERGE, JOB_RIG, JOB_ERRAND, JOB_LIVE } JobKind;

/* Why one run of a sweep's shard was given up. */
typedef enum RunLoss { RUN_NOT_LOST, RUN_CPU_LIMIT, RUN_MEMORY_LIMIT, RUN_CRASHED } RunLoss;
enum { RUN_LOSS_BITS = 2, MAX_SHARD_RUNS = 64 / RUN_LOSS_BITS };

static inline RunLoss run_loss_at(uint64_t given_up, size_t position)
{
    return position < MAX_SHARD_RUNS ? (RunLoss)(given_up >> (RUN_LOSS_BITS * position) & RUN_CRASHED)
                                     : RUN_NOT_LOST;
}

typedef struct Job {
    char id[ID_SIZE];
    char owner[OWNER_NAME_SIZE];
    JobKind kind;
    size_t shard;
    uint64_t given_up; /* a RunLoss for each run of the shard */
    uint64_t attempt;  /* never the same twice, across restarts too */
    Buffer resolved;   /* JSON */
    Buffer datasets;   /* JSON, or empty */
} Job;

typedef struct Task Task;

/* Waits until `deadline`, in steady_seconds(), for a task. */
Task *task_take(Queue *queue, WorkerEntry *entry, double deadline);
const Job *task_job(const Task *task);

/* Call at least ten times a second. False means that the work is of no more use: it was cancelled, or cannot
 * be stored, or the server is stopping. Stop the worker then, and call task_abandon(). */
bool task_tick(Task *task);

void task_progress(Task *task, double share);
/* These return false for a message that is out of place. */
bool task_columns(Task *task, const Column *columns, size_t count);
bool task_rows(Task *task, const double *values, size_t value_count);
/* A shard begins its run number `position`. */
bool task_begin_run(Task *task, size_t position);
/* A merge gives the next entry of `result.runs`. */
bool task_add_run(Task *task, const char *entry, size_t size);
bool task_read_part(Task *task, size_t shard, Buffer *part);

/* A whole run's side of errands.h. An offer replaces those that nobody has taken. */
void task_offer(Task *task, const char *const *definitions, size_t count);
/* Appends, as a uint64_t, how many workers could take an errand, and then this errand's answer if there is
 * one. While a worker is at it, this waits up to `deadline` and returns false. */
bool task_claim(Task *task, const char *definition, double deadline, Buffer *reply);

/* The ways to end a task. An errand's answer goes to task_finish_shard(); any other end only forgets it.
 * None waits for the disk, and each copies what it is given. */
void task_finish(Task *task, const Ending *ending);
void task_finish_shard(Task *task, const void *part, size_t size);
void task_fail(Task *task, const char *code, const char *message);
void task_abandon(Task *task);
/* Has the shard done again without the run that it was at. If it was at none, returns false and leaves the
 * task. */
bool task_give_up_run(Task *task, RunLoss loss);
/* The worker is gone; `how` completes "its worker ...". The piece is tried again, but fails with the second
 * crash, or the fifth time that something else ends its worker. */
void task_lose(Task *task, bool crashed, const char *how);
