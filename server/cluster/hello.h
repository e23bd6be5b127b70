/* How a worker joins a cluster and stays in it. It says hello twice a second, and once more as it leaves; the
 * server welcomes it or turns it away. This is JSON, so that any two versions can tell that they differ. */
#pragma once

#include "server/cluster/broker.h"

enum { LONGEST_WORKER_NAME = 64, MOST_WORKER_SLOTS = 1024, HELLO_MICROSECONDS = 500000 };

typedef struct Hello {
    uint64_t worker; /* random, below 2^63 */
    char name[LONGEST_WORKER_NAME + 1];
    int slots;
    bool leaving;
} Hello;

typedef enum Reception { RECEPTION_NONE, RECEPTION_WELCOME, RECEPTION_REFUSAL } Reception;

/* A welcome sets `timeout`, the seconds of silence after which the server gives a worker up. */
Reception hello_say(Broker *broker, const Hello *hello, double *timeout, Error *refusal);
/* Whether the cluster already has a server. */
bool hello_finds_server(Broker *broker);

/* RECEPTION_NONE is for a message that is no worker's hello. With a refusal, `hello->name` may be empty. */
Reception hello_read(const natsMsg *message, Hello *hello, Error *refusal);
/* `refusal` is NULL for a welcome. */
void hello_answer(Broker *broker, const natsMsg *message, double timeout, const Error *refusal);
