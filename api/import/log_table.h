/* A file's table as numbers, row by row in the file's order. */
#pragma once

#include "api/import/trends.h"

/* A date or clock time, and how the file writes it. */
typedef struct Instant {
    const char *text; /* NULL: none yet */
    int64_t seconds;
    int nanosecond;
} Instant;

/* Turns a column's stamps into seconds since its origin, which is its first stamp unless one is set. */
typedef struct StampClock {
    Instant origin, earliest;
    bool running;
    int64_t last, carried;
    ImportTally wraps;
    const char *turning; /* the note on them */
    char earliest_text[64];
} StampClock;

typedef struct LogTable {
    Import *import;
    Lines *lines;
    Layout layout;
    size_t width; /* the layout's, and one more if its settings give the time */
    size_t rows;
    size_t time; /* the column that is meant as the time, or SIZE_MAX */
    ColumnPlan *plans;
    Trend *trends;
    StampClock *watches;
} LogTable;

/* Reads the file as often as it takes to fill in all but the first two members. */
Status log_table_survey(LogTable *table);

/* Starts another reading. Ask for each value of a column of stamps once, in order. */
Rows *log_table_start(LogTable *table);
double log_table_value(LogTable *table, const Rows *rows, size_t k);

bool instant_is_before(Instant a, Instant b);

/* Notes from when column `k` counts, if it holds stamps. */
void log_table_note_origin(const LogTable *table, size_t k);
