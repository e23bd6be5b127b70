/* Series as a MATLAB file (level 5), which Octave and SciPy read too.
 *
 * Each series is a column vector under a name that MATLAB accepts: `h1.setpoint` becomes `h1_setpoint`. The
 * structs `series_names` and `series_units` give, under the same names, each one's own name and its unit. */
#pragma once

#include "engine/engine.h"

/* One series is in memory at a time, so this bounds the memory: 128 MB. */
enum { MAT_MAX_ROWS = 1 << 24 };

typedef struct MatSource {
    void *context;
    const Column *columns;
    size_t count, rows;
    /* Fills `values` with the `rows` values of one column. */
    bool (*read)(void *context, size_t column, double *values);
} MatSource;

/* Returns a descriptor of a nameless file in `folder` that holds the bytes, and their count; or -1. */
int mat_write(const MatSource *source, const char *folder, size_t *size, Error *error);
