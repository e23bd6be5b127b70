/* The API on libmicrohttpd, with a thread for each connection. A handler can then wait for a commit or an
 * experiment in plain blocking code, and one slow request holds up no other. */
#pragma once

#include "api/api.h"

typedef struct HttpOptions {
    Api *api;
    int socket; /* listening; it is closed by http_stop() */
    size_t max_connections;
    double client_timeout;
    const char *certificate, *key; /* PEM, or NULL for plain HTTP */
} HttpOptions;

typedef struct Http Http;

Http *http_start(const HttpOptions *options, Error *error);
/* Call it a few times a second. */
void http_sweep(Http *http);
/* Takes no more connections, gives requests under way a moment to end, and cuts the rest off. */
void http_stop(Http *http);
