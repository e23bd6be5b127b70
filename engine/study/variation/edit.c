#include "engine/study/variation/edit.h"

#include "engine/base/pointer.h"

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { TOKEN_SIZE = 256 };

static bool is_index(const char *token)
{
    return *token && token[strspn(token, "0123456789")] == '\0';
}

/* Takes over `child`. A list may grow by one. */
static bool put_child(json_t *parent, const char *token, json_t *child)
{
    if (json_is_object(parent))
        return json_object_set_new(parent, token, child) == 0;
    size_t index = is_index(token) ? strtoul(token, NULL, 10) : SIZE_MAX;
    if (index == json_array_size(parent) || strcmp(token, "-") == 0)
        return json_array_append_new(parent, child) == 0;
    return json_array_set_new(parent, index, child) == 0;
}

static bool explain_obstacle(const json_t *parent, const char *pointer, const char *at, Error *error)
{
    int length = (int)(at - pointer);
    if (json_is_array(parent))
        error_set(error, STATUS_INVALID, "%.*s is a list of %zu, whose items are numbered from 0", length,
                  pointer, json_array_size(parent));
    else
        error_set(error, STATUS_INVALID, "%.*s is %s, which has no members", length, pointer,
                  json_is_string(parent)   ? "text"
                  : json_is_number(parent) ? "a number"
                                           : "true or false");
    return false;
}

bool edit_set(json_t *document, const char *pointer, const json_t *value, Error *error)
{
    char token[TOKEN_SIZE];
    json_t *parent = document;
    for (const char *at = pointer, *rest = NULL; *at; at = rest) {
        rest = pointer_next(at, token, sizeof token);
        if (!rest)
            return !error_set(error, STATUS_INVALID, "this is no JSON Pointer");
        if (!*rest && json_is_null(value) && json_is_object(parent)) {
            json_object_del(parent, token);
            break;
        }
        json_t *child = *rest ? pointer_child(parent, token) : NULL;
        if (!child || json_is_null(child)) {
            bool opens_list = strncmp(rest, "/0", 2) == 0 && (rest[2] == '\0' || rest[2] == '/');
            child = !*rest ? json_deep_copy(value) : opens_list ? json_array() : json_object();
            if (!put_child(parent, token, child))
                return explain_obstacle(parent, pointer, at, error);
        }
        parent = child;
    }
    return true;
}

json_t *edit_without_defaults(const json_t *resolved, const json_t *written)
{
    if (json_is_object(resolved) && json_is_string(written))
        return json_deep_copy(resolved);
    if (json_is_object(resolved) && json_is_array(written) && json_array_size(written) == 0)
        return json_object();
    if (json_is_object(resolved) && json_is_object(written)) {
        json_t *object = json_object(), *value = NULL;
        const char *key = NULL;
        json_object_foreach ((json_t *)written, key, value)
            if (!json_is_null(value) || json_object_get(resolved, key))
                json_object_set_new(object, key,
                                    edit_without_defaults(json_object_get(resolved, key), value));
        return object;
    }
    if (json_is_array(resolved) && json_array_size(resolved) == 1 && json_array_size(written) != 1)
        return json_pack("[o]", edit_without_defaults(json_array_get(resolved, 0), written));
    if (!json_is_array(resolved) || !json_is_array(written))
        return json_deep_copy(written);
    json_t *list = json_array();
    for (size_t i = 0; i < json_array_size(written); i++)
        json_array_append_new(list,
                              edit_without_defaults(json_array_get(resolved, i), json_array_get(written, i)));
    return list;
}

void edit_take_list(json_t *written, const json_t *resolved, const char *pointer)
{
    char token[TOKEN_SIZE];
    while (written && (pointer = pointer_next(pointer, token, sizeof token)) != NULL && *pointer) {
        resolved = pointer_child(resolved, token);
        if (!pointer_child(written, token) && json_is_array(resolved))
            json_object_set_new(written, token, json_deep_copy(resolved));
        written = pointer_child(written, token);
    }
}

void edit_drop_disputed(Arena *arena, json_t *resolved, const json_t *written, const json_t *other)
{
    for (size_t i = 0; i < json_array_size(resolved) && i < json_array_size(written); i++)
        edit_drop_disputed(arena, json_array_get(resolved, i), json_array_get(written, i),
                           json_array_get(other, i));
    if (!json_is_object(written))
        return;
    const char *key = NULL;
    json_t *value = NULL;
    void *next = NULL;
    json_object_foreach_safe (resolved, next, key, value) {
        if (json_object_get(written, key)) {
            edit_drop_disputed(arena, value, json_object_get(written, key), json_object_get(other, key));
        } else if (!json_equal(value, json_object_get(other, key))) {
            arena_keep(arena, json_incref(value));
            json_object_del(resolved, key);
        }
    }
}
