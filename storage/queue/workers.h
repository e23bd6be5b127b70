/* The list of the workers that take tasks from the queue. */
#pragma once

#include "storage/queue/queue.h"

/* A worker's entry in it. Change it only through these functions. */
typedef struct WorkerEntry {
    char name[80];
    const char *transport;
    long pid;
    bool busy;
    struct WorkerEntry *next;
} WorkerEntry;

void queue_join(Queue *queue, WorkerEntry *entry, const char *name, const char *transport);
void queue_set_pid(Queue *queue, WorkerEntry *entry, long pid);
/* For two links that have traded workers: the names change entries, and keep their places in the list. */
void queue_trade_entries(Queue *queue, WorkerEntry *one, WorkerEntry *other);
void queue_leave(Queue *queue, WorkerEntry *entry);
