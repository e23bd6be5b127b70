/* Columns of numbers as JSON or CSV, a piece at a time, so that memory does not grow with the table. */
#pragma once

#include "api/http/message.h"
#include "engine/engine.h"

typedef struct Table {
    void *context;
    const Column *columns; /* the first is the time; if it has no name, only JSON gives it */
    size_t count, rows;
    bool (*read)(void *context, size_t column, size_t first, size_t rows, double *values);
    /* NULL for a dataset, whose columns may be called anything. */
    ColumnMeaning (*meaning)(const char *name);
} Table;

/* How far the writing has come. Start from {0}. */
typedef struct TableCursor {
    bool begun;
    size_t column, row;
    double *window;
    size_t window_first, window_rows;
} TableCursor;

/* Each call appends the next piece. JSON is the members "t", "series", "units" and perhaps "roles", without
 * braces around. */
StreamStep table_write_json(const Table *table, TableCursor *cursor, Buffer *out);
/* A value that is not finite is an empty cell. */
StreamStep table_write_csv(const Table *table, TableCursor *cursor, Buffer *out);
void table_cursor_release(TableCursor *cursor);

/* One cell of CSV, without the comma. A text that a spreadsheet would run as a formula gets an apostrophe
 * before it. NULL, and a number that is not finite, leave the cell empty. */
void csv_write_text(Buffer *out, const char *text);
void csv_write_number(Buffer *out, double value);
