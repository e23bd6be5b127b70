/* Brings a table to one row per time and one column per signal, if the file does not have it so: it may have
 * a row per tag and time, a time column per signal, or rows that are out of order. */
#pragma once

#include "api/import/log_table.h"
#include "api/import/timeline.h"

typedef struct Arrangement {
    Timeline *timeline; /* NULL if the file's own rows serve */
    size_t time;        /* its column of times */
} Arrangement;

/* Also notes from when the stamps count. */
Status arrange(LogTable *table, Arrangement *arrangement);
