/* /metrics, in Prometheus's text format. Labels come from the route table, never from a request. */
#pragma once

#include "api/http/route.h"

#include <stdatomic.h>

enum { LATENCY_BUCKETS = 10, STATUS_CLASSES = 4 };

typedef struct Prometheus {
    /* By route, then 2xx to 5xx. The last row is for the dashboard's files and unknown paths. */
    atomic_ullong requests[MAX_ROUTES + 1][STATUS_CLASSES];
    atomic_ullong latencies[LATENCY_BUCKETS + 1], microseconds;
} Prometheus;

void metrics_count(Prometheus *metrics, const Request *request, const Response *response);
