#include "engine/base/pointer.h"

#include <stdlib.h>
#include <string.h>

const char *pointer_next(const char *pointer, char *token, size_t size)
{
    if (*pointer++ != '/')
        return NULL;
    size_t length = 0;
    for (; *pointer && *pointer != '/'; pointer++) {
        char c = *pointer;
        if (c == '~' && pointer[1] != '0' && pointer[1] != '1')
            return NULL;
        if (c == '~')
            c = *++pointer == '0' ? '~' : '/';
        if (length + 1 >= size)
            return NULL;
        token[length++] = c;
    }
    token[length] = '\0';
    return pointer;
}

json_t *pointer_child(const json_t *parent, const char *token)
{
    if (!json_is_array(parent))
        return json_object_get(parent, token);
    return *token && token[strspn(token, "0123456789")] == '\0'
               ? json_array_get(parent, strtoul(token, NULL, 10))
               : NULL;
}

json_t *json_at(const json_t *document, const char *pointer)
{
    char token[256];
    json_t *value = (json_t *)document;
    while (value && *pointer) {
        pointer = pointer_next(pointer, token, sizeof token);
        if (!pointer)
            return NULL;
        value = pointer_child(value, token);
    }
    return value;
}
