/* What all requests share. */
#pragma once

#include "api/http/message.h"
#include "api/http/prometheus.h"

#include <stdatomic.h>

struct Api {
    ApiOptions options;
    json_t *plants; /* the built-in ones; never changed */
    Buffer schema, openapi, examples;
    char web_tag[40], cookie_name[32];
    double revocations_due; /* api_sweep()'s own */

    struct RigTable *rigs;
    atomic_size_t buffered_bytes;
    Prometheus metrics;

    pthread_mutex_t mutex;
    struct Hold *holds;
    size_t held;
    struct Ticket *turns;
};
