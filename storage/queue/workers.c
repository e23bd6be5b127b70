#include "storage/queue/workers.h"

#include "storage/db/moment.h"
#include "storage/queue/queue_private.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* No regular worker has come free for this long. */
static const double STUCK_SECONDS = 0.4;
/* What a job may have of a spare worker, however many others wait. */
static const double LEAST_LOAN_SECONDS = 1;

static void join(Queue *queue, WorkerEntry *entry, const char *name)
{
    snprintf(entry->name, sizeof entry->name, "%s", name);
    pthread_mutex_lock(&queue->mutex);
    WorkerEntry **end = &queue->entries;
    while (*end)
        end = &(*end)->next;
    *end = entry;
    pthread_mutex_unlock(&queue->mutex);
}

void queue_join(Queue *queue, WorkerEntry *entry, const char *name, const char *transport)
{
    *entry = (WorkerEntry){.transport = transport};
    join(queue, entry, name);
}

void queue_join_as_spare(Queue *queue, WorkerEntry *entry, const char *name, const char *transport)
{
    *entry = (WorkerEntry){.transport = transport, .spare = true};
    join(queue, entry, name);
}

void queue_set_pid(Queue *queue, WorkerEntry *entry, long pid)
{
    pthread_mutex_lock(&queue->mutex);
    entry->pid = pid;
    pthread_mutex_unlock(&queue->mutex);
}

void queue_trade_entries(Queue *queue, WorkerEntry *one, WorkerEntry *other)
{
    WorkerEntry **to_one = NULL, **to_other = NULL;
    pthread_mutex_lock(&queue->mutex);
    for (WorkerEntry **link = &queue->entries; *link; link = &(*link)->next) {
        to_one = *link == one ? link : to_one;
        to_other = *link == other ? link : to_other;
    }
    if (to_one && to_other) {
        *to_one = other;
        *to_other = one;
        WorkerEntry was = *one;
        one->next = other->next;
        other->next = was.next;
        memcpy(one->name, other->name, sizeof was.name);
        memcpy(other->name, was.name, sizeof was.name);
    }
    pthread_mutex_unlock(&queue->mutex);
}

void queue_leave(Queue *queue, WorkerEntry *entry)
{
    pthread_mutex_lock(&queue->mutex);
    WorkerEntry **link = &queue->entries;
    while (*link != entry)
        link = &(*link)->next;
    *link = entry->next;
    pthread_mutex_unlock(&queue->mutex);
}

bool queue_is_stuck(const Queue *queue)
{
    double latest = 0;
    for (const WorkerEntry *entry = queue->entries; entry; entry = entry->next)
        if (!entry->spare && entry->busy)
            latest = fmax(latest, entry->busy_since);
    return latest && !queue->idle_workers && steady_seconds() > latest + STUCK_SECONDS;
}

bool queue_needs_spare(Queue *queue, size_t most)
{
    pthread_mutex_lock(&queue->mutex);
    bool needed = !queue->paused_until && queue_is_stuck(queue) && schedule_wants_spare(&queue->schedule);
    double earliest = steady_seconds() - LEAST_LOAN_SECONDS;
    WorkerEntry *youngest = NULL;
    size_t count = 0;
    for (WorkerEntry *entry = queue->entries; entry; entry = entry->next) {
        if (!entry->spare)
            continue;
        count++;
        needed &= entry->busy && !entry->recalled;
        if (!youngest || entry->busy_since > youngest->busy_since)
            youngest = entry;
    }
    if (needed && count >= most && youngest && youngest->busy_since < earliest)
        youngest->recalled = true;
    pthread_mutex_unlock(&queue->mutex);
    return needed && count < most;
}
