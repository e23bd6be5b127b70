#include "server/cluster/channel.h"

#include "storage/db/moment.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

enum { WINDOW_BYTES = 1 << 20, KEPT_BYTES = 64 << 10 };

static const double BEAT_SECONDS = 0.5, TICK_SECONDS = 0.025;

static size_t least(size_t one, size_t other)
{
    return one < other ? one : other;
}

static void drop_front(Buffer *buffer, size_t count)
{
    size_t rest = buffer->size - count;
    if (!count)
        return;
    memmove(buffer->data, buffer->data + count, rest);
    buffer->size = rest;
    buffer->data[rest] = 0;
}

bool same_address(Address one, Address other)
{
    return one.worker == other.worker && one.slot == other.slot;
}

const char *worker_topic(uint64_t worker, char topic[SUBJECT_SIZE])
{
    snprintf(topic, SUBJECT_SIZE, "worker.%" PRIx64, worker);
    return topic;
}

bool packet_read(const natsMsg *message, Packet *packet)
{
    if ((size_t)natsMsg_GetDataLength(message) < sizeof *packet)
        return false;
    memcpy(packet, natsMsg_GetData(message), sizeof *packet);
    return packet->attempt && packet->kind >= PACKET_DATA && packet->kind <= PACKET_HANG_UP;
}

static void publish(Broker *broker, ChannelSide side, Address address, const void *bytes, size_t size)
{
    char topic[SUBJECT_SIZE];
    broker_publish(broker, side == SIDE_WORKER ? TOPIC_SERVER : worker_topic(address.worker, topic), bytes,
                   size);
}

void packet_hang_up(Broker *broker, ChannelSide side, uint64_t attempt, Address address)
{
    Packet packet = {.kind = PACKET_HANG_UP, .attempt = attempt, .address = address};
    publish(broker, side, address, &packet, sizeof packet);
}

void channel_init(Channel *channel, Broker *broker, ChannelSide side, Tend *tend, void *context)
{
    *channel = (Channel){.broker = broker, .side = side, .tend = tend, .context = context};
    pthread_mutex_init(&channel->mutex, NULL);
    steady_condition_init(&channel->signal);
}

void channel_release(Channel *channel)
{
    buffer_free(&channel->inbox);
    buffer_free(&channel->outbox);
    buffer_free(&channel->packet);
    pthread_cond_destroy(&channel->signal);
    pthread_mutex_destroy(&channel->mutex);
}

void channel_open(Channel *channel, uint64_t attempt)
{
    pthread_mutex_lock(&channel->mutex);
    channel->attempt = attempt;
    channel->answered = channel->hung_up = channel->news = channel->gap = channel->rewind = false;
    channel->inbox_read = channel->received = channel->peer_taken = 0;
    pthread_mutex_unlock(&channel->mutex);
    channel->outbox_start = channel->sent = channel->taken = channel->taken_told = 0;
    /* A short job is over before the first beat, and then costs one packet each way. */
    channel->beat_due = steady_seconds() + TICK_SECONDS;
}

void channel_connect(Channel *channel, Address address)
{
    pthread_mutex_lock(&channel->mutex);
    channel->address = address;
    channel->connected = true;
    channel->heard = steady_seconds();
    pthread_mutex_unlock(&channel->mutex);
}

void channel_close(Channel *channel)
{
    pthread_mutex_lock(&channel->mutex);
    uint64_t attempt = channel->connected && !channel->hung_up ? channel->attempt : 0;
    channel->attempt = 0;
    channel->connected = false;
    pthread_mutex_unlock(&channel->mutex);
    if (attempt)
        packet_hang_up(channel->broker, channel->side, attempt, channel->address);
    Buffer *buffers[] = {&channel->inbox, &channel->outbox, &channel->packet};
    for (size_t i = 0; i < COUNT_OF(buffers); i++)
        (buffers[i]->capacity > KEPT_BYTES || buffers[i]->failed ? buffer_free : buffer_clear)(buffers[i]);
}

/* With the mutex held. What is not kept shows as a gap with the next packet. */
static void keep_bytes(Channel *channel, const natsMsg *message, uint64_t offset)
{
    size_t size = (size_t)natsMsg_GetDataLength(message) - sizeof(Packet);
    channel->gap = offset > channel->received;
    size_t known = channel->received - offset;
    if (channel->gap || known >= size || channel->inbox.size - channel->inbox_read > WINDOW_BYTES)
        return;
    if (channel->inbox_read == channel->inbox.size || channel->inbox_read >= WINDOW_BYTES) {
        drop_front(&channel->inbox, channel->inbox_read);
        channel->inbox_read = 0;
    }
    buffer_append(&channel->inbox, natsMsg_GetData(message) + sizeof(Packet) + known, size - known);
    channel->received += size - known;
}

void channel_accept_ticket(Channel *channel, const natsMsg *ticket)
{
    pthread_mutex_lock(&channel->mutex);
    keep_bytes(channel, ticket, 0);
    pthread_mutex_unlock(&channel->mutex);
}

bool channel_accept(Channel *channel, const natsMsg *message)
{
    Packet packet;
    pthread_mutex_lock(&channel->mutex);
    bool ours = packet_read(message, &packet) && channel->connected && packet.attempt == channel->attempt &&
                same_address(packet.address, channel->address);
    if (ours) {
        channel->heard = steady_seconds();
        channel->answered = channel->news = true;
        channel->hung_up |= packet.kind == PACKET_HANG_UP;
        if (packet.taken > channel->peer_taken)
            channel->peer_taken = packet.taken;
        if (packet.kind == PACKET_DATA_AND_GAP) {
            channel->rewind = true;
            channel->rewind_to = packet.received;
        }
        keep_bytes(channel, message, packet.offset);
    }
    pthread_mutex_unlock(&channel->mutex);
    if (ours)
        pthread_cond_signal(&channel->signal);
    return ours;
}

