#include "storage/queue/workers.h"

#include "storage/queue/queue_private.h"

#include <stdio.h>
#include <string.h>

void queue_join(Queue *queue, Seat *seat, const char *name, const char *transport)
{
    *seat = (Seat){.transport = transport};
    snprintf(seat->name, sizeof seat->name, "%s", name);
    pthread_mutex_lock(&queue->mutex);
    Seat **end = &queue->seats;
    while (*end)
        end = &(*end)->next;
    *end = seat;
    pthread_mutex_unlock(&queue->mutex);
}

void queue_set_pid(Queue *queue, Seat *seat, long pid)
{
    pthread_mutex_lock(&queue->mutex);
    seat->pid = pid;
    pthread_mutex_unlock(&queue->mutex);
}

void queue_trade_seats(Queue *queue, Seat *one, Seat *other)
{
    Seat **to_one = NULL, **to_other = NULL;
    pthread_mutex_lock(&queue->mutex);
    for (Seat **link = &queue->seats; *link; link = &(*link)->next) {
        to_one = *link == one ? link : to_one;
        to_other = *link == other ? link : to_other;
    }
    if (to_one && to_other) {
        *to_one = other;
        *to_other = one;
        Seat was = *one;
        one->next = other->next;
        other->next = was.next;
        memcpy(one->name, other->name, sizeof was.name);
        memcpy(other->name, was.name, sizeof was.name);
    }
    pthread_mutex_unlock(&queue->mutex);
}

void queue_leave(Queue *queue, Seat *seat)
{
    pthread_mutex_lock(&queue->mutex);
    Seat **link = &queue->seats;
    while (*link != seat)
        link = &(*link)->next;
    *link = seat->next;
    pthread_mutex_unlock(&queue->mutex);
}
