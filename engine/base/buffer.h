/* Growing bytes on the heap. Start from {0}. A failed allocation sets `failed` and turns later appends into
 * no-ops, so a writer checks once, at the end. A zero byte always follows the data. */
#pragma once

#include "engine/base/status.h"

#include <stdbool.h>
#include <stddef.h>

typedef struct Buffer {
    char *data; /* NULL until something is appended */
    size_t size, capacity;
    bool failed;
} Buffer;

void buffer_append(Buffer *buffer, const void *bytes, size_t size);
void buffer_text(Buffer *buffer, const char *text);
void buffer_format(Buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);

/* Makes room for `size` more bytes and returns their place, or NULL. buffer_commit() counts those written. */
char *buffer_reserve(Buffer *buffer, size_t size);
void buffer_commit(Buffer *buffer, size_t size);

/* Empties the buffer and keeps its memory. */
void buffer_clear(Buffer *buffer);
void buffer_free(Buffer *buffer);
