#include "server/cluster/tickets.h"

#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define CONSUMER "workers"

enum { TAKE_MS = 1000, RETRY_MICROSECONDS = 100000, MOST_SLOTS = 100000 };

static const int64_t ANSWER_NANOSECONDS = 2000000000, LIFE_NANOSECONDS = 10000000000;

static const char *stream_name(const Broker *broker, char name[SUBJECT_SIZE])
{
    snprintf(name, SUBJECT_SIZE, "looplab-%s", broker_cluster(broker));
    return name;
}

static natsStatus add_stream(Broker *broker, const char *name)
{
    char subject[SUBJECT_SIZE];
    jsStreamConfig stream;
    jsStreamConfig_Init(&stream);
    stream.Name = name;
    stream.Subjects = (const char *[]){broker_subject(broker, TOPIC_JOBS, subject)};
    stream.SubjectsLen = 1;
    stream.Retention = js_WorkQueuePolicy;
    stream.Storage = js_MemoryStorage;
    stream.MaxAge = stream.Duplicates = LIFE_NANOSECONDS;
    return js_AddStream(NULL, broker_jetstream(broker), &stream, NULL, NULL);
}

static natsStatus add_consumer(Broker *broker, const char *stream)
{
    jsConsumerConfig consumer;
    jsConsumerConfig_Init(&consumer);
    consumer.Durable = CONSUMER;
    consumer.AckPolicy = js_AckExplicit;
    consumer.AckWait = ANSWER_NANOSECONDS;
    consumer.MaxWaiting = consumer.MaxAckPending = MOST_SLOTS;
    return js_AddConsumer(NULL, broker_jetstream(broker), stream, &consumer, NULL, NULL);
}

Status tickets_prepare(Broker *broker, Error *error)
{
    char name[SUBJECT_SIZE];
    natsStatus status = add_stream(broker, stream_name(broker, name));
    if (!status)
        status = add_consumer(broker, name);
    if (!status)
        return STATUS_OK;
    const char *cause = status == NATS_NO_RESPONDERS ? "it has no JetStream; start nats-server with -js"
                        : status == NATS_TIMEOUT     ? "JetStream does not answer; is it on, and permitted?"
                                                     : broker_explain(status);
    return error_set(error, STATUS_INVALID, "cannot make the stream %s on the broker at %s: %s", name,
                     broker_address(broker), cause);
}

bool tickets_offer(Broker *broker, uint64_t attempt, unsigned round, const Buffer *ticket)
{
    char subject[SUBJECT_SIZE], id[48];
    snprintf(id, sizeof id, "%" PRIu64 ".%u", attempt, round);
    jsPubOptions options;
    jsPubOptions_Init(&options);
    options.MsgId = id;
    return !ticket->failed &&
           !js_Publish(NULL, broker_jetstream(broker), broker_subject(broker, TOPIC_JOBS, subject),
                       ticket->data, (int)ticket->size, &options, NULL);
}

/* Bound by name, as the library deletes a consumer that it has made itself. */
static natsStatus start_reading(Broker *broker, natsSubscription **reader)
{
    char name[SUBJECT_SIZE];
    jsSubOptions options;
    jsSubOptions_Init(&options);
    options.Stream = stream_name(broker, name);
    options.Consumer = CONSUMER;
    return js_PullSubscribe(reader, broker_jetstream(broker), NULL, CONSUMER, NULL, &options, NULL);
}

natsMsg *tickets_take(Broker *broker, natsSubscription **reader)
{
    natsMsgList taken = {0};
    natsStatus status = !broker_connected(broker) ? NATS_CONNECTION_DISCONNECTED
                        : *reader                 ? NATS_OK
                                                  : start_reading(broker, reader);
    if (!status)
        status = natsSubscription_Fetch(&taken, *reader, 1, TAKE_MS, NULL);
    /* After the broker's restart there is no stream until the server has made it again. */
    if (status && status != NATS_TIMEOUT)
        usleep(RETRY_MICROSECONDS);
    natsMsg *ticket = NULL;
    if (!status && taken.Count) {
        ticket = taken.Msgs[0];
        taken.Msgs[0] = NULL;
    }
    natsMsgList_Destroy(&taken);
    return ticket;
}
