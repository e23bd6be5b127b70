/* The durable queue. The database is the record, and the schedule in memory follows it: it changes only after
 * a commit, and is rebuilt at start-up, when whatever was running is queued again. Workers draw from it
 * through task.h. Any thread may call any function here. */
#pragma once

#include "storage/records/experiments.h"

#include <jansson.h>
#include <pthread.h>

typedef struct Queue Queue;

/* An owner may have `owner_limit` unfinished experiments. */
Queue *queue_open(Store *store, int64_t owner_limit, Error *error);
/* Ends every wait, now and later, and hands out no more tasks. */
void queue_stop(Queue *queue);
bool queue_stopping(Queue *queue);
/* Once no thread uses it, and every task has been ended. */
void queue_close(Queue *queue);

typedef struct Receipt {
    char id[ID_SIZE];
    bool repeated;       /* the idempotency key was known, and `id` is the first experiment's */
    int64_t queue_limit; /* set if it is the cause of STORE_OVER_LIMIT; the other cause is storage */
} Receipt;

/* Each returns once the change is on disk. */
StoreStatus queue_submit(Queue *queue, const Submission *submission, Receipt *receipt);

/* One of several experiments to cancel or delete together. Those whose status is set already are passed over.
 */
typedef struct Removal {
    Standing standing;
    StoreStatus status; /* STORE_CONFLICT if it had ended before the cancel; STORE_MISSING if it was gone */
} Removal;

StoreStatus queue_cancel_all(Queue *queue, Removal *removals, size_t count);
StoreStatus queue_delete_all(Queue *queue, Removal *removals, size_t count);
StoreStatus queue_cancel(Queue *queue, const Standing *standing);
StoreStatus queue_delete(Queue *queue, const Standing *standing);
/* Cancels all that `owner` has queued or running. */
StoreStatus queue_cancel_owner(Queue *queue, const char *owner);

/* What changes too often to be stored. */
typedef struct Live {
    double progress;
    size_t position; /* 0 unless it is queued */
} Live;

Live queue_live(Queue *queue, const Standing *standing);

/* Waits for news of one experiment. Begin before reading the record, so that no change is missed. */
typedef struct Watch {
    const char *id;
    bool end_only, news;
    pthread_cond_t signal;
    struct Watch *next, **link;
} Watch;

void queue_watch(Queue *queue, Watch *watch, const char *id, bool end_only);
/* Returns whether there was news before `deadline`, in steady_seconds(). With 0 it only looks. */
bool queue_await(Queue *queue, Watch *watch, double deadline);
void queue_unwatch(Queue *queue, Watch *watch);

typedef struct QueueCounts {
    size_t queued, running, workers, busy_workers;
    uint64_t ended[STAGE_COUNT], shards, retries; /* since the start */
} QueueCounts;

QueueCounts queue_counts(Queue *queue);
/* [{"name", "transport", "pid", "busy"}]. A new reference. */
json_t *queue_workers(Queue *queue);
