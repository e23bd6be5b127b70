#include "api/import/report.h"

#include "engine/base/json.h"

#include <string.h>

enum { EXCERPT_BYTES = 60, LIST_BYTES = 300 };

void import_note(Import *import, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *note = arena_vformat(import->arena, format, arguments);
    va_end(arguments);
    json_array_append_new(import->notes, json_from_text(note));
}

Status import_refuse(Import *import, size_t line, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const char *cause = arena_vformat(import->arena, format, arguments);
    va_end(arguments);
    import->imported->line = line;
    if (!line)
        return error_set(&import->imported->error, STATUS_INVALID, "%s", cause);
    return error_set(&import->imported->error, STATUS_INVALID, "line %zu: %s", line, cause);
}

const char *import_excerpt(Import *import, const char *text)
{
    size_t size = strnlen(text, EXCERPT_BYTES);
    while (size && (text[size] & 0xC0) == 0x80)
        size--;
    return arena_format(import->arena, "%.*s%s", (int)size, text, text[size] ? "..." : "");
}

const char *import_list(Import *import, const char *list, const char *name)
{
    if (!list)
        return arena_format(import->arena, "'%s'", import_excerpt(import, name));
    size_t size = strlen(list);
    if (size < LIST_BYTES)
        return arena_format(import->arena, "%s, '%s'", list, import_excerpt(import, name));
    return list[size - 1] == '.' ? list : arena_format(import->arena, "%s, ...", list);
}

void import_tally_add(Import *import, ImportTally *tally, size_t line, const char *example)
{
    if (tally->count++)
        return;
    tally->line = line;
    tally->example = import_excerpt(import, example);
}

void import_tally_note(Import *import, const ImportTally *tally, const char *what)
{
    if (!tally->count)
        return;
    const char *example = *tally->example ? arena_format(import->arena, " ('%s')", tally->example) : "";
    const char *more = tally->count > 1 ? arena_format(import->arena, " and %zu more", tally->count - 1) : "";
    import_note(import, "%s: line %zu%s%s.", what, tally->line, example, more);
}
