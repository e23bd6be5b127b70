/* What a handler may ask of its request. */
#pragma once

#include "api/http/route.h"

const char *request_header(const Request *request, const char *name);

/* Checks the query against the route's parameters, or answers 400. So the readers below cannot fail. An empty
 * value counts as absent, except that a bare boolean is true. */
bool query_check(const Request *request, Response *response);
const char *query_text(const Request *request, const char *name);
double query_number(const Request *request, const char *name, double absent);
bool query_boolean(const Request *request, const char *name, bool absent);

/* 1 or 0, or -1 if it is absent. */
int query_privacy(const Request *request);
bool query_wants_csv(const Request *request);
/* The number in `cursor`, or 0 without one. Answers 400 if it is not the `next` of a page. */
bool query_cursor(const Request *request, Response *response, int64_t *cursor);
/* The query's `limit`, at most MAX_PAGE_ITEMS, or else `absent`. */
int64_t query_limit(const Request *request, int64_t absent);

typedef struct MetricList {
    char pointers[MAX_METRICS][MAX_METRIC_BYTES + 1];
    size_t count;
} MetricList;

/* The JSON Pointers that `metrics` lists, without repeats. Answers 400 if they pass a limit, or one is no
 * pointer. */
bool query_metrics(const Request *request, Response *response, MetricList *metrics);

extern const char *const JSON_OR_CSV[];
#define FORMAT_PARAMETER                                                       \
    {                                                                          \
        "format", PARAMETER_TEXT, "JSON unless given.", .choices = JSON_OR_CSV \
    }
#define CURSOR_PARAMETER                                                   \
    {                                                                      \
        "cursor", PARAMETER_TEXT, .help = "The `next` of the page before." \
    }

/* Adds an error unless `body` is an object that has only the `keys`, which end with NULL. */
void errors_check_keys(json_t **errors, const json_t *body, const char *const *keys);
/* Appends a slash and `key`, escaped, to a JSON Pointer. */
void pointer_append(Buffer *pointer, const char *key);
/* Reads the member `key` as 1 or 0, or -1 if it is absent. */
int errors_read_boolean(json_t **errors, const json_t *body, const char *key);

/* Writes "; did you mean 'x'?" or nothing, and returns `hint->message`. */
const char *hint_nearest(Error *hint, const char *word, const char *const *candidates, size_t count);
