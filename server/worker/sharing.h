/* A worker's side of errands: it offers runs to the server's idle workers, claims their outcomes, and does
 * such runs for others. */
#pragma once

#include "engine/engine.h"
#include "server/worker/wire.h"

/* Start with `attempt` and `in` set. */
typedef struct Sharing {
    uint64_t attempt;
    Frame *in;
    double own_run_began; /* 0 unless the last claim failed */
    double own_run_took;
} Sharing;

RunHelpers sharing_helpers(Sharing *sharing);

/* Runs an errand, and appends the answer that a claim will get. */
Status sharing_run_errand(const json_t *definition, const Library *library, Buffer *answer);
