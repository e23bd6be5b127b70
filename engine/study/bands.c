#include "engine/study/bands.h"

const double BAND_PROBABILITIES[BAND_QUANTILES] = {0.05, 0.5, 0.95};
const SeriesRole BAND_ROLES[BAND_COLUMNS] = {ROLE_MEAN, ROLE_STD, ROLE_P05, ROLE_P50, ROLE_P95};

void columns_add(Arena *arena, Columns *columns, Column of, SeriesRole role, const char *part)
{
    APPEND(arena, columns->items, columns->count, column_of_part(arena, of.name, role, part, of.unit));
}

void columns_add_band(Arena *arena, Columns *columns, Column of)
{
    for (size_t k = 0; k < BAND_COLUMNS; k++)
        columns_add(arena, columns, of, BAND_ROLES[k], "");
}
