/* The worker's side of a check. */
#pragma once

#include "server/worker/wire.h"

/* Answers the CHECK in `frame`, whose memory it reuses. Returns false if the server is gone. */
bool worker_check(Frame *frame);
/* The same for an UNPACK frame. */
bool worker_unpack(Frame *frame);
