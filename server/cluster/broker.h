/* The connection to the NATS server, for a looplab server and a worker alike. It is made again whenever it
 * breaks, and what is published meanwhile is dropped: those who use it repeat themselves.
 *
 * All subjects are looplab.CLUSTER.TOPIC. A process opens one broker at most; any thread may then use it. */
#pragma once

#include "server/base/config.h"

#include <nats/nats.h>

enum { SUBJECT_SIZE = 128 };

#define TOPIC_JOBS "jobs"     /* tickets.h */
#define TOPIC_HELLO "hello"   /* hello.h */
#define TOPIC_SERVER "server" /* channel.h */

typedef struct Broker Broker;

/* Whether `name` has 1 to `longest` letters, digits, '-', '_' or characters of `also`. */
bool is_plain_name(const char *name, size_t longest, const char *also);

Status broker_check_flags(const Config *config, Error *error);
Broker *broker_open(const Config *config, Error *error);
/* Returns once no listener is at work any more. */
void broker_close(Broker *broker);

/* In words. Call it straight after the call that failed, on its thread. */
const char *broker_explain(natsStatus status);

bool broker_connected(const Broker *broker);
/* True once the broker has refused us for good, as it does when a password has changed. */
bool broker_given_up(const Broker *broker);
/* The address without its credentials, for messages. */
const char *broker_address(const Broker *broker);
const char *broker_cluster(const Broker *broker);
jsCtx *broker_jetstream(const Broker *broker);
/* The most that one message may carry, with room left for headers. */
size_t broker_piece_bytes(const Broker *broker);
const char *broker_subject(const Broker *broker, const char *topic, char subject[SUBJECT_SIZE]);

/* A listener is called for one message at a time, on a thread of its own, and destroys the message. */
bool broker_listen(Broker *broker, const char *topic, natsMsgHandler listener, void *context, Error *error);
void broker_publish(Broker *broker, const char *topic, const void *bytes, size_t size);
/* The answer, which the caller destroys, or NULL if none came in time. */
natsMsg *broker_ask(Broker *broker, const char *topic, const char *text, int timeout_ms);
void broker_answer(Broker *broker, const natsMsg *question, const char *text);
