#include "engine/study/bands.h"

const double BAND_PROBABILITIES[BAND_QUANTILES] = {0.05, 0.5, 0.95};
const char *const BAND_NAMES[BAND_COLUMNS] = {"mean", "std", "p05", "p50", "p95"};

void columns_add(Arena *arena, Columns *columns, Column of, const char *suffix)
{
    APPEND(arena, columns->items, columns->count,
           (Column){arena_format(arena, "%s.%s", of.name, suffix), of.unit});
}

void columns_add_band(Arena *arena, Columns *columns, Column of)
{
    for (size_t k = 0; k < BAND_COLUMNS; k++)
        columns_add(arena, columns, of, BAND_NAMES[k]);
}
