/* The XML parts of a zip archive, read as streams with libzip and Expat. */
#pragma once

#include "api/unpack/formats.h"

#include <zip.h>

/* Names come without their namespace. `content` is the text since the last tag. Either may be NULL. */
typedef struct PartReader {
    void (*open)(void *context, const char *name, const char **attributes);
    void (*close)(void *context, const char *name, const char *content);
    void *context;
} PartReader;

/* Returns false if there is no such part. A part that is damaged is refused in `text`. */
bool package_read(zip_t *archive, const char *path, const PartReader *reader, UnpackedText *text);

/* "" if it is absent. */
const char *package_attribute(const char **attributes, const char *name);
