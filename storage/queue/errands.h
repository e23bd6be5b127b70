/* Runs that a job expects to need soon, and offers to workers that have nothing else to do. A tuning does
 * that with the points that its search may ask for next.
 *
 * They live in memory only. The job does for itself whatever no errand has done, so losing one loses nothing.
 * Nothing here takes a lock. */
#pragma once

#include "engine/base/buffer.h"
#include "engine/study/callbacks.h"

typedef enum ErrandState { ERRAND_NONE, ERRAND_OFFERED, ERRAND_TAKEN, ERRAND_DONE } ErrandState;

typedef struct Errand {
    ErrandState state;
    size_t number;             /* in the order of the offers */
    Buffer definition, answer; /* texts */
} Errand;

/* Start from {0}. A finished errand stays until its place is needed, since a search may come back to it. */
typedef struct Errands {
    Errand items[2 * MOST_OFFERS];
    size_t offers;
} Errands;

/* Takes back the offers that nobody has taken. */
void errands_withdraw(Errands *errands);

/* Does nothing if the definition is there already, or if there is no room. */
void errands_offer(Errands *errands, const char *definition);

/* These return NULL if there is none. The first gives the oldest offer. */
Errand *errands_next(Errands *errands);
Errand *errands_find(Errands *errands, const char *definition);

void errand_clear(Errand *errand);

/* Accepts NULL. */
void errands_free(Errands *errands);
