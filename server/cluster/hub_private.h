/* What hub.c and remote_link.c share.
 *
 * There are as many links as slots, and each link stands for one. But any free slot may pull a link's ticket
 * from the work queue; that slot's own link and the one that offered the ticket then trade slots. */
#pragma once

#include "server/cluster/channel.h"
#include "server/cluster/hub.h"
#include "storage/queue/task.h"

#include <stdatomic.h>

typedef struct Slot {
    Address address;
    char name[sizeof((Link *)0)->name];
    double heard; /* its worker's last hello */
    bool left;
} Slot;

typedef enum Claim {
    CLAIM_NONE,
    CLAIM_REBUFFED, /* a slot that we do not know pulled the ticket */
    CLAIM_HELD,
    CLAIM_DROPPED, /* the slot has gone on to another job */
} Claim;

typedef struct RemoteLink {
    Link link;
    Hub *hub;
    Channel channel;

    /* Under the hub's mutex. */
    Slot slot;
    uint64_t attempt; /* 0 between jobs */
    Claim claim;
    bool seated, retired;
    struct RemoteLink *next;

    /* The pool thread's own. */
    double opened, offer_due, rest_until;
    unsigned round;
    Loss loss;
} RemoteLink;

struct Hub {
    Broker *broker;
    Queue *queue;
    Pool *pool;
    double timeout;
    _Atomic double repair_due;

    pthread_mutex_t admission; /* guards `stopped`, and is held while links are added */
    bool stopped;
    pthread_mutex_t mutex;
    RemoteLink *links;
};

/* Lists itself in the hub until it is freed. */
Link *remote_link_new(Hub *hub, const Slot *slot);
