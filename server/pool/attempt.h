/* The server's half of one job: it sends all that the worker needs, and stores what comes back. */
#pragma once

#include "server/pool/pool.h"
#include "storage/queue/task.h"

/* Returns when the task has been ended, one way or another. */
void attempt_run(const PoolOptions *options, Link *link, Task *task);
