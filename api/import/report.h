/* What the stages of an import share: its memory, the user's choices, the notes and the refusal. */
#pragma once

#include "api/import/import.h"
#include "engine/base/arena.h"

typedef enum DateOrder { DATES_UNKNOWN, DAY_FIRST, MONTH_FIRST } DateOrder;
typedef enum ShortClock { CLOCK_UNKNOWN, HOURS_MINUTES, MINUTES_SECONDS } ShortClock;
typedef enum RowOrder { ORDER_UNKNOWN, ORDER_OF_TIME, ORDER_OF_FILE } RowOrder;

typedef struct Choices {
    char separator, decimal; /* 0: detect */
    size_t header_line;      /* 0: detect */
    bool no_header, skip_bad_rows, pad_rows;
    DateOrder dates;
    ShortClock clock;
    RowOrder order;
    const char *tags; /* NULL: detect */
} Choices;

typedef struct Import {
    Arena *arena;
    Choices choices;
    bool was_packed; /* the text was made from a workbook or a MAT file */
    json_t *notes;
    Imported *imported;
} Import;

/* Something that may happen on many lines, and its first case. */
typedef struct ImportTally {
    size_t count, line;
    const char *example;
} ImportTally;

void import_note(Import *import, const char *format, ...) PRINTF_LIKE(2, 3);
/* Returns STATUS_INVALID. `line` may be 0. */
Status import_refuse(Import *import, size_t line, const char *format, ...) PRINTF_LIKE(3, 4);

/* The start of a user's text, short enough for a message. */
const char *import_excerpt(Import *import, const char *text);
/* `list` (NULL at first) with one more quoted name. A long list ends in an ellipsis. */
const char *import_list(Import *import, const char *list, const char *name);

void import_tally_add(Import *import, ImportTally *tally, size_t line, const char *example);
/* Notes "<what>: line 3 ('example') and 5 more.", if there was a case. */
void import_tally_note(Import *import, const ImportTally *tally, const char *what);
