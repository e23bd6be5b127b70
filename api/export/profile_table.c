#include "api/export/profile_table.h"

#include "engine/base/json.h"
#include "engine/study/profiles.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A piece covers a stretch of stored rows, which is read a column at a time. */
enum { WINDOW_VALUES = 128 << 10, LONGEST_STRETCH = 4096 };

/* The parts of the JSON; each field's profile follows as one more. */
enum { PART_POSITIONS, PART_TIMES, PART_FIELDS };

void profile_table_open(ProfileTable *p, const Table *table)
{
    *p = (ProfileTable){.table = table};
    const Column *columns = table->columns;
    size_t first = columns_before_profiles(columns, table->count);
    if (first == table->count)
        return;
    size_t length = profile_column(columns[first].name, NULL) + 1;
    while (first + p->cells < table->count &&
           !strncmp(columns[first + p->cells].name, columns[first].name, length))
        p->cells++;
    p->stored_cells = p->cells;
    for (size_t c = first; c + p->cells <= table->count && p->field_count < LIMIT_FIELDS; c += p->cells)
        p->first_columns[p->field_count++] = c;
    p->points = p->rows = table->rows;
}

void profile_table_release(ProfileTable *p)
{
    free(p->window);
    free(p->stretch);
    p->window = p->stretch = NULL;
}

void profile_table_field_name(const ProfileTable *p, size_t field, char name[LIMIT_NAME_LENGTH + 1])
{
    const char *column = p->table->columns[p->first_columns[field]].name;
    snprintf(name, LIMIT_NAME_LENGTH + 1, "%.*s", (int)profile_column(column, NULL), column);
}

static size_t row_of(const ProfileTable *p, size_t point)
{
    return p->first_row + spread_evenly(point, p->points, p->rows);
}

static size_t cell_column(const ProfileTable *p, size_t field, size_t cell)
{
    return p->first_columns[field] + spread_evenly(cell, p->cells, p->stored_cells);
}

static double position_of(const ProfileTable *p, size_t cell)
{
    double z = NAN;
    profile_column(p->table->columns[cell_column(p, 0, cell)].name, &z);
    return z;
}

/* How many of the next points make a piece, with `width` values at each. */
static size_t piece_points(const ProfileTable *p, size_t width)
{
    size_t most = WINDOW_VALUES / width < LONGEST_STRETCH ? WINDOW_VALUES / width : LONGEST_STRETCH,
           count = 0;
    while (p->point + count < p->points && row_of(p, p->point + count) - row_of(p, p->point) < most)
        count++;
    return count;
}

/* Puts a column's values at the piece's points into place `slot` of the window's rows. */
static bool read_column(ProfileTable *p, size_t column, size_t count, size_t slot, size_t width)
{
    if (!p->window) {
        p->window = calloc(WINDOW_VALUES, sizeof(double));
        p->stretch = calloc(LONGEST_STRETCH, sizeof(double));
    }
    size_t first = row_of(p, p->point), rows = row_of(p, p->point + count - 1) + 1 - first;
    if (!p->window || !p->stretch || !p->table->read(p->table->context, column, first, rows, p->stretch))
        return false;
    for (size_t k = 0; k < count; k++)
        p->window[k * width + slot] = p->stretch[row_of(p, p->point + k) - first];
    return true;
}

static void write_list(Buffer *out, const double *values, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        buffer_text(out, i ? "," : "");
        json_write_number(out, values[i]);
    }
}

static void write_key(const ProfileTable *p, size_t field, Buffer *out)
{
    char name[LIMIT_NAME_LENGTH + 1];
    profile_table_field_name(p, field, name);
    json_write_text(out, name);
    buffer_text(out, ":");
}

static void write_ending(const ProfileTable *p, Buffer *out)
{
    buffer_text(out, "},\"units\":{\"t\":");
    json_write_text(out, p->table->columns[0].unit);
    for (size_t f = 0; f < p->field_count; f++) {
        buffer_text(out, ",");
        write_key(p, f, out);
        json_write_text(out, p->table->columns[p->first_columns[f]].unit);
    }
    buffer_format(out, "},\"samples\":%zu,\"cells\":%zu,\"thinned\":%s}\n", p->rows, p->stored_cells,
                  p->points < p->rows || p->cells < p->stored_cells ? "true" : "false");
}

static bool write_json_points(ProfileTable *p, Buffer *out)
{
    bool is_time = p->part == PART_TIMES;
    size_t width = is_time ? 1 : p->cells, count = piece_points(p, width);
    for (size_t cell = 0; cell < width; cell++)
        if (!read_column(p, is_time ? 0 : cell_column(p, p->part - PART_FIELDS, cell), count, cell, width))
            return false;
    for (size_t k = 0; k < count; k++, p->point++) {
        buffer_text(out, p->point ? "," : "");
        buffer_text(out, is_time ? "" : "[");
        write_list(out, p->window + k * width, width);
        buffer_text(out, is_time ? "" : "]");
    }
    return true;
}

StreamStep profile_table_write_json(ProfileTable *p, Buffer *out)
{
    if (p->part == PART_POSITIONS) {
        buffer_text(out, "{\"z\":[");
        for (size_t cell = 0; cell < p->cells; cell++) {
            buffer_text(out, cell ? "," : "");
            json_write_number(out, position_of(p, cell));
        }
        buffer_text(out, "],\"t\":[");
        p->part = PART_TIMES;
    }
    if (p->point < p->points)
        return write_json_points(p, out) ? STREAM_MORE : STREAM_BROKEN;
    buffer_text(out, p->part == PART_TIMES ? "],\"profiles\":{" : "]");
    size_t field = ++p->part - PART_FIELDS;
    p->point = 0;
    if (field == p->field_count) {
        write_ending(p, out);
        return STREAM_END;
    }
    buffer_text(out, field ? "," : "");
    write_key(p, field, out);
    buffer_text(out, "[");
    return STREAM_MORE;
}

static void write_cell(Buffer *out, const char *before, double value)
{
    buffer_text(out, before);
    if (isfinite(value))
        json_write_number(out, value);
}

StreamStep profile_table_write_csv(ProfileTable *p, Buffer *out)
{
    if (p->point == 0) {
        buffer_text(out, "t,z");
        for (size_t f = 0; f < p->field_count; f++) {
            char name[LIMIT_NAME_LENGTH + 1];
            profile_table_field_name(p, f, name);
            buffer_format(out, ",%s", name);
        }
        buffer_text(out, "\n");
    }
    size_t width = 1 + p->field_count * p->cells, count = piece_points(p, width);
    for (size_t slot = 0; count && slot < width; slot++)
        if (!read_column(p, slot ? cell_column(p, (slot - 1) / p->cells, (slot - 1) % p->cells) : 0, count,
                         slot, width))
            return STREAM_BROKEN;
    for (size_t line = 0; line < count * p->cells; line++) {
        size_t cell = line % p->cells;
        const double *values = p->window + line / p->cells * width;
        write_cell(out, "", values[0]);
        write_cell(out, ",", position_of(p, cell));
        for (size_t f = 0; f < p->field_count; f++)
            write_cell(out, ",", values[1 + f * p->cells + cell]);
        buffer_text(out, "\n");
    }
    p->point += count;
    return p->point < p->points ? STREAM_MORE : STREAM_END;
}
