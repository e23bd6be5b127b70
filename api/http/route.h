/* Routes as data. Dispatch, access, the checks of query and body, and the OpenAPI document all come from it,
 * so a new resource is one file with a table, and one line in routes.c. */
#pragma once

#include "api/http/message.h"

typedef enum Access { ACCESS_MEMBER, ACCESS_PUBLIC, ACCESS_ADMIN } Access;

typedef enum BodyKind {
    BODY_NONE,
    BODY_JSON,
    BODY_CHECKED, /* JSON for the engine to check. It may be large, and its handler starts with a turn */
    BODY_FILE,
} BodyKind;

typedef enum ParameterType {
    PARAMETER_TEXT,
    PARAMETER_LIST, /* separated by commas, or repeated */
    PARAMETER_NUMBER,
    PARAMETER_INTEGER,
    PARAMETER_BOOLEAN,
} ParameterType;

typedef struct Parameter {
    const char *name;
    ParameterType type;
    const char *help;
    double min;                 /* of a number or an integer; may be -INFINITY */
    const char *const *choices; /* of a text, ended by NULL; may be NULL */
} Parameter;

struct Route {
    const char *method;
    const char *path; /* with at most one {placeholder} */
    void (*handle)(Request *request, Response *response);
    const char *operation, *summary;
    Access access;
    BodyKind body;
    bool idempotency_key;
    bool may_replace;            /* answers 200 instead of its 201 when it does */
    int status;                  /* of success; 0 means 200 */
    const Parameter *parameters; /* ended by {0}; may be NULL */
    const char *takes, *gives;   /* schemas in api/schemas, for a JSON body and a JSON answer */
    const char *const *types;    /* the media types of other answers, ended by NULL */
};

enum { MAX_ROUTES = 64 };

/* All routes in turn, then NULL. */
const Route *route_at(size_t index);

/* Sets the request's `route` and `id`, or answers 404 or 405. */
bool route_find(Request *request, Response *response);
