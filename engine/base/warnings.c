#include "engine/base/warnings.h"

#include "engine/base/json.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

/* More would not be read. The last one says that the list was cut. */
enum { WARNING_LIMIT = 100 };

struct Warnings {
    json_t *list;
};

Warnings *warnings_new(Arena *arena)
{
    Warnings *warnings = NEW(arena, Warnings, 1);
    warnings->list = arena_keep(arena, json_array());
    return warnings;
}

static bool has_text(const json_t *warning, const char *key, const char *text)
{
    const char *own = json_string_value(json_object_get(warning, key));
    return own && text ? strcmp(own, text) == 0 : own == text;
}

static bool count_again(Warnings *warnings, const char *code, const char *subject)
{
    for (size_t i = 0; i < json_array_size(warnings->list); i++) {
        json_t *warning = json_array_get(warnings->list, i);
        if (!has_text(warning, "code", code) || !has_text(warning, "variable", subject))
            continue;
        json_t *count = json_object_get(warning, "count");
        if (count)
            json_integer_set(count, json_integer_value(count) + 1);
        else
            json_object_set_new(warning, "count", json_integer(2));
        return true;
    }
    return false;
}

void warn(Warnings *warnings, const char *code, const char *subject, double time, const char *format, ...)
{
    if (!warnings || count_again(warnings, code, subject))
        return;
    char message[1024] = "there were more warnings than are listed";
    if (json_array_size(warnings->list) >= WARNING_LIMIT) {
        code = "more_warnings";
        subject = NULL;
        if (count_again(warnings, code, subject))
            return;
    } else {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(message, sizeof message, format, arguments);
        va_end(arguments);
    }
    json_t *warning = json_object();
    json_put_text(warning, "code", code);
    json_put_text(warning, "message", message);
    if (subject)
        json_put_text(warning, "variable", subject);
    if (!isnan(time))
        json_put_number(warning, "time", time);
    json_array_append_new(warnings->list, warning);
}

void warnings_append(Warnings *warnings, const Warnings *others)
{
    for (size_t i = 0; i < json_array_size(others->list); i++) {
        const json_t *other = json_array_get(others->list, i), *time = json_object_get(other, "time");
        warn(warnings, json_string_value(json_object_get(other, "code")),
             json_string_value(json_object_get(other, "variable")), time ? json_number_value(time) : NAN,
             "%s", json_string_value(json_object_get(other, "message")));
    }
}

bool warnings_name(const Warnings *warnings, const char *code, const char *subject)
{
    for (size_t i = 0; i < json_array_size(warnings->list); i++) {
        const json_t *warning = json_array_get(warnings->list, i);
        if (has_text(warning, "code", code) && has_text(warning, "variable", subject))
            return true;
    }
    return false;
}

json_t *warnings_json(const Warnings *warnings)
{
    return warnings->list;
}

bool warnings_have(const json_t *list, const char *code)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (has_text(json_array_get(list, i), "code", code))
            return true;
    return false;
}

void warnings_clear(Warnings *warnings)
{
    json_array_clear(warnings->list);
}
