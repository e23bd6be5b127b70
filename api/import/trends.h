/* How the values of each column run from row to row, and from that, which column is the time. */
#pragma once

#include "api/import/columns.h"

/* Start from zeros. */
typedef struct Trend {
    size_t count; /* values that are not gaps */
    double first, last, sum, shortest_step, longest_step;
    size_t longest_step_line;
    ImportTally gaps, repeats, falls;
    ImportTally markers; /* numbers that instruments write where they have no reading */
} Trend;

/* `text` is the cell as written. */
void trend_add(Import *import, Trend *trend, double value, size_t line, const char *text);

/* Without falls or gaps. */
bool trend_rises(const Trend *trend);

/* The unit in which the values are a count since 1970, or NULL. */
const char *trend_epoch_unit(const Trend *trend);

/* The column that is meant as the time, or SIZE_MAX. It serves as such only if it rises. */
size_t trends_find_time(const Layout *layout, const ColumnPlan *plans, const Trend *trends);

/* Notes gaps, row counters and the pace of the samples. Gives the time a unit where its values show one. */
void trends_note(Import *import, bool named, size_t width, ColumnPlan *plans, const Trend *trends,
                 size_t time);
