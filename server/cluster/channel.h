/* Carries the frames of one attempt between the server and a worker's slot: whole, in order and once each,
 * over a broker whose messages are small and may be lost.
 *
 * Each way, the frames form a stream of bytes that is cut into packets. A packet says where its bytes belong
 * and how far the other stream has been read, and a sender stays at most a window ahead of its reader. An
 * idle side sends an empty packet twice a second, so a loss always shows as a gap, and the stream is resent
 * from it.
 *
 * One thread owns a channel. The broker's listener may call channel_connect() and channel_accept(). */
#pragma once

#include "server/cluster/broker.h"
#include "server/worker/wire.h"

#include <pthread.h>

/* A worker sends this in place of an outcome when the job's process has ended. It holds a Loss. */
enum { FRAME_LOSS = 1000 };

/* One of a worker's processes. */
typedef struct Address {
    uint64_t worker, slot;
} Address;

typedef enum PacketKind { PACKET_DATA = 1, PACKET_DATA_AND_GAP, PACKET_HANG_UP } PacketKind;

typedef struct Packet {
    uint64_t kind, attempt;
    Address address;
    uint64_t offset;          /* of the bytes that follow this header */
    uint64_t received, taken; /* of the other stream */
} Packet;

typedef enum ChannelSide { SIDE_SERVER, SIDE_WORKER } ChannelSide;

/* Called while a channel waits, at least 40 times a second. False gives the attempt up. */
typedef bool Tend(void *context);

typedef struct Channel {
    Broker *broker;
    ChannelSide side;
    Tend *tend;
    void *context;

    pthread_mutex_t mutex; /* guards this group */
    pthread_cond_t signal;
    uint64_t attempt; /* 0 while it is closed */
    Address address;
    bool connected, answered, hung_up, news, gap, rewind;
    double heard;
    Buffer inbox;
    size_t inbox_read;
    uint64_t received, peer_taken, rewind_to;

    Buffer outbox, packet; /* the outbox holds what the peer has not yet taken, from `outbox_start` on */
    uint64_t outbox_start, sent, taken, taken_told;
    double beat_due;
} Channel;

bool same_address(Address one, Address other);
const char *worker_topic(uint64_t worker, char topic[SUBJECT_SIZE]);
/* False if the message is not a packet. */
bool packet_read(const natsMsg *message, Packet *packet);
/* Tells the other side that an attempt is over. `side` is our own. */
void packet_hang_up(Broker *broker, ChannelSide side, uint64_t attempt, Address address);

void channel_init(Channel *channel, Broker *broker, ChannelSide side, Tend *tend, void *context);
void channel_release(Channel *channel);

void channel_open(Channel *channel, uint64_t attempt);
/* Nothing is published until the slot is known. */
void channel_connect(Channel *channel, Address address);
/* Hangs up, if it is open. */
void channel_close(Channel *channel);

/* The first packet, to be delivered by other means. It lasts until the next call on the channel. */
const Buffer *channel_ticket(Channel *channel);
/* Takes in a ticket, which is no sign of life from the peer. */
void channel_accept_ticket(Channel *channel, const natsMsg *ticket);
/* Returns false if the packet is of another attempt or slot. */
bool channel_accept(Channel *channel, const natsMsg *message);

/* Queues a frame, and waits only while the window is full. */
bool channel_send(Channel *channel, FrameHeader header, const void *payload);
/* Tends, and publishes what is queued or due. False if the attempt is over. */
bool channel_flush(Channel *channel);
Arrival channel_receive(Channel *channel, Frame *frame, int timeout_ms);

bool channel_answered(Channel *channel);
/* Seconds since the peer's last packet, or since it was connected. */
double channel_silence(Channel *channel);
