/* One slot of a cluster's worker: a thread that pulls tickets and passes frames between the server and a
 * worker process of its own. Jobs thus run in the same code, under the same limits, as on the server's
 * machine. */
#pragma once

#include "server/cluster/channel.h"
#include "server/pool/link.h"

#include <stdatomic.h>

/* What a worker's relays have in common. Times are in steady_seconds(). */
typedef struct Membership {
    Broker *broker;
    _Atomic double welcome_until, last_busy;
    atomic_bool leaving;
} Membership;

typedef struct Relay {
    Membership *membership;
    Address address;
    Channel channel;
    Link *process;
    natsMsg *ticket; /* until the server has answered */
    Frame down, up;
    pthread_t thread;
    bool started;
} Relay;

/* Start from {0}. From then on the relay's channel takes packets. */
void relay_init(Relay *relay, Membership *membership, Address address);
bool relay_start(Relay *relay, const char *worker_name);
/* Once `leaving` is set. */
void relay_join(Relay *relay);
/* Once the broker is closed. */
void relay_release(Relay *relay);
