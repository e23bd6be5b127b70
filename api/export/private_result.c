#include "api/export/private_result.h"

#include "engine/base/json.h"
#include "engine/base/pointer.h"

#include <string.h>

#define KEY "\"definition\":"

static size_t count_of(const char *text, const char *part)
{
    size_t count = 0;
    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

/* If `text` starts with a definition, writes it marked and returns its length; otherwise 0. Only this
 * is parsed, since the numbers around it may be a hundred times as long. */
static size_t copy_marked(const char *text, size_t size, Buffer *out)
{
    json_error_t place;
    json_t *object = json_loadb(text, size, JSON_DISABLE_EOF_CHECK | JSON_DECODE_INT_AS_REAL, &place);
    out->failed |= !object;
    /* A variable may be called "definition" too, but what is reported of it holds no plant. */
    bool is_definition = json_is_object(json_at(object, "/plant/model"));
    if (is_definition) {
        json_object_set_new(object, "private", json_true());
        json_write(out, object, 0);
    }
    json_decref(object);
    return is_definition ? (size_t)place.position : 0;
}

bool result_mark_private(Buffer *text, size_t start)
{
    if (text->failed || text->size <= start)
        return false;
    const char *rest = text->data + start, *end = text->data + text->size;
    /* Those of a study that was private from the start are marked already. */
    if (count_of(rest, KEY "{") <= count_of(rest, "\"private\":true"))
        return false;
    Buffer marked = {0};
    for (const char *key; (key = strstr(rest, KEY "{"));) {
        const char *object = key + strlen(KEY);
        buffer_append(&marked, rest, (size_t)(object - rest));
        rest = object + copy_marked(object, (size_t)(end - object), &marked);
    }
    buffer_text(&marked, rest);
    text->size = start;
    text->failed = marked.failed;
    buffer_append(text, marked.data, marked.size);
    buffer_free(&marked);
    return true;
}
