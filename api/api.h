/* The HTTP interface, without the HTTP: requests in, responses out. Each request has a thread of its own, so
 * a handler may block. The server calls api_begin() when the headers are in, api_receive() for each piece of
 * the body, api_respond() after the last, and in any case api_finish(). */
#pragma once

#include "api/limits.h"
#include "engine/base/embedded.h"
#include "storage/queue.h"

#include <stdio.h>

typedef struct Api Api;
typedef struct Route Route;

typedef struct ApiOptions {
    Store *store;
    Queue *queue;
    const EmbeddedFile *web; /* the dashboard */
    const char *prefix;      /* "", or a path such as "/lab" */
    const char *origin;      /* where browsers reach the server through a proxy, or "" */
    bool loopback, tls;
    size_t max_streams;
    const struct RigHost *rigs;
    struct Checker *checker;
} ApiOptions;

Api *api_new(const ApiOptions *options);
void api_free(Api *api);
/* Call several times a second: closes idle rigs. */
void api_sweep(Api *api);

typedef struct QueryItem {
    const char *name, *value;
} QueryItem;

typedef struct Request {
    /* Filled in by the server, in a zeroed struct. */
    Api *api;
    const char *method, *path;
    QueryItem query[MAX_QUERY_PARAMETERS];
    size_t query_count; /* may be more than `query` holds */
    void *connection;
    const char *(*header)(void *connection, const char *name);
    const char *(*cookie)(void *connection, const char *name);
    bool (*client_left)(void *connection);

    /* For handlers. */
    const Route *route;
    Store *store;
    Queue *queue;
    Caller caller;
    bool accounts; /* false on an open server, where everybody is an admin */
    char id[256];  /* what stands for the braces in the route's path */
    json_t *json;  /* the body, under BODY_JSON and BODY_CHECKED */
    FILE *upload;  /* the body, under BODY_FILE: a nameless file, at its start */
    size_t body_size;

    Buffer body;
    double started, answered; /* in steady_seconds() */
    struct Hold *hold;
    struct Ticket *turn;
} Request;

typedef enum StreamStep { STREAM_MORE, STREAM_END, STREAM_BROKEN } StreamStep;

/* A body that is made as it is sent. `next` appends some of it, and may wait. */
typedef struct Stream {
    void *state;
    StreamStep (*next)(void *state, Buffer *out);
    void (*close)(void *state);
} Stream;

typedef struct Response {
    int status; /* 0 until there is an answer */
    const char *type;
    Buffer headers; /* names and values in turn, each ended by a zero byte */
    Buffer body;
    Stream stream; /* follows `body`, if it has a `next` */
} Response;

/* Either of the first two may answer already, and the rest of the body is then of no interest. */
void api_begin(Request *request, Response *response);
void api_receive(Request *request, Response *response, const char *bytes, size_t size);
void api_respond(Request *request, Response *response);
void api_finish(Request *request, Response *response);
