#include "server/cluster/hub_private.h"

#include "server/base/log.h"
#include "server/cluster/hello.h"
#include "server/cluster/tickets.h"
#include "storage/db/moment.h"

#include <inttypes.h>
#include <stdlib.h>

/* Notes a hello in the worker's slots, and marks in `known` those that have a link. Returns how many have. */
static int note_hello(Hub *hub, const Hello *hello, bool *known)
{
    int count = 0;
    double now = steady_seconds();
    pthread_mutex_lock(&hub->mutex);
    for (RemoteLink *remote = hub->links; remote; remote = remote->next) {
        Slot *slot = &remote->slot;
        if (remote->retired || slot->address.worker != hello->worker)
            continue;
        slot->heard = now;
        slot->left |= hello->leaving;
        known[slot->address.slot] = true;
        count++;
    }
    pthread_mutex_unlock(&hub->mutex);
    return count;
}

static void admit(Hub *hub, const Hello *hello)
{
    bool known[MOST_WORKER_SLOTS] = {0};
    int count = note_hello(hub, hello, known);
    if (hello->leaving || !count)
        log_event(LOG_JOBS, NULL, NULL, "worker name=%s event=%s slots=%d", hello->name,
                  hello->leaving ? "left" : "joined", hello->slots);
    pthread_mutex_lock(&hub->admission);
    for (int i = 0; !hub->stopped && !hello->leaving && i < hello->slots; i++) {
        if (known[i])
            continue;
        Slot slot = {{hello->worker, (uint64_t)i}, .heard = steady_seconds()};
        snprintf(slot.name, sizeof slot.name, "%s/%d", hello->name, i + 1);
        if (!pool_add(hub->pool, remote_link_new(hub, &slot))) {
            log_event(LOG_ERRORS, NULL, NULL, "worker name=%s event=cannot_start", slot.name);
            break;
        }
    }
    pthread_mutex_unlock(&hub->admission);
}

static void on_hello(natsConnection *connection, natsSubscription *listener, natsMsg *message, void *context)
{
    (void)connection;
    (void)listener;
    Hub *hub = context;
    Hello hello;
    Error refusal;
    Reception reception = hello_read(message, &hello, &refusal);
    if (reception == RECEPTION_WELCOME)
        admit(hub, &hello);
    if (reception == RECEPTION_REFUSAL)
        log_event(LOG_ERRORS, "message", refusal.message, "worker name=%s event=turned_away", hello.name);
    hello_answer(hub->broker, message, hub->timeout, reception == RECEPTION_REFUSAL ? &refusal : NULL);
    natsMsg_Destroy(message);
}

/* With the mutex held. The first slot to answer a ticket has the attempt, and no other is ever heard. */
static void grant(Hub *hub, RemoteLink *offerer, Address address)
{
    RemoteLink *holder = hub->links;
    while (holder && (holder->retired || !same_address(holder->slot.address, address)))
        holder = holder->next;
    if (!holder || !holder->seated || holder->slot.left) {
        offerer->claim = CLAIM_REBUFFED;
        return;
    }
    if (holder != offerer) {
        Slot slot = holder->slot;
        holder->slot = offerer->slot;
        offerer->slot = slot;
        queue_trade_entries(hub->queue, holder->link.entry, offerer->link.entry);
        if (holder->claim == CLAIM_HELD)
            holder->claim = CLAIM_DROPPED;
    }
    offerer->claim = CLAIM_HELD;
    channel_connect(&offerer->channel, address);
}

static bool deliver(Hub *hub, const Packet *packet, const natsMsg *message)
{
    pthread_mutex_lock(&hub->mutex);
    RemoteLink *remote = hub->links;
    while (remote && remote->attempt != packet->attempt)
        remote = remote->next;
    if (remote && remote->claim < CLAIM_HELD && packet->kind != PACKET_HANG_UP)
        grant(hub, remote, packet->address);
    bool delivered = remote && channel_accept(&remote->channel, message);
    pthread_mutex_unlock(&hub->mutex);
    return delivered;
}

static void on_packet(natsConnection *connection, natsSubscription *listener, natsMsg *message, void *context)
{
    (void)connection;
    (void)listener;
    Hub *hub = context;
    Packet packet;
    if (packet_read(message, &packet) && !deliver(hub, &packet, message) && packet.kind != PACKET_HANG_UP)
        packet_hang_up(hub->broker, SIDE_SERVER, packet.attempt, packet.address);
    natsMsg_Destroy(message);
}

static bool start(Hub *hub, const Config *config, Error *error)
{
    if (!(hub->broker = broker_open(config, error)) || tickets_prepare(hub->broker, error))
        return false;
    if (hello_finds_server(hub->broker))
        return !error_set(error, STATUS_INVALID,
                          "the cluster '%s' on the broker at %s has a server already; give this one and its "
                          "workers another --cluster NAME",
                          config->cluster, broker_address(hub->broker));
    return broker_listen(hub->broker, TOPIC_SERVER, on_packet, hub, error) &&
           broker_listen(hub->broker, TOPIC_HELLO, on_hello, hub, error);
}

Hub *hub_open(const Config *config, Queue *queue, Pool *pool, Error *error)
{
    Hub *hub = calloc(1, sizeof *hub);
    if (!hub) {
        error_set(error, STATUS_NO_MEMORY, "out of memory");
        return NULL;
    }
    hub->queue = queue;
    hub->pool = pool;
    hub->timeout = config->worker_timeout;
    pthread_mutex_init(&hub->admission, NULL);
    pthread_mutex_init(&hub->mutex, NULL);
    if (start(hub, config, error))
        return hub;
    hub_free(hub);
    return NULL;
}

void hub_stop(Hub *hub)
{
    if (!hub)
        return;
    pthread_mutex_lock(&hub->admission);
    hub->stopped = true;
    pthread_mutex_unlock(&hub->admission);
}

void hub_free(Hub *hub)
{
    if (hub)
        broker_close(hub->broker);
    free(hub);
}
