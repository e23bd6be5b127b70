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

/* Adds an error unless `body` is an object that has only the `keys`, which end with NULL. */
void errors_check_keys(json_t **errors, const json_t *body, const char *const *keys);
/* Reads the member `key` as 1 or 0, or -1 if it is absent. */
int errors_read_boolean(json_t **errors, const json_t *body, const char *key);

/* Writes "; did you mean 'x'?" or nothing, and returns `hint->message`. */
const char *hint_nearest(Error *hint, const char *word, const char *const *candidates, size_t count);
