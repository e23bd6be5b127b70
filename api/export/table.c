#include "api/export/table.h"

#include "engine/base/json.h"
#include "engine/base/number.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { PIECE_VALUES = 4096, CSV_WINDOW_VALUES = 128 << 10 };

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Writes each of `count` values, `stride` apart, with a comma before all but perhaps the first. */
static void write_numbers(Buffer *out, const double *values, size_t count, size_t stride, bool comma_first,
                          const char *missing)
{
    char *start = buffer_reserve(out, count * (NUMBER_TEXT_SIZE + 1)), *end = start;
    if (!start)
        return;
    for (size_t i = 0; i < count; i++) {
        double value = values[i * stride];
        if (i || comma_first)
            *end++ = ',';
        end = isfinite(value) ? end + number_format(value, end) : stpcpy(end, missing);
    }
    buffer_commit(out, (size_t)(end - start));
}

static void write_units(const Table *table, Buffer *out)
{
    buffer_text(out, "},\"units\":{");
    size_t first = !*table->columns[0].name;
    for (size_t i = first; i < table->count; i++) {
        buffer_text(out, i > first ? "," : "");
        json_write_text(out, i ? table->columns[i].name : "t");
        buffer_text(out, ":");
        json_write_text(out, table->columns[i].unit);
    }
    buffer_text(out, "}");
}

static void write_member(Buffer *out, const char *key, const char *text, size_t length)
{
    char *copy = strndup(text, length);
    buffer_format(out, ",\"%s\":", key);
    json_write_text(out, copy ? copy : "");
    out->failed |= !copy;
    free(copy);
}

static void write_roles(const Table *table, Buffer *out)
{
    buffer_text(out, ",\"roles\":{");
    for (size_t i = 1; i < table->count; i++) {
        const char *name = table->columns[i].name;
        ColumnMeaning meaning = table->meaning(name);
        buffer_text(out, i > 1 ? "," : "");
        json_write_text(out, name);
        buffer_format(out, ":{\"role\":\"%s\"", role_name(meaning.role));
        write_member(out, "variable", name, meaning.variable_length);
        if (meaning.part_length)
            write_member(out, "part", meaning.part, meaning.part_length);
        buffer_text(out, "}");
    }
    buffer_text(out, "}");
}

StreamStep table_write_json(const Table *table, TableCursor *cursor, Buffer *out)
{
    if (!cursor->row) {
        buffer_text(out, cursor->column > 1 ? "," : "");
        json_write_text(out, cursor->column ? table->columns[cursor->column].name : "t");
        buffer_text(out, ":[");
    }
    double values[PIECE_VALUES];
    size_t rows = least(table->rows - cursor->row, PIECE_VALUES);
    if (rows && !table->read(table->context, cursor->column, cursor->row, rows, values))
        return STREAM_BROKEN;
    write_numbers(out, values, rows, 1, cursor->row, "null");
    cursor->row += rows;
    if (cursor->row < table->rows)
        return STREAM_MORE;
    buffer_text(out, cursor->column ? "]" : "],\"series\":{");
    cursor->row = 0;
    if (++cursor->column < table->count)
        return STREAM_MORE;
    write_units(table, out);
    if (table->meaning)
        write_roles(table, out);
    return STREAM_END;
}

void csv_write_number(Buffer *out, double value)
{
    write_numbers(out, &value, 1, 1, false, "");
}

void csv_write_text(Buffer *out, const char *text)
{
    if (!text)
        return;
    const char *visible = text + strspn(text, " ");
    bool formula = *visible && strchr("=+-@\t\r\n", *visible), quoted = strpbrk(text, ",;\"\t\r\n");
    buffer_text(out, quoted ? "\"" : "");
    buffer_text(out, formula ? "'" : "");
    for (; *text; text++)
        buffer_append(out, *text == '"' ? "\"\"" : text, *text == '"' ? 2 : 1);
    buffer_text(out, quoted ? "\"" : "");
}

static bool fill_window(const Table *table, TableCursor *cursor)
{
    size_t most = least(CSV_WINDOW_VALUES / table->count + 1, table->rows);
    if (!cursor->window && !(cursor->window = malloc(most * table->count * sizeof(double))))
        return false;
    cursor->window_first = cursor->row;
    cursor->window_rows = least(table->rows - cursor->row, most);
    for (size_t c = 0; c < table->count; c++)
        if (!table->read(table->context, c, cursor->row, cursor->window_rows,
                         cursor->window + c * cursor->window_rows))
            return false;
    return true;
}

StreamStep table_write_csv(const Table *table, TableCursor *cursor, Buffer *out)
{
    if (!table->count)
        return STREAM_END;
    size_t first = !*table->columns[0].name && table->count > 1;
    for (size_t i = first; !cursor->begun && i < table->count; i++) {
        csv_write_text(out, table->columns[i].name);
        buffer_text(out, i + 1 < table->count ? "," : "\n");
    }
    cursor->begun = true;
    for (size_t values = 0; values < PIECE_VALUES && cursor->row < table->rows; values += table->count) {
        if (cursor->row == cursor->window_first + cursor->window_rows && !fill_window(table, cursor))
            return STREAM_BROKEN;
        write_numbers(out,
                      cursor->window + first * cursor->window_rows + (cursor->row++ - cursor->window_first),
                      table->count - first, cursor->window_rows, false, "");
        buffer_append(out, "\n", 1);
    }
    return cursor->row < table->rows ? STREAM_MORE : STREAM_END;
}

void table_cursor_release(TableCursor *cursor)
{
    free(cursor->window);
    *cursor = (TableCursor){0};
}
