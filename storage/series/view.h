/* Some rows of a series, thinned if there are too many.
 *
 * Thinning keeps the first and the last row, and cuts the rest into buckets. Each bucket gives two points: a
 * column's least and greatest value, in the order in which they occur. All columns share the times, which are
 * the bucket's first and last; but when only one column is wanted they are the times of its two values. */
#pragma once

#include "storage/series/series.h"

typedef struct SeriesView {
    SeriesReader *reader;
    size_t first, rows; /* the stored rows that it stands for */
    size_t points;      /* its own length */
    size_t sole_column; /* the one column that is wanted beside the time, or 0 */
} SeriesView;

/* `most_points` is at least 2, or 0 for no thinning. */
SeriesView series_view(SeriesReader *reader, size_t first, size_t rows, size_t most_points);

/* Reads `count` of the view's points, from `first` on. Returns false as series_read() does. */
bool series_view_read(const SeriesView *view, size_t column, size_t first, size_t count, double *values);
