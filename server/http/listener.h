/* The listening socket. It is made here rather than by libmicrohttpd, so that a failure can say why. */
#pragma once

#include "engine/base/status.h"

#include <stdbool.h>

typedef struct Listener {
    int socket;
    int port;
    bool loopback;
} Listener;

bool listener_open(Listener *listener, const char *host, int port, Error *error);
