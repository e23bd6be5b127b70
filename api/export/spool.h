/* Turns the rows of a run into a table that can be read by column, in a few megabytes of memory. What does
 * not fit goes to a temporary file. */
#pragma once

#include "api/export/table.h"

/* Start from {0}. It must not be moved once it has columns. */
typedef struct Spool {
    Table table;
    Column *columns;
    size_t page_rows, written_pages;
    double *page; /* column after column */
    FILE *file;
} Spool;

bool spool_begin(Spool *spool, const Column *columns, size_t count);
bool spool_append(Spool *spool, const double *rows, size_t count);
void spool_release(Spool *spool);
