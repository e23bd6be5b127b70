/* The workers. Each has a thread in the server that takes tasks from the queue and carries them out over the
 * worker's link, so a crash, a runaway or a memory hog costs one job and never the server. */
#pragma once

#include "server/pool/link.h"
#include "storage/queue/queue.h"

typedef struct PoolOptions {
    Store *store;
    Queue *queue;
    double job_seconds, job_bytes;
    size_t spares; /* the most spare workers at one time */
} PoolOptions;

typedef struct Pool Pool;

Pool *pool_new(const PoolOptions *options);
/* Takes over `link`, also on failure. Any thread may call it, at any time before pool_free(). */
bool pool_add(Pool *pool, Link *link);
/* Call it several times a second. While long jobs hold every worker, it starts a spare one for an account
 * that has none. That costs the long jobs some CPU time, but none of their work. A spare worker ends once it
 * is idle. */
void pool_lend(Pool *pool);
/* After queue_stop(). Unfinished jobs stay in the database for the next start. */
void pool_free(Pool *pool);
