/* A link to a slot of a cluster's worker: it offers each job in the work queue, and talks to whoever takes
 * it. */
#include "server/cluster/hub_private.h"

#include "server/base/log.h"
#include "server/cluster/tickets.h"
#include "storage/db/moment.h"

#include <stdlib.h>
#include <string.h>

/* A worker that has missed three hellos keeps its job until the timeout, but is given no other. */
static const double DOUBT_SECONDS = 1.75;
static const double OFFER_AGAIN_SECONDS = 1, RETRY_SECONDS = 0.1;

static bool give_up(RemoteLink *remote, LossKind kind, const char *how)
{
    remote->loss.kind = kind;
    snprintf(remote->loss.how, sizeof remote->loss.how, "%s", how);
    return false;
}

/* A restarted broker has forgotten the stream. One link a second sees to it. */
static void repair_queue(Hub *hub, double now)
{
    double due = hub->repair_due;
    Error error;
    if (now >= due && atomic_compare_exchange_strong(&hub->repair_due, &due, now + OFFER_AGAIN_SECONDS) &&
        tickets_prepare(hub->broker, &error))
        log_error(error.message);
}

/* While no slot has answered. A job that cannot be placed goes back to the queue, for the local workers. */
static bool keep_offering(RemoteLink *remote, const Slot *slot, double now)
{
    Hub *hub = remote->hub;
    if (!broker_connected(hub->broker) || slot->left || now - slot->heard > DOUBT_SECONDS)
        return give_up(remote, LOSS_WITHDRAWN, "is out of reach");
    if (now - remote->opened > hub->timeout + DOUBT_SECONDS) {
        remote->rest_until = now + hub->timeout;
        return give_up(remote, LOSS_WITHDRAWN, "did not take the job");
    }
    if (now < remote->offer_due)
        return true;
    if (remote->offer_due)
        repair_queue(hub, now);
    bool offered =
        tickets_offer(hub->broker, remote->attempt, remote->round, channel_ticket(&remote->channel));
    remote->offer_due = now + (offered ? OFFER_AGAIN_SECONDS : RETRY_SECONDS);
    return true;
}

static bool tend(void *context)
{
    RemoteLink *remote = context;
    Hub *hub = remote->hub;
    pthread_mutex_lock(&hub->mutex);
    Slot slot = remote->slot;
    Claim claim = remote->claim;
    if (claim == CLAIM_REBUFFED)
        remote->claim = CLAIM_NONE;
    pthread_mutex_unlock(&hub->mutex);

    double now = steady_seconds();
    if (claim == CLAIM_REBUFFED) {
        remote->round++;
        remote->offer_due = now + RETRY_SECONDS;
    }
    if (claim == CLAIM_DROPPED)
        return false;
    memcpy(remote->link.name, slot.name, sizeof slot.name);
    if (queue_stopping(hub->queue))
        return false;
    if (claim != CLAIM_HELD)
        return keep_offering(remote, &slot, now);
    if (slot.left)
        return give_up(remote, LOSS_WITHDRAWN, "left the cluster");
    if (channel_silence(&remote->channel) <= hub->timeout)
        return true;
    return broker_connected(hub->broker) ? give_up(remote, LOSS_KILLED, "fell silent")
                                         : give_up(remote, LOSS_WITHDRAWN, "is out of reach");
}

static void set_attempt(RemoteLink *remote, uint64_t attempt)
{
    pthread_mutex_lock(&remote->hub->mutex);
    remote->attempt = attempt;
    remote->claim = CLAIM_NONE;
    pthread_mutex_unlock(&remote->hub->mutex);
}

/* A slot that misses our hanging up is told again with its next packet. */
static Loss stop(Link *link)
{
    RemoteLink *remote = (RemoteLink *)link;
    if (remote->attempt) {
        set_attempt(remote, 0);
        channel_close(&remote->channel);
    }
    return remote->loss;
}

static Readiness prepare(Link *link)
{
    RemoteLink *remote = (RemoteLink *)link;
    Hub *hub = remote->hub;
    stop(link);
    double now = steady_seconds();
    pthread_mutex_lock(&hub->mutex);
    Slot slot = remote->slot;
    remote->seated = true;
    bool gone = remote->retired |= slot.left || now - slot.heard > hub->timeout;
    pthread_mutex_unlock(&hub->mutex);
    if (gone && !slot.left)
        log_event(LOG_ERRORS, "how", "fell silent", "worker name=%s event=lost", slot.name);
    if (gone)
        return LINK_GONE;
    bool reachable = broker_connected(hub->broker) && now - slot.heard <= DOUBT_SECONDS;
    return reachable && now >= remote->rest_until ? LINK_READY : LINK_NOT_YET;
}

static bool send_frame(Link *link, FrameHeader header, const void *payload)
{
    RemoteLink *remote = (RemoteLink *)link;
    if (!remote->attempt) {
        remote->opened = steady_seconds();
        remote->offer_due = 0;
        remote->round = 0;
        remote->loss = (Loss){LOSS_WITHDRAWN, "gave the job back"};
        channel_open(&remote->channel, header.attempt);
        set_attempt(remote, header.attempt);
    }
    return channel_send(&remote->channel, header, payload);
}

static Arrival receive_frame(Link *link, Frame *frame, int timeout_ms)
{
    RemoteLink *remote = (RemoteLink *)link;
    Arrival arrival = channel_receive(&remote->channel, frame, timeout_ms);
    if (arrival != ARRIVAL_FRAME || frame->header.type != FRAME_LOSS || frame->payload.size != sizeof(Loss))
        return arrival;
    memcpy(&remote->loss, frame->payload.data, sizeof(Loss));
    remote->loss.how[sizeof remote->loss.how - 1] = 0;
    return ARRIVAL_CLOSED;
}

static void free_link(Link *link)
{
    RemoteLink *remote = (RemoteLink *)link;
    stop(link);
    pthread_mutex_lock(&remote->hub->mutex);
    RemoteLink **place = &remote->hub->links;
    while (*place != remote)
        place = &(*place)->next;
    *place = remote->next;
    pthread_mutex_unlock(&remote->hub->mutex);
    channel_release(&remote->channel);
    free(remote);
}

Link *remote_link_new(Hub *hub, const Slot *slot)
{
    static const LinkMethods methods = {"nats", prepare, send_frame, receive_frame, stop, free_link};
    RemoteLink *remote = calloc(1, sizeof *remote);
    if (!remote)
        return NULL;
    remote->link.methods = &methods;
    memcpy(remote->link.name, slot->name, sizeof slot->name);
    remote->hub = hub;
    remote->slot = *slot;
    remote->loss.kind = LOSS_WITHDRAWN;
    channel_init(&remote->channel, hub->broker, SIDE_SERVER, tend, remote);
    pthread_mutex_lock(&hub->mutex);
    remote->next = hub->links;
    hub->links = remote;
    pthread_mutex_unlock(&hub->mutex);
    return &remote->link;
}
