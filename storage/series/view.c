#include "storage/series/view.h"

#include <math.h>

SeriesView series_view(SeriesReader *reader, size_t first, size_t rows, size_t most_points)
{
    size_t points = most_points && rows > most_points ? most_points / 2 * 2 : rows;
    return (SeriesView){.reader = reader, .first = first, .rows = rows, .points = points};
}

/* 1 if the first and the last row are points of their own. Two points leave no room for that. */
static size_t kept_ends(const SeriesView *view)
{
    return view->points > 2;
}

static size_t bucket_start(const SeriesView *view, size_t bucket)
{
    size_t ends = kept_ends(view), buckets = view->points / 2 - ends, rows = view->rows - 2 * ends;
    size_t row = view->first + ends + bucket * rows / buckets;
    /* A long bucket is moved by less than half its length, to where the stored extremes serve. */
    bool snap = bucket && bucket < buckets && rows / buckets >= 2 * SEGMENT_ROWS;
    return snap ? series_segment_start(view->reader, row) : row;
}

/* Times never fall, so a stretch's extremes are its first and last, and come without reading samples. */
static bool read_pair(const SeriesView *view, size_t column, size_t bucket, double pair[2])
{
    size_t first = bucket_start(view, bucket), rows = bucket_start(view, bucket + 1) - first;
    bool true_times = column == 0 && view->sole_column;
    Extremes found;
    if (!series_extremes(view->reader, true_times ? view->sole_column : column, first, rows, &found))
        return false;
    bool rising = found.min_row <= found.max_row;
    if (true_times && found.min < found.max)
        return series_read(view->reader, 0, rising ? found.min_row : found.max_row, 1, &pair[0]) &&
               series_read(view->reader, 0, rising ? found.max_row : found.min_row, 1, &pair[1]);
    if (true_times && !series_extremes(view->reader, 0, first, rows, &found))
        return false;
    pair[0] = found.min > found.max ? NAN : rising ? found.min : found.max;
    pair[1] = found.min > found.max ? NAN : rising ? found.max : found.min;
    return true;
}

bool series_view_read(const SeriesView *view, size_t column, size_t first, size_t count, double *values)
{
    if (view->points == view->rows)
        return series_read(view->reader, column, view->first + first, count, values);
    size_t ends = kept_ends(view);
    double pair[2] = {0};
    for (size_t i = 0; i < count; i++) {
        size_t point = first + i;
        if (ends && (point == 0 || point == view->points - 1)) {
            if (!series_read(view->reader, column, view->first + (point ? view->rows - 1 : 0), 1, &values[i]))
                return false;
            continue;
        }
        size_t side = (point - ends) % 2;
        if ((!side || !i) && !read_pair(view, column, (point - ends) / 2, pair))
            return false;
        values[i] = pair[side];
    }
    return true;
}
