/* Values that each have a time of their own, merged into rows in the order of time. */
#pragma once

#include "api/import/trends.h"

/* This is the only part of an import whose memory grows with the file. */
enum { MAX_TIMELINE_VALUES = 4000000, TIMELINE_BYTES = 24 * MAX_TIMELINE_VALUES };

typedef struct Track {
    bool is_time; /* it has the time of every row, and no values of its own */
    size_t count, rises, falls, first_fall_line;
    double last_time;
} Track;

/* `plans`, `trends` and `tracks` have room for MAX_COLUMNS. */
typedef struct Timeline {
    size_t width, rows;
    ColumnPlan *plans;
    Trend *trends;
    Track *tracks;
    struct Entry *entries;
    size_t count, next;
} Timeline;

Timeline *timeline_new(Import *import, size_t capacity);
size_t timeline_add_column(Timeline *timeline, ColumnPlan plan, bool is_time);
void timeline_add(Timeline *timeline, size_t column, double time, double value, size_t line);

/* Sorts, counts the rows, and gives the time columns their trends. Returns a column whose clock was set back,
 * so that sorting has shuffled two stretches into each other, or SIZE_MAX. */
size_t timeline_sort(Import *import, Timeline *timeline);

/* Writes the next row, with NaN where a column has no value at that time. */
bool timeline_next(Timeline *timeline, double *row);
