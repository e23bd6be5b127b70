/* Fields over space and time, as the last columns of a run: field after field, each at the same positions.
 * A column's name is the field's with the position, as in "T[z=0.01]". */
#pragma once

#include "engine/base/warnings.h"
#include "engine/signal/column.h"

struct Model;
typedef struct Profiles Profiles;

/* Appends the profiles' columns to the `count` of a run with this many samples. It keeps as many cells,
 * evenly spread, as LIMIT_PROFILE_VALUES and LIMIT_PROFILE_COLUMNS allow. NULL if there is nothing to keep.
 */
Profiles *profiles_new(Arena *arena, const struct Model *model, const double *states, size_t samples,
                       const Column **columns, size_t *count, Warnings *warnings);

/* A row with the present profiles appended, unless `profiles` is NULL. It lasts until the next call. */
const double *profiles_row(Profiles *profiles, const double *row);

/* The length of the field's name in a profile's column, or 0 for any other column. `z` may be NULL. */
size_t profile_column(const char *name, double *z);

/* How many of the columns stand before the profiles. */
size_t columns_before_profiles(const Column *columns, size_t count);

/* Item k of `wanted` that are spread evenly over `count`, the first and the last among them. */
size_t spread_evenly(size_t k, size_t wanted, size_t count);
