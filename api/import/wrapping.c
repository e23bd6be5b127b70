#include "api/import/wrapping.h"

#include "api/import/cells.h"

#include <ctype.h>
#include <string.h>

enum { MAX_STAMP_BYTES = 48 };

/* Keeps the text from `start` to `end`. */
static void keep(char *line, const char *start, const char *end)
{
    memmove(line, start, (size_t)(end - start));
    line[end - start] = '\0';
}

static bool remove_quotes(char *line)
{
    size_t size = strlen(line);
    if (size < 2 || *line != '"' || line[size - 1] != '"')
        return false;
    for (size_t i = 1; i + 1 < size; i++)
        if (line[i] == '"' && (i + 2 == size || line[++i] != '"'))
            return false;
    char *out = line;
    for (size_t i = 1; i + 1 < size; i += line[i] == '"' ? 2 : 1)
        *out++ = line[i];
    *out = '\0';
    return true;
}

static bool remove_semicolons(char *line)
{
    char *first = strchr(line, ';');
    if (!first || first[strspn(first, "; ")])
        return false;
    *first = '\0';
    return true;
}

static bool remove_brackets(char *line)
{
    const char *end = line + strlen(line);
    if (end - line < 3 || !((*line == '(' && end[-1] == ')') || (*line == '[' && end[-1] == ']')) ||
        strpbrk(line + 1, "(["))
        return false;
    keep(line, line + 1, end - 1);
    return true;
}

/* Returns what follows a leading time stamp, and copies the stamp; or NULL. */
static char *after_clock(char *line, char stamp_text[MAX_STAMP_BYTES])
{
    const char *mark = *line == '[' ? "] " : " -> ", *start = line + (*line == '[');
    char *end = strstr(line, mark);
    if (!end || end - start >= MAX_STAMP_BYTES)
        return NULL;
    snprintf(stamp_text, MAX_STAMP_BYTES, "%.*s", (int)(end - start), start);
    Stamp stamp;
    return stamp_read(stamp_text, &stamp) ? end + strlen(mark) : NULL;
}

/* The length of a unit that stands apart from its value, with the space before it, or 0. */
static size_t unit_size(const char *after)
{
    char word[16];
    size_t size = *after == ' ' ? strcspn(after + 1, ":=,;|\t ") : 0;
    if (!size || size >= sizeof word)
        return 0;
    snprintf(word, sizeof word, "%.*s", (int)size, after + 1);
    char next = after[1 + size + strspn(after + 1 + size, " ")];
    if (next == ':' || next == '=' || isdigit((unsigned char)*word))
        return 0;
    return strchr(",;|", next) || after[1 + size] == '\t' || is_known_unit(word) ? 1 + size : 0;
}

/* Splits "u:1, y = 2" into tab-separated labels and values. Returns false if the line is anything else. */
static bool split_labelled(const char *line, char *labels, char *values)
{
    size_t count = 0;
    for (line += strspn(line, " \t"); *line; line += strspn(line, ",;|\t "), count++) {
        size_t label_size = strcspn(line, ":=,;|\t");
        if (!isalpha((unsigned char)*line) || (line[label_size] != ':' && line[label_size] != '='))
            return false;
        const char *value = line + label_size + 1 + strspn(line + label_size + 1, " ");
        size_t value_size = strcspn(value, ",;|\t ");
        value_size += unit_size(value + value_size);
        while (line[label_size - 1] == ' ')
            label_size--;
        labels += sprintf(labels, "%s%.*s", count ? "\t" : "", (int)label_size, line);
        values += sprintf(values, "%s%.*s", count ? "\t" : "", (int)value_size, value);
        line = value + value_size;
    }
    return count;
}

static bool remove_labels(const Wrapping *wrapping, char *line)
{
    char *labels = wrapping->scratch, *values = labels + strlen(line) + 1;
    if (!split_labelled(line, labels, values) || strcmp(labels, wrapping->labels) != 0)
        return false;
    keep(line, values, values + strlen(values));
    return true;
}

