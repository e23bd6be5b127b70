/* Turns a workbook or a MAT file into a text table, which is then read like any other. Other people's
 * libraries parse these formats, and a small file can unpack to any size, so the server does it in a process
 * apart. */
#pragma once

#include "engine/base/arena.h"
#include "engine/base/buffer.h"

#include <stdio.h>

enum { MAX_PACKED_BYTES = 64 << 20, MAX_UNPACKED_BYTES = 512 << 20, MAX_UNPACKED_COLUMNS = 1000 };

/* Whether a file that starts with `head` is for unpack(). */
bool unpack_recognises(const char *head, size_t size);

typedef struct Unpacking {
    const char *bytes;
    size_t size;
    const char *sheet; /* of a workbook, or a variable of a MAT file; NULL takes the largest */
    /* Takes the next piece of the table, whose cells are separated by tabs. Returns false to stop. */
    bool (*write)(void *context, const char *text, size_t size);
    void *context;
    json_t *notes; /* an array that sentences are added to */
    Error *error;
} Unpacking;

/* Returns STATUS_INVALID for a refusal, and STATUS_CANCELLED if the writer stopped. */
Status unpack(const Unpacking *unpacking);
