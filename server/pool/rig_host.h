/* Runs each rig in a worker process of its own, outside the pool. */
#pragma once

#include "api/rig/rig_host.h"
#include "server/pool/pool.h"

typedef struct LocalRigHost {
    RigHost host;
    PoolOptions options;
} LocalRigHost;

LocalRigHost local_rig_host(const PoolOptions *options, size_t max_rigs, double idle_seconds);