/* The stamp becomes a row's first cell. A header or a message just loses it. */
static void join_clock(const Wrapping *wrapping, char *line, const char *stamp, char *rest)
{
    bool is_row =
        (!isalpha((unsigned char)*rest) || !strncasecmp(rest, "nan", 3)) && strpbrk(rest, "0123456789");
    if (is_row) {
        rest -= strlen(stamp) + 1;
        *(char *)mempcpy(rest, stamp, strlen(stamp)) = wrapping->separator;
    }
    keep(line, rest, rest + strlen(rest));
}

void wrapping_remove(const Wrapping *wrapping, char *line)
{
    const bool *found = wrapping->found;
    if (found[WRAPPER_QUOTES])
        remove_quotes(line);
    if (found[WRAPPER_SEMICOLONS])
        remove_semicolons(line);
    char stamp[MAX_STAMP_BYTES], *rest = found[WRAPPER_CLOCK] ? after_clock(line, stamp) : NULL;
    if (found[WRAPPER_BRACKETS])
        remove_brackets(rest ? rest : line);
    if (found[WRAPPER_LABELS])
        remove_labels(wrapping, rest ? rest : line);
    if (rest)
        join_clock(wrapping, line, stamp, rest);
}

/* A lone "1,5" is one number, and what is around it is then no wrapper. */
static bool has_several_cells(const char *line)
{
    Reading reading;
    cell_read(line, &reading);
    return reading.kind == CELL_TEXT && strpbrk(line, ",;\t");
}

static bool try_wrapper(Wrapping *wrapping, Wrapper wrapper, char *line)
{
    char stamp[MAX_STAMP_BYTES];
    const char *rest = wrapper == WRAPPER_CLOCK ? after_clock(line, stamp) : NULL;
    if (rest)
        keep(line, rest, rest + strlen(rest));
    return wrapper == WRAPPER_QUOTES       ? remove_quotes(line) && has_several_cells(line)
           : wrapper == WRAPPER_SEMICOLONS ? remove_semicolons(line) && has_several_cells(line)
           : wrapper == WRAPPER_BRACKETS   ? remove_brackets(line)
           : wrapper == WRAPPER_LABELS     ? wrapping->labels && remove_labels(wrapping, line)
                                           : rest != NULL;
}

/* The middle lines are clear of the messages at the start. */
static void take_labels(Import *import, Wrapping *wrapping, char **lines, size_t count, size_t longest)
{
    char *scratch = NEW(import->arena, char, 2 * (longest + 1));
    for (size_t i = count / 2; i < count && !wrapping->labels; i++)
        if (split_labelled(lines[i], scratch, scratch + longest + 1))
            wrapping->labels = arena_format(import->arena, "%s", scratch);
    wrapping->scratch = scratch;
}

static char likely_separator(char **lines, size_t count)
{
    for (const char *candidate = "\t;,|"; *candidate; candidate++) {
        size_t with_it = 0;
        for (size_t i = 0; i < count; i++)
            with_it += strchr(lines[i], *candidate) != NULL;
        if (2 * with_it > count)
            return *candidate;
    }
    return ' ';
}

void wrapping_find(Import *import, Wrapping *wrapping, char **lines, size_t count, size_t longest)
{
    static const char *const notes[WRAPPER_COUNT] = {
        "The quotes around each line are ignored.",
        "The semicolons that end each line are ignored.",
        "The time stamp before each row is read as its first cell.",
        "The brackets around each row are ignored.",
        "The labels before the values are taken as the columns' names.",
    };
    for (Wrapper wrapper = 0; count >= 2 && wrapper < WRAPPER_COUNT; wrapper++) {
        if (wrapper == WRAPPER_LABELS)
            take_labels(import, wrapping, lines, count, longest);
        size_t wrapped = 0;
        char **bare = NEW(import->arena, char *, count);
        for (size_t i = 0; i < count; i++) {
            bare[i] = COPY(import->arena, lines[i], strlen(lines[i]) + 1);
            wrapped += try_wrapper(wrapping, wrapper, bare[i]);
        }
        wrapping->found[wrapper] = 2 * wrapped > count;
        if (!wrapping->found[wrapper])
            continue;
        import_note(import, "%s", notes[wrapper]);
        lines = bare;
    }
    if (wrapping->found[WRAPPER_CLOCK])
        wrapping->separator = wrapping->found[WRAPPER_LABELS] ? '\t' : likely_separator(lines, count);
}
