/* The server's side of the frames that jobs, rigs and checks have in common. */
#pragma once

#include "engine/engine.h"
#include "server/pool/link.h"
#include "storage/records/experiments.h"

typedef enum Turn { TURN_GOES_ON, TURN_ENDED, TURN_LINK_BROKEN, TURN_NONSENSE, TURN_UNREADABLE } Turn;

/* Start with the first three members set, and release it. */
typedef struct Exchange {
    Link *link;
    Store *store;
    uint64_t attempt;
    Buffer out;
    Frame in;
} Exchange;

void exchange_release(Exchange *exchange);

/* Sends what has been gathered in `out`. */
Turn exchange_send(Exchange *exchange, FrameType type);

/* Sends the columns that `datasets` (JSON, or NULL) lists, and then the job. */
Turn exchange_send_job(Exchange *exchange, JobHeader header, const char *resolved, const char *datasets);

/* These read the frame in `in`, and point into it. `columns` gets a Column for each. */
bool exchange_read_columns(const Exchange *exchange, Buffer *columns);
bool exchange_read_outcome(const Exchange *exchange, Ending *ending);
