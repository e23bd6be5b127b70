/* What task.c and task_end.c share. */
#pragma once

#include "storage/queue/queue_private.h"
#include "storage/series/series.h"

enum { STRIKES_TO_FAIL = 5, STRIKES_FOR_CRASH = 3, STRIKES_FOR_KILL = 1, STRIKES_FOR_FAILED_WRITE = 2 };

static const double PAUSE_SECONDS = 0.5;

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

/* The first failure to store what the task has made so far. */
StoreStatus task_storing_status(const Task *task);

/* With the mutex held. */
void task_set_share(Task *task, double share);
