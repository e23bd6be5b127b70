#include "storage/queue/workers.h"

#include "storage/queue/queue_private.h"

#include <stdio.h>
#include <string.h>

void queue_join(Queue *queue, WorkerEntry *entry, const char *name, const char *transport)
{
    *entry = (WorkerEntry){.transport = transport};
    snprintf(entry->name, sizeof entry->name, "%s", name);
    pthread_mutex_lock(&queue->mutex);
    WorkerEntry **end = &queue->entries;
    while (*end)
        end = &(*end)->next;
    *end = entry;
    pthread_mutex_unlock(&queue->mutex);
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
