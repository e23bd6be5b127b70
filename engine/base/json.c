#include "engine/base/json.h"

#include "engine/base/number.h"

#include <math.h>
#include <string.h>

/* The length of the well-formed UTF-8 sequence at `text`, or 0. */
static size_t sequence_length(const unsigned char *text)
{
    if (text[0] < 0x80)
        return 1;
    if (text[0] < 0xC2 || text[0] > 0xF4)
        return 0;
    size_t length = text[0] < 0xE0 ? 2 : text[0] < 0xF0 ? 3 : 4;
    unsigned point = text[0] & (0x7FU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xC0) != 0x80)
            return 0;
        point = point << 6 | (text[i] & 0x3F);
    }
    bool overlong = (length == 3 && point < 0x800) || (length == 4 && point < 0x10000);
    bool surrogate = point >= 0xD800 && point <= 0xDFFF;
    return overlong || surrogate || point > 0x10FFFF ? 0 : length;
}

static void append_character(Buffer *out, const char **text)
{
    size_t length = sequence_length((const unsigned char *)*text);
    if (length)
        buffer_append(out, *text, length);
    else
        buffer_text(out, "\xEF\xBF\xBD");
    *text += length ? length : 1;
}

json_t *json_from_number(double value)
{
    return isfinite(value) ? json_real(value) : json_null();
}

json_t *json_from_text(const char *text)
{
    if (!text)
        return json_null();
    json_t *value = json_string(text);
    if (value)
        return value;
    Buffer mended = {0};
    while (*text)
        append_character(&mended, &text);
    value = mended.failed ? NULL : json_string(mended.data);
    buffer_free(&mended);
    return value;
}

json_t *json_from_vector(const double *values, size_t count)
{
    json_t *array = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(array, json_from_number(values[i]));
    return array;
}

json_t *json_from_matrix(const double *row_major, size_t rows, size_t columns)
{
    json_t *array = json_array();
    for (size_t i = 0; i < rows; i++)
        json_array_append_new(array, json_from_vector(row_major + i * columns, columns));
    return array;
}

void json_put_number(json_t *object, const char *key, double value)
{
    json_object_set_new(object, key, json_from_number(value));
}

void json_put_text(json_t *object, const char *key, const char *text)
{
    json_object_set_new(object, key, json_from_text(text));
}

json_t *json_put_object(json_t *object, const char *key)
{
    if (!json_is_object(json_object_get(object, key)))
        json_object_set_new(object, key, json_object());
    return json_object_get(object, key);
}

json_t *json_put_array(json_t *object, const char *key)
{
    if (!json_is_array(json_object_get(object, key)))
        json_object_set_new(object, key, json_array());
    return json_object_get(object, key);
}

void json_write_number(Buffer *out, double value)
{
    if (!isfinite(value)) {
        buffer_text(out, "null");
        return;
    }
    char *place = buffer_reserve(out, NUMBER_TEXT_SIZE);
    if (place)
        buffer_commit(out, number_format(value, place));
}

void json_write_text(Buffer *out, const char *text)
{
    buffer_text(out, "\"");
    while (*text) {
        size_t plain = 0;
        while (text[plain] >= ' ' && text[plain] <= '~' && text[plain] != '"' && text[plain] != '\\')
            plain++;
        buffer_append(out, text, plain);
        text += plain;
        unsigned char next = (unsigned char)*text;
        if (next >= 0x80) {
            append_character(out, &text);
        } else if (next == '"' || next == '\\' || next == '\n') {
            buffer_format(out, "\\%c", next == '\n' ? 'n' : next);
            text++;
        } else if (next) {
            buffer_format(out, "\\u%04x", next);
            text++;
        }
    }
    buffer_text(out, "\"");
}

static void write_value(Buffer *out, const json_t *value, int indent, int depth);

static void break_line(Buffer *out, int indent, int depth)
{
    if (indent)
        buffer_format(out, "\n%*s", indent * depth, "");
}

static void write_object(Buffer *out, const json_t *object, int indent, int depth)
{
    const char *key = NULL;
    json_t *member = NULL;
    const char *separator = "";
    buffer_text(out, "{");
    json_object_foreach ((json_t *)object, key, member) {
        buffer_text(out, separator);
        break_line(out, indent, depth + 1);
        json_write_text(out, key);
        buffer_text(out, indent ? ": " : ":");
        write_value(out, member, indent, depth + 1);
        separator = ",";
    }
    if (json_object_size(object))
        break_line(out, indent, depth);
    buffer_text(out, "}");
}

/* A list of plain values stays on one line. */
static void write_array(Buffer *out, const json_t *array, int indent, int depth)
{
    const json_t *first = json_array_get(array, 0);
    bool spread = indent && (json_is_object(first) || json_is_array(first));
    buffer_text(out, "[");
    for (size_t i = 0; i < json_array_size(array); i++) {
        if (i)
            buffer_text(out, indent && !spread ? ", " : ",");
        if (spread)
            break_line(out, indent, depth + 1);
        write_value(out, json_array_get(array, i), indent, depth + 1);
    }
    if (spread)
        break_line(out, indent, depth);
    buffer_text(out, "]");
}

static void write_value(Buffer *out, const json_t *value, int indent, int depth)
{
    if (json_is_object(value))
        write_object(out, value, indent, depth);
    else if (json_is_array(value))
        write_array(out, value, indent, depth);
    else if (json_is_string(value))
        json_write_text(out, json_string_value(value));
    else if (json_is_integer(value))
        buffer_format(out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_real(value))
        json_write_number(out, json_real_value(value));
    else
        buffer_text(out, json_is_true(value) ? "true" : json_is_false(value) ? "false" : "null");
}

void json_write(Buffer *out, const json_t *value, int indent)
{
    write_value(out, value, indent, 0);
}
