/* Series as a MATLAB file (level 5), which Octave and SciPy read too.
 *
 * Each series is a column vector under a name that MATLAB accepts: `h1.setpoint` becomes `h1_setpoint`. The
 * structs `series_names` and `series_units` give, under the same names, each one's own name and its unit. */
#pragma once

#include "api/export/table.h"

#define MAT_TYPE "application/x-matlab-data"

/* One series is in memory at a time, so this bounds the memory: 128 MB. */
enum { MAT_MAX_ROWS = 1 << 24 };

/* Writes the whole file, in the data folder, before it answers. */
void respond_mat(Request *request, Response *response, const Table *table);
