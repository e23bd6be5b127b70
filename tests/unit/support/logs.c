#include "tests/unit/support/logs.h"

#include "engine/base/json.h"

#include <math.h>

static json_t *describe(void *logs, const char *id)
{
    json_t *log = json_object_get(logs, id), *values = NULL;
    if (!log)
        return NULL;
    json_t *description = json_pack("{ss?}", "time", json_object_get(log, "t") ? "t" : NULL);
    const char *name = NULL;
    json_object_foreach (log, name, values) {
        json_array_append_new(json_put_array(description, "columns"), json_string(name));
        json_put_number(description, "rows", (double)json_array_size(values));
    }
    return description;
}

static bool read_column(void *logs, const char *id, const char *name, double *values)
{
    const json_t *column = json_object_get(json_object_get(logs, id), name);
    for (size_t i = 0; i < json_array_size(column); i++)
        values[i] =
            json_is_null(json_array_get(column, i)) ? NAN : json_number_value(json_array_get(column, i));
    return column;
}

Library *library_of(Arena *arena, json_t *logs)
{
    return arena_copy(arena, &(Library){.context = logs, .dataset = describe, .read_column = read_column}, 1,
                      sizeof(Library));
}
