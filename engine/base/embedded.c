#include "engine/base/embedded.h"

#include <string.h>

const EmbeddedFile *embedded_find(const EmbeddedFile *table, const char *stem, const char *extension)
{
    size_t length = strlen(stem);
    for (const EmbeddedFile *file = table; file->name; file++)
        if (strncmp(file->name, stem, length) == 0 && strcmp(file->name + length, extension) == 0)
            return file;
    return NULL;
}
