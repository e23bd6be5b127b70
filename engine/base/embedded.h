/* Files that the build links into the binary. */
#pragma once

#include <stddef.h>

typedef struct EmbeddedFile {
    const char *name; /* relative to the table's folder; NULL ends a table */
    const char *data; /* followed by a zero byte */
    size_t size;
} EmbeddedFile;

/* The file called `stem` followed by `extension`, or NULL. */
const EmbeddedFile *embedded_find(const EmbeddedFile *table, const char *stem, const char *extension);
