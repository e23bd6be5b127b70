#include "engine/spec/place.h"

#include "engine/base/json.h"
#include "engine/spec/suggest.h"

#include <string.h>

enum { LISTED_MISTAKES = 100, LISTED_CANDIDATES = 24 };

Reader *reader_new(Arena *arena, const struct Library *library)
{
    Reader *reader = NEW(arena, Reader, 1);
    reader->arena = arena;
    reader->library = library;
    reader->errors = arena_keep(arena, json_array());
    reader->datasets = arena_keep(arena, json_object());
    return reader;
}

bool reader_lists_mistakes(const Reader *reader)
{
    return reader->mistakes < LISTED_MISTAKES;
}

void reader_use_column(Reader *reader, const char *dataset, const char *column)
{
    json_t *columns = json_put_array(reader->datasets, dataset);
    for (size_t i = 0; i < json_array_size(columns); i++)
        if (strcmp(json_string_value(json_array_get(columns, i)), column) == 0)
            return;
    json_array_append_new(columns, json_from_text(column));
}

Place place_root(Reader *reader, const json_t *document)
{
    json_t *holder = arena_keep(reader->arena, json_array());
    Place root = {.reader = reader, .pointer = "", .parent = holder};
    root.value = arena_keep(reader->arena, document ? json_deep_copy(document) : json_null());
    json_array_append(holder, root.value);
    return root;
}

Place place_member(Place object, const char *key)
{
    size_t length = strlen(object.pointer);
    char *pointer = NEW(object.reader->arena, char, length + 2 * strlen(key) + 2);
    memcpy(pointer, object.pointer, length + 1);
    pointer[length++] = '/';
    for (const char *c = key; *c; c++) {
        bool escaped = *c == '~' || *c == '/';
        pointer[length++] = escaped ? '~' : *c;
        if (escaped)
            pointer[length++] = *c == '~' ? '0' : '1';
    }
    return (Place){object.reader, pointer, json_object_get(object.value, key), object.value, key, 0};
}

Place place_item(Place list, size_t index)
{
    const char *pointer = arena_format(list.reader->arena, "%s/%zu", list.pointer, index);
    return (Place){list.reader, pointer, json_array_get(list.value, index), list.value, NULL, index};
}

void place_set(Place *place, json_t *value)
{
    Arena *arena = place->reader->arena;
    /* Text that was read from the old value stays valid. */
    if (place->value)
        arena_keep(arena, json_incref(place->value));
    place->value = arena_keep(arena, value);
    if (place->key)
        json_object_set(place->parent, place->key, value);
    else
        json_array_set(place->parent, place->index, value);
}

void place_fill(Place object, const char *key, json_t *value)
{
    if (json_object_get(object.value, key))
        json_decref(value);
    else
        json_object_set_new(object.value, key, value);
}

bool refuse(Place place, const char *format, ...)
{
    Reader *reader = place.reader;
    if (reader->mistakes++ >= LISTED_MISTAKES)
        return false;
    va_list arguments;
    va_start(arguments, format);
    const char *message = arena_vformat(reader->arena, format, arguments);
    va_end(arguments);
    json_t *error = json_object();
    json_put_text(error, "pointer", place.pointer);
    json_put_text(error, "message", message);
    json_array_append_new(reader->errors, error);
    return false;
}

bool refuse_type(Place place, const char *expected)
{
    const json_t *value = place.value;
    if (json_is_string(value))
        return refuse(place, "must be %s, not the text \"%.60s\"", expected, json_string_value(value));
    if (json_is_number(value))
        return refuse(place, "must be %s, not %.15g", expected, json_number_value(value));
    const char *found = json_is_object(value)  ? "an object"
                        : json_is_array(value) ? "a list"
                        : json_is_true(value)  ? "true"
                        : json_is_false(value) ? "false"
                                               : "null";
    return refuse(place, "must be %s, not %s", expected, found);
}

const char *unknown_message(Arena *arena, const char *what, const char *word, const char *const *candidates,
                            size_t count)
{
    const char *nearest = suggest_nearest(word, candidates, count);
    if (nearest)
        return arena_format(arena, "unknown %s '%.80s'; did you mean '%s'?", what, word, nearest);
    if (count == 0)
        return arena_format(arena, "unknown %s '%.80s'; there are none", what, word);
    const char *message = arena_format(arena, "unknown %s '%.80s'; known are %s", what, word, candidates[0]);
    for (size_t i = 1; i < count && i < LISTED_CANDIDATES; i++)
        message = arena_format(arena, "%s, %s", message, candidates[i]);
    return count > LISTED_CANDIDATES ? arena_format(arena, "%s and more", message) : message;
}

bool refuse_unknown(Place place, const char *what, const char *word, const char *const *candidates,
                    size_t count)
{
    if (!reader_lists_mistakes(place.reader))
        count = 0;
    return refuse(place, "%s", unknown_message(place.reader->arena, what, word, candidates, count));
}

bool place_expect_object(Place *place)
{
    if (json_is_array(place->value) && json_array_size(place->value) == 0)
        place_set(place, json_object());
    return json_is_object(place->value) || refuse_type(*place, "an object");
}
