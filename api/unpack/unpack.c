#include "api/unpack/formats.h"

#include "engine/base/json.h"

#include <math.h>
#include <string.h>

enum { PIECE_BYTES = 1 << 18, LIST_BYTES = 250 };

static bool is_zip(const char *head, size_t size)
{
    return size >= 4 && !memcmp(head, "PK\x03\x04", 4);
}

bool unpack_recognises(const char *head, size_t size)
{
    return is_zip(head, size) || mat_file_recognises(head, size);
}

void unpacked_note(UnpackedText *text, const char *format, ...)
{
    char note[1000];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(note, sizeof note, format, arguments);
    va_end(arguments);
    json_array_append_new(text->unpacking->notes, json_from_text(note));
}

Status unpacked_refuse(UnpackedText *text, const char *format, ...)
{
    if (text->status)
        return text->status;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text->unpacking->error->message, sizeof text->unpacking->error->message, format, arguments);
    va_end(arguments);
    return text->status = STATUS_INVALID;
}

void name_list_add(Buffer *list, const char *name)
{
    if (list->size < LIST_BYTES)
        buffer_format(list, "%s'%.64s'", list->size ? ", " : "", name);
    else if (list->data[list->size - 1] != '.')
        buffer_text(list, ", ...");
}

void unpacked_cell(UnpackedText *text, const char *cell)
{
    bool quoted = *cell == '"' || *cell == '\'' || strpbrk(cell, "#%");
    buffer_text(&text->pending, quoted ? "\"" : "");
    for (; *cell; cell++) {
        /* A stray quote could join two lines. */
        if (*cell == '"')
            buffer_text(&text->pending, "″");
        else
            buffer_append(&text->pending, (unsigned char)*cell < ' ' ? " " : cell, 1);
    }
    buffer_text(&text->pending, quoted ? "\"" : "");
}

void unpacked_number(UnpackedText *text, double value)
{
    size_t start = text->pending.size;
    if (isfinite(value))
        json_write_number(&text->pending, value);
    else
        buffer_text(&text->pending, "NaN");
    /* 1.234 might group thousands, but 1.2340 cannot. */
    const char *point = text->pending.failed ? NULL : strchr(text->pending.data + start, '.');
    if (point && strlen(point) == 4 && !strpbrk(point, "eE"))
        buffer_text(&text->pending, "0");
}

static void flush(UnpackedText *text)
{
    const Unpacking *unpacking = text->unpacking;
    text->written += text->pending.size;
    if (text->pending.failed || text->written > MAX_UNPACKED_BYTES)
        unpacked_refuse(text, "as text, the table is larger than the limit of %d MiB",
                        MAX_UNPACKED_BYTES >> 20);
    if (!text->status && text->pending.size &&
        !unpacking->write(unpacking->context, text->pending.data, text->pending.size))
        text->status = error_set(unpacking->error, STATUS_CANCELLED, "the table could not be stored");
    buffer_clear(&text->pending);
}

void unpacked_end_row(UnpackedText *text)
{
    buffer_text(&text->pending, "\n");
    if (text->pending.size >= PIECE_BYTES)
        flush(text);
}

Status unpack(const Unpacking *unpacking)
{
    UnpackedText text = {.unpacking = unpacking};
    if (is_zip(unpacking->bytes, unpacking->size))
        workbook_unpack(&text);
    else
        mat_file_unpack(&text);
    flush(&text);
    buffer_free(&text.pending);
    return text.status;
}
