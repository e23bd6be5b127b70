/* A request, its response, and the options of the API that they belong to. */
#pragma once

#include "api/http/limits.h"
#include "engine/base/embedded.h"
#include "storage/queue/queue.h"

#include <stdio.h>

typedef struct Api Api;
typedef struct Route Route;

typedef struct ApiOptions {
    Store *store;
    Queue *queue;
    const EmbeddedFile *web;    /* the dashboard */
    const char *prefix;         /* "", or a path such as "/lab" */
    const char *const *origins; /* of a proxy, and of pages that may call the API; ended by NULL */
    bool loopback, tls, private_by_default;
    size_t max_streams;
    const struct RigHost *rigs;
    struct Checker *checker;
} ApiOptions;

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
    bool accounts;       /* false on an open server, where everybody is an admin */
    char id[256];        /* what stands for the braces in the route's path */
    json_t *json;        /* the body, under BODY_JSON and BODY_CHECKED */
    FILE *upload;        /* the body, under BODY_FILE: a nameless file, at its start */
    char authority[256]; /* of a target in absolute form, or empty */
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
