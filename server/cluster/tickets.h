/* The JetStream work queue. A ticket is the first packet of an attempt (channel.h), which for most jobs is
 * all of its input. The server offers one for each free slot and no more, so its own schedule decides what
 * runs.
 *
 * The stream is kept in memory: the database is the record, and tickets that nobody answers are offered
 * again. One ticket may thus reach two slots; the server talks to the first and hangs up on the other. */
#pragma once

#include "engine/base/buffer.h"
#include "server/cluster/broker.h"

/* Makes the stream and its one consumer, unless they are there. */
Status tickets_prepare(Broker *broker, Error *error);
/* The broker drops a repeat of the same attempt and round while it may still hold the first. */
bool tickets_offer(Broker *broker, uint64_t attempt, unsigned round, const Buffer *ticket);

/* Waits up to a second for a ticket. `*reader` starts as NULL, and the caller destroys it in the end. A
 * ticket that is not acknowledged within two seconds goes to another slot. */
natsMsg *tickets_take(Broker *broker, natsSubscription **reader);
