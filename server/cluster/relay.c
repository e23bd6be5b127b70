#include "server/cluster/relay.h"

#include "server/base/log.h"
#include "server/cluster/tickets.h"
#include "storage/db/moment.h"

#include <inttypes.h>
#include <unistd.h>

enum { TICK_MS = 25, WAIT_MICROSECONDS = 50000 };

/* The two ends take turns to speak (wire.h). */
typedef enum Phase { PHASE_SERVER, PHASE_PROCESS, PHASE_DONE, PHASE_PROCESS_LOST, PHASE_STOPPED } Phase;

static bool is_welcome(const Membership *membership)
{
    return !membership->leaving && steady_seconds() < membership->welcome_until;
}

static void settle_ticket(Relay *relay, bool answered)
{
    if (relay->ticket)
        (answered ? natsMsg_Ack : natsMsg_Nak)(relay->ticket, NULL);
    natsMsg_Destroy(relay->ticket);
    relay->ticket = NULL;
}

static bool tend(void *context)
{
    Relay *relay = context;
    relay->membership->last_busy = steady_seconds();
    if (relay->ticket && channel_answered(&relay->channel))
        settle_ticket(relay, true);
    return is_welcome(relay->membership);
}

static Phase pass_down(Relay *relay)
{
    Frame *frame = &relay->down;
    Arrival arrival = channel_receive(&relay->channel, frame, TICK_MS);
    if (arrival != ARRIVAL_FRAME)
        return arrival == ARRIVAL_CLOSED ? PHASE_STOPPED : PHASE_SERVER;
    if (!relay->process->methods->send(relay->process, frame->header, frame->payload.data))
        return PHASE_PROCESS_LOST;
    return frame->header.type == FRAME_JOB || frame->header.type == FRAME_PART ? PHASE_PROCESS : PHASE_SERVER;
}

/* Frames that follow one another within a tick share a packet. */
static Phase pass_up(Relay *relay)
{
    Frame *frame = &relay->up;
    for (double flush_at = steady_seconds() + 1e-3 * TICK_MS; steady_seconds() < flush_at;) {
        Arrival arrival = relay->process->methods->receive(relay->process, frame, TICK_MS);
        if (arrival == ARRIVAL_CLOSED)
            return PHASE_PROCESS_LOST;
        if (arrival == ARRIVAL_NONE_YET)
            break;
        if (!channel_send(&relay->channel, frame->header, frame->payload.data))
            return PHASE_STOPPED;
        if (frame->header.type == FRAME_OFFER)
            break;
        if (frame->header.type == FRAME_WANT_PART)
            return PHASE_SERVER;
        if (frame->header.type == FRAME_PART || frame->header.type == FRAME_OUTCOME)
            return PHASE_DONE;
    }
    return channel_flush(&relay->channel) ? PHASE_PROCESS : PHASE_STOPPED;
}

static void run_attempt(Relay *relay, uint64_t attempt)
{
    Channel *channel = &relay->channel;
    double started = steady_seconds();
    channel_open(channel, attempt);
    channel_accept_ticket(channel, relay->ticket);
    channel_connect(channel, relay->address);
    Phase phase = PHASE_SERVER;
    while (phase == PHASE_SERVER || phase == PHASE_PROCESS)
        phase = phase == PHASE_SERVER ? pass_down(relay) : pass_up(relay);

    Loss loss = phase == PHASE_DONE ? (Loss){0} : relay->process->methods->stop(relay->process);
    /* The signal that stops a worker may well reach its processes too. */
    if (phase == PHASE_PROCESS_LOST && !relay->membership->leaving)
        channel_send(channel, (FrameHeader){FRAME_LOSS, sizeof loss, attempt}, &loss);
    /* The server hangs up when it has everything; until then, packets may need sending again. */
    while (phase != PHASE_STOPPED && channel_receive(channel, &relay->down, TICK_MS) != ARRIVAL_CLOSED)
        continue;
    settle_ticket(relay, channel_answered(channel));
    channel_close(channel);
    log_event(LOG_JOBS, "detail", phase == PHASE_PROCESS_LOST ? loss.how : NULL,
              "job attempt=%" PRIu64 " worker=%s outcome=%s ms=%.1f", attempt, relay->process->name,
              phase == PHASE_DONE      ? "done"
              : phase == PHASE_STOPPED ? "stopped"
                                       : "lost",
              1e3 * (steady_seconds() - started));
    buffer_free(&relay->down.payload);
    buffer_free(&relay->up.payload);
    relay->down.received = relay->up.received = 0;
}

static bool is_ready(Relay *relay)
{
    return relay->process->methods->prepare(relay->process) == LINK_READY && is_welcome(relay->membership);
}

static void *work(void *context)
{
    Relay *relay = context;
    natsSubscription *reader = NULL;
    while (!relay->membership->leaving) {
        if (!is_ready(relay)) {
            usleep(WAIT_MICROSECONDS);
            continue;
        }
        Packet packet;
        if (!(relay->ticket = tickets_take(relay->membership->broker, &reader)))
            continue;
        if (!packet_read(relay->ticket, &packet))
            settle_ticket(relay, true);
        else if (!is_ready(relay))
            settle_ticket(relay, false);
        else
            run_attempt(relay, packet.attempt);
    }
    natsSubscription_Destroy(reader);
    relay->process->methods->free(relay->process);
    return NULL;
}

void relay_init(Relay *relay, Membership *membership, Address address)
{
    relay->membership = membership;
    relay->address = address;
    channel_init(&relay->channel, membership->broker, SIDE_WORKER, tend, relay);
}

bool relay_start(Relay *relay, const char *worker_name)
{
    char name[sizeof relay->process->name];
    snprintf(name, sizeof name, "%s/%d", worker_name, (int)relay->address.slot + 1);
    if (!(relay->process = process_link_new(name)))
        return false;
    relay->started = pthread_create(&relay->thread, NULL, work, relay) == 0;
    if (!relay->started)
        relay->process->methods->free(relay->process);
    return relay->started;
}

void relay_join(Relay *relay)
{
    if (relay->started)
        pthread_join(relay->thread, NULL);
}

void relay_release(Relay *relay)
{
    channel_release(&relay->channel);
}
