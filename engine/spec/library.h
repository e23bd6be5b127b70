/* What a lab has stored and a definition may name. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* The whole library, or any callback, may be NULL. Those
 * that return JSON return a new reference, or NULL if there is no such thing. */
typedef struct Library {
    void *context;
    json_t *(*plant)(void *context, const char *name);
    json_t *(*plant_names)(void *context);
    /* {"rows": 1 or more, "columns": [names], "units": {name: unit}, "time": a column's name or null} */
    json_t *(*dataset)(void *context, const char *id);
    /* Fills `values` with the column's "rows" numbers; a gap is NaN. */
    bool (*read_column)(void *context, const char *id, const char *column, double *values);
} Library;
