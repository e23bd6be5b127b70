/* The series that show a distribution over time, whether it was sampled or expanded. */
#pragma once

#include "engine/study/study_run.h"

/* The columns of a variable are its mean, its std and then these. */
enum { BAND_QUANTILES = 3, BAND_COLUMNS = 2 + BAND_QUANTILES };
extern const double BAND_PROBABILITIES[BAND_QUANTILES];
extern const SeriesRole BAND_ROLES[BAND_COLUMNS];

typedef LIST_OF(Column) Columns;

/* Adds a column about the series `of`. `part` is "" for a role that has none. */
void columns_add(Arena *arena, Columns *columns, Column of, SeriesRole role, const char *part);
void columns_add_band(Arena *arena, Columns *columns, Column of);
