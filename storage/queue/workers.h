/* The list of the workers that take tasks from the queue. */
#pragma once

#include "storage/queue/queue.h"

/* A worker's entry in it. Change it only through these functions. */
typedef struct WorkerEntry {
    char name[80];
    const char *transport;
    long pid;
    bool busy;
    bool spare;
    bool recalled; /* it is to give up its task */
    double busy_since;
    struct WorkerEntry *next;
} WorkerEntry;

void queue_join(Queue *queue, WorkerEntry *entry, const char *name, const char *transport);
/* A spare worker gets tasks only while long jobs hold all the regular ones. */
void queue_join_as_spare(Queue *queue, WorkerEntry *entry, const char *name, const char *transport);
void queue_set_pid(Queue *queue, WorkerEntry *entry, long pid);
/* For two links that have traded workers: the names change entries, and keep their places in the list. */
void queue_trade_entries(Queue *queue, WorkerEntry *one, WorkerEntry *other);
void queue_leave(Queue *queue, WorkerEntry *entry);

/* Call several times a second. Returns whether to start a spare worker for an owner who is kept waiting. If
 * there are `most` already, the one whose job has the least to lose is told to give it up instead. */
bool queue_needs_spare(Queue *queue, size_t most);
