/* The way to one worker, wherever it runs. A transport embeds a Link as the first member of its own struct
 * and gives it to pool_add(). One thread makes all the calls. */
#pragma once

#include "server/worker/wire.h"

typedef enum LossKind {
    LOSS_KILLED,  /* by something other than its job */
    LOSS_CRASHED, /* probably by its job */
    LOSS_CPU_LIMIT,
    LOSS_MEMORY_LIMIT,
    LOSS_WITHDRAWN, /* it left or was cut off, which is not held against the job */
} LossKind;

typedef struct Loss {
    LossKind kind;
    char how[96]; /* completes "the worker ..." */
} Loss;

typedef enum Readiness { LINK_READY, LINK_NOT_YET, LINK_GONE } Readiness;

typedef struct Link Link;

typedef struct LinkMethods {
    const char *transport;
    /* Before each job, and every second without one. It may start the worker. LINK_GONE ends the link. */
    Readiness (*prepare)(Link *link);
    bool (*send)(Link *link, FrameHeader header, const void *payload);
    Arrival (*receive)(Link *link, Frame *frame, int timeout_ms);
    /* Makes sure that the worker is no longer at its job, and says what became of it. */
    Loss (*stop)(Link *link);
    void (*free)(Link *link);
} LinkMethods;

struct Link {
    const LinkMethods *methods;
    char name[80];
    long pid;                  /* 0 if there is no process */
    struct WorkerEntry *entry; /* set by pool_add() */
};

/* A `looplab worker` process on this machine, started when needed and again after it has ended. It dies with
 * the thread that calls `prepare`. */
Link *process_link_new(const char *name);
