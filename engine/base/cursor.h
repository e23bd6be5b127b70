/* Reading back, piece by piece, the bytes that were appended to a Buffer. */
#pragma once

#include <stdbool.h>
#include <string.h>

typedef struct Cursor {
    const char *next;
    size_t left;
    bool overrun; /* once set, every read gives zeros, so a reader checks at the end */
} Cursor;

static inline void cursor_read(Cursor *cursor, void *target, size_t size)
{
    cursor->overrun |= size > cursor->left;
    if (cursor->overrun) {
        memset(target, 0, size);
    } else if (size > 0) {
        memcpy(target, cursor->next, size);
        cursor->next += size;
        cursor->left -= size;
    }
}
