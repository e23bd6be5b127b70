/* Building and writing JSON without Jansson's traps: its constructors return NULL for NaN and for bytes that
 * are not UTF-8, and it writes 0.1 with 17 digits. Every number and every text from a user goes through here.
 */
#pragma once

#include "engine/base/buffer.h"

#include <jansson.h>

/* Each returns a new reference. A number that is not finite is null; bad UTF-8 becomes U+FFFD; NULL is null.
 */
json_t *json_from_number(double value);
json_t *json_from_text(const char *text);
json_t *json_from_vector(const double *values, size_t count);
json_t *json_from_matrix(const double *row_major, size_t rows, size_t columns);

/* Shorthands that set a member of `object`. json_put_object() and json_put_array() return the member,
 * borrowed, and keep one that is already there. */
void json_put_number(json_t *object, const char *key, double value);
void json_put_text(json_t *object, const char *key, const char *text);
json_t *json_put_object(json_t *object, const char *key);
json_t *json_put_array(json_t *object, const char *key);

/* Appends `value` with the shortest numbers that read back exactly. `indent` 0 writes one line. */
void json_write(Buffer *out, const json_t *value, int indent);
void json_write_number(Buffer *out, double value);
void json_write_text(Buffer *out, const char *text);
