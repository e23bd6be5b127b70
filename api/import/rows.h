/* The rows of a table, one at a time, without the comments, messages and footers among them. */
#pragma once

#include "api/import/layout.h"

typedef struct Rows {
    Reading *readings; /* of the present row, one for each column of the layout */
    size_t line;
    Status status; /* why rows_next() returned false; STATUS_OK at the end */

    Import *import;
    Lines *lines;
    const Layout *layout;
    char *scratch;
    Cells cells;
    size_t count, blanks; /* rows so far, and blank lines since the last */
    ImportTally empty, comments, messages, headers, annotated, bad, settings, padded;
    ImportTally footer; /* lines that are a footer if no row follows, and a fault if one does */
    const char *fault;  /* what is wrong with the first of them */
    bool cut_short;     /* the last of them is the start of a row */
    size_t heading_line, heading_cells; /* the last of them that could head another table */
} Rows;

Rows *rows_start(Import *import, Lines *lines, const Layout *layout);
bool rows_next(Rows *rows);

/* Notes all that was skipped. */
void rows_note(const Rows *rows);
