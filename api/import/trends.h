/* How the values of each column run from row to row, and from that, which column is the time. */
#pragma once

#include "api/import/columns.h"

/* Start from zeros. */
typedef struct Trend {
    size_t count; /* values that are not gaps */
    double first, last, shortest_step, longest_step;
    size_t longest_step_line;
    ImportTally gaps, repeats, falls;
    ImportTally markers; /* numbers that instruments write where they have no reading */
} Trend;

/* `text` is the cell as written. */
void trend_add(Import *import, Trend *trend, double value, size_t line, const char *text);

/* Without falls or gaps. */
bool trend_rises(const Trend *trend);

/* Notes gaps, row counters and the pace of the samples. Returns the column that is meant as the time, or
 * SIZE_MAX; it serves as such only if it rises. Gives it a unit where its values show one. */
size_t trends_note(Import *import, const Layout *layout, ColumnPlan *plans, const Trend *trends);
