/* Small files that the command line names. */
#pragma once

#include "engine/base/buffer.h"

/* Appends the whole of `path`, where "-" is standard input. Refuses more than `limit` bytes. */
Status file_read(const char *path, size_t limit, Buffer *bytes, Error *error);
