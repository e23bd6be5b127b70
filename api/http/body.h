/* JSON as editors, shells and MATLAB really save it: UTF-8 or UTF-16, with or without a byte order mark. */
#pragma once

#include "engine/base/buffer.h"

#include <jansson.h>

typedef struct BodyError {
    int line, column; /* from 1 */
    Error reason;
} BodyError;

/* A new reference, or NULL with `error` filled in. */
json_t *body_parse(const Buffer *bytes, BodyError *error);
