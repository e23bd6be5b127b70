/* What terminals, print statements and spreadsheets put around the cells of every row, and taking it off. */
#pragma once

#include "api/import/report.h"

typedef enum Wrapper {
    WRAPPER_QUOTES,     /* "1,2": a spreadsheet has saved each line as one cell */
    WRAPPER_SEMICOLONS, /* 1,2;; likewise, with empty cells after it */
    WRAPPER_CLOCK,      /* 10:15:00.123 -> 1,2  or  [10:15:00] 1,2: a serial terminal's time stamp */
    WRAPPER_BRACKETS,   /* (1, 2) or [1, 2] */
    WRAPPER_LABELS,     /* u:1,y:2  or  u=1 y=2 */
    WRAPPER_COUNT,
} Wrapper;

/* Start from zeros. */
typedef struct Wrapping {
    bool found[WRAPPER_COUNT];
    char separator;     /* that goes between a time stamp and its row */
    const char *labels; /* of every row, with tabs between */
    char *scratch;
} Wrapping;

/* Judges from a file's first lines. `longest` bounds the bytes of any line. */
void wrapping_find(Import *import, Wrapping *wrapping, char **lines, size_t count, size_t longest);

/* In place. A line that is not wrapped like the others stays as it is. */
void wrapping_remove(const Wrapping *wrapping, char *line);
