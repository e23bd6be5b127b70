/* What each column holds and how it is to be read, judged from every row of the file. */
#pragma once

#include "api/import/rows.h"

typedef enum ColumnKind { COLUMN_LEFT_OUT, COLUMN_NUMBERS, COLUMN_SWITCHES, COLUMN_STAMPS } ColumnKind;

typedef struct ColumnPlan {
    const char *name, *unit; /* the name is unique */
    bool named;              /* by the file */
    ColumnKind kind;
    bool odd_unit; /* its numbers have a unit that is not a known one */
    char decimal;
    DateOrder dates;
    ShortClock clock;
    size_t date_column; /* the column that holds the dates to this one's clock times, or SIZE_MAX */
} ColumnPlan;

/* Reads the whole file, and fills in a plan for each column of the layout. */
Status columns_plan(Import *import, Lines *lines, const Layout *layout, ColumnPlan *plans);

/* The stamp in column `k` of a row, with its date if that has a column of its own. */
bool column_stamp(const ColumnPlan *plans, size_t k, const Reading *row, Stamp *stamp);
