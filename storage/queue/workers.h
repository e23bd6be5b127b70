/* The list of the workers that take tasks from the queue. */
#pragma once

#include "storage/queue/queue.h"

/* A worker's entry in it. Change it only through these functions. */
typedef struct Seat {
    char name[80];
    const char *transport;
    long pid;
    bool busy;
    struct Seat *next;
} Seat;

void queue_join(Queue *queue, Seat *seat, const char *name, const char *transport);
void queue_set_pid(Queue *queue, Seat *seat, long pid);
/* For two links that have traded workers: the names change seats, and keep their places in the list. */
void queue_trade_seats(Queue *queue, Seat *one, Seat *other);
void queue_leave(Queue *queue, Seat *seat);
