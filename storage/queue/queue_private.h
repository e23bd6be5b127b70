/* What the queue and its tasks share. Nobody waits for the store while holding the mutex. */
#pragma once

#include "storage/queue/schedule.h"
#include "storage/queue/task.h"

struct Queue {
    Store *store;
    int64_t owner_limit;

    pthread_mutex_t mutex;
    pthread_cond_t work_arrived, errand_ended;
    Schedule schedule;
    Watch *watches;
    WorkerEntry *entries;
    size_t idle_workers; /* regular ones that wait for a task */
    size_t errand_workers;
    QueueCounts counts;
    uint64_t last_attempt;
    double paused_until; /* after a failed write */
    bool stopping;
};

/* With the mutex held. */
void queue_announce(Queue *queue, const char *id, bool ended);

/* Whether every regular worker has been at its job for a while. */
bool queue_is_stuck(const Queue *queue);

#define OVER_ALLOWANCE \
    "the results do not fit in your storage allowance (--max-storage); delete some experiments"

/* Growing series are stored often at first, and later seldom enough to keep a long run's chunks large. Start
 * from {0}, which is due at once. */
typedef struct FlushClock {
    double due, interval;
} FlushClock;

/* If it is, the next time is set. */
bool flush_is_due(FlushClock *clock);
