/* The server's side of a cluster. It gives the pool a link for each slot of each worker that says hello, so
 * the queue treats workers on other machines just like its own. */
#pragma once

#include "server/base/config.h"
#include "server/pool/pool.h"

typedef struct Hub Hub;

/* Fails if the broker cannot be used, or if the cluster has a server already. */
Hub *hub_open(const Config *config, Queue *queue, Pool *pool, Error *error);
/* Before pool_free(): admits no more workers. */
void hub_stop(Hub *hub);
/* After pool_free(). */
void hub_free(Hub *hub);
