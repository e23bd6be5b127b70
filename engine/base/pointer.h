/* JSON Pointers (RFC 6901). */
#pragma once

#include <jansson.h>

/* The value that `pointer` names, borrowed, or NULL. */
json_t *json_at(const json_t *document, const char *pointer);

/* Copies the first token of a pointer that starts with '/' into `token`, unescaped, and returns the rest.
 * Returns NULL if the token is malformed or does not fit. */
const char *pointer_next(const char *pointer, char *token, size_t size);

/* The member or the item that a token names, borrowed, or NULL. */
json_t *pointer_child(const json_t *parent, const char *token);