/* Puts the next piece of the outbox behind `header`. */
static void pack(Channel *channel, Packet header)
{
    size_t start = channel->sent - channel->outbox_start;
    size_t size = least(channel->outbox.size - start, broker_piece_bytes(channel->broker));
    header.offset = channel->sent;
    buffer_clear(&channel->packet);
    buffer_append(&channel->packet, &header, sizeof header);
    if (size)
        buffer_append(&channel->packet, channel->outbox.data + start, size);
    channel->sent += size;
}

const Buffer *channel_ticket(Channel *channel)
{
    channel->sent = 0;
    pack(channel, (Packet){.kind = PACKET_DATA, .attempt = channel->attempt});
    return &channel->packet;
}

/* With the mutex held: acts on what the peer has said about our stream. */
static void heed_peer(Channel *channel)
{
    size_t taken = least(channel->peer_taken - channel->outbox_start, channel->outbox.size);
    drop_front(&channel->outbox, taken);
    channel->outbox_start += taken;
    if (channel->rewind)
        channel->sent = least(channel->sent, channel->rewind_to);
    if (channel->sent < channel->outbox_start)
        channel->sent = channel->outbox_start;
    channel->rewind = false;
}

bool channel_flush(Channel *channel)
{
    if (!channel->tend(channel->context))
        return false;
    double now = steady_seconds();
    bool beat = now >= channel->beat_due;
    pthread_mutex_lock(&channel->mutex);
    heed_peer(channel);
    /* A gap is told only with a beat, as all packets that were under way behind it show it too. */
    Packet header = {beat && channel->gap ? PACKET_DATA_AND_GAP : PACKET_DATA, channel->attempt,
                     channel->address, .received = channel->received, .taken = channel->taken};
    bool over = channel->hung_up || channel->inbox.failed || channel->outbox.failed || channel->packet.failed;
    bool connected = channel->connected;
    pthread_mutex_unlock(&channel->mutex);
    if (over || !connected)
        return !over;
    bool due = beat || channel->taken - channel->taken_told >= WINDOW_BYTES / 4;
    for (; due || channel->sent < channel->outbox_start + channel->outbox.size; due = false) {
        pack(channel, header);
        if (channel->packet.failed)
            return false;
        publish(channel->broker, channel->side, header.address, channel->packet.data, channel->packet.size);
        channel->taken_told = header.taken;
        header.kind = PACKET_DATA;
    }
    if (beat)
        channel->beat_due = now + BEAT_SECONDS;
    return true;
}

static void await_news(Channel *channel, double deadline)
{
    pthread_mutex_lock(&channel->mutex);
    if (!channel->news)
        steady_wait(&channel->signal, &channel->mutex, fmin(deadline, steady_seconds() + TICK_SECONDS));
    channel->news = false;
    pthread_mutex_unlock(&channel->mutex);
}

static bool put(Channel *channel, const char *bytes, size_t size)
{
    while (size) {
        size_t count = least(size, WINDOW_BYTES - channel->outbox.size);
        buffer_append(&channel->outbox, bytes, count);
        bytes += count;
        size -= count;
        if ((size || channel->outbox.failed) && !channel_flush(channel))
            return false;
        if (size && channel->outbox.size == WINDOW_BYTES)
            await_news(channel, INFINITY);
    }
    return true;
}

bool channel_send(Channel *channel, FrameHeader header, const void *payload)
{
    return put(channel, (const char *)&header, sizeof header) && put(channel, payload, header.size);
}

static size_t take(Channel *channel, void *place, size_t size)
{
    pthread_mutex_lock(&channel->mutex);
    size_t count = least(size, channel->inbox.size - channel->inbox_read);
    if (count)
        memcpy(place, channel->inbox.data + channel->inbox_read, count);
    channel->inbox_read += count;
    pthread_mutex_unlock(&channel->mutex);
    channel->taken += count;
    return count;
}

static Arrival assemble(Channel *channel, Frame *frame)
{
    if (frame->received < sizeof frame->header) {
        buffer_clear(&frame->payload);
        frame->received +=
            take(channel, (char *)&frame->header + frame->received, sizeof frame->header - frame->received);
        if (frame->received < sizeof frame->header)
            return ARRIVAL_NONE_YET;
    }
    size_t left = frame->header.size - frame->payload.size;
    char *place = left <= MAX_FRAME_BYTES ? buffer_reserve(&frame->payload, left) : NULL;
    if (!place)
        return ARRIVAL_CLOSED;
    buffer_commit(&frame->payload, take(channel, place, left));
    if (frame->payload.size < frame->header.size)
        return ARRIVAL_NONE_YET;
    frame->received = 0;
    return ARRIVAL_FRAME;
}

Arrival channel_receive(Channel *channel, Frame *frame, int timeout_ms)
{
    for (double deadline = steady_seconds() + 1e-3 * timeout_ms;; await_news(channel, deadline)) {
        Arrival arrival = assemble(channel, frame);
        if (!channel_flush(channel))
            return ARRIVAL_CLOSED;
        if (arrival != ARRIVAL_NONE_YET || steady_seconds() >= deadline)
            return arrival;
    }
}

bool channel_answered(Channel *channel)
{
    pthread_mutex_lock(&channel->mutex);
    bool answered = channel->answered;
    pthread_mutex_unlock(&channel->mutex);
    return answered;
}

double channel_silence(Channel *channel)
{
    pthread_mutex_lock(&channel->mutex);
    double heard = channel->heard;
    pthread_mutex_unlock(&channel->mutex);
    return steady_seconds() - heard;
}
