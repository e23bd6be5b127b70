/* A file's first lines, and the layout that is judged from them: layout.c finds the rows, header.c their
 * names. */
#pragma once

#include "api/import/cells.h"
#include "api/import/lines.h"

/* What a column is for, where the kind of file says so. */
typedef enum Use {
    USE_ANY,
    USE_NONE, /* settings or remarks, which are not read */
    USE_TIME,
    /* In a log with one row per tag and time. */
    USE_TAG,
    USE_VALUE,
    USE_UNIT,
    USE_QUALITY,
} Use;

/* Times that settings give: start + increment * the row's index. */
typedef struct Pace {
    double start, increment; /* the increment is 0 if there are none */
    const char *unit;
    size_t line;
    bool indexed; /* the first column holds the index */
    bool is_sure; /* no column can be the time instead */
} Pace;

typedef struct Layout {
    char separator;
    size_t first_line;                    /* where the rows start */
    size_t least, width;                  /* a row has at least `least` cells, and nothing beyond `width` */
    bool *valued;                         /* for each column: it mostly holds numbers or times, not words */
    bool named;                           /* by a header, or by labels in the rows */
    size_t padded;                        /* the header's cells, with the empty ones at its end */
    size_t header_line;                   /* 0 if there is none */
    const char *header_text, *units_text; /* the lines as written, or NULL */
    const char **names, **units;          /* for each column; "" if the file gives none */
    size_t shortest;                      /* below `least` if rows leave off the empty cells at their end */
    const char *instrument;               /* the kind of export, or NULL */
    Use *uses;                            /* for each column */
    size_t tag_column;                    /* SIZE_MAX unless there is a row per tag and time */
    Pace pace;
} Layout;

typedef struct SampleLine {
    const char *text;
    size_t number;
    bool comment;
} SampleLine;

/* The first lines that are not blank. */
typedef struct FileSample {
    Import *import;
    const Wrapping *wrapping;
    SampleLine *lines;
    size_t count;
    size_t first_row; /* the first of `lines` that fits the table */
    size_t widest;    /* the most cells that a row fills */
    char *scratch;
    Cells cells; /* of the line that was split last */
} FileSample;

typedef struct CellCounts {
    size_t values, words, empty;
    bool leads_with_value;
} CellCounts;

/* Splits a copy of `text` into `sample->cells`. */
CellCounts sample_split(FileSample *sample, const char *text, char separator);
