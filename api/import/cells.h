/* Splitting a line into cells, and reading one cell. */
#pragma once

#include "api/import/stamps.h"

/* Separators beside the plain characters. ' ' stands for any run of spaces and tabs. */
enum { ONE_COLUMN = '\n', WIDE_SPACE = '\v' /* a tab, or two spaces and more */ };

typedef struct Cells {
    size_t count;  /* at most MAX_COLUMNS + 1; the last then holds the rest of the line */
    size_t filled; /* the count without the empty cells at the end */
    char *text[MAX_COLUMNS + 1];
} Cells;

/* Splits `line` in place. Cells lose their quotes and outer spaces, and a row its closing "# remark". */
void cells_split(char *line, char separator, Cells *cells);

/* A line's text after its comment mark, or NULL if it is no comment. Rules and code fences are comments. */
const char *comment_text(const char *line);

typedef enum CellKind {
    CELL_EMPTY,
    CELL_GAP, /* a word for a missing value, such as NaN or #N/A */
    CELL_TEXT,
    CELL_SWITCH, /* true, off and the like */
    CELL_NUMBER,
    CELL_STAMP,
} CellKind;

typedef struct Reading {
    CellKind kind;
    char mark;        /* the decimal mark that a number shows or implies: '.', ',' or 0 */
    bool open_mark;   /* as in 1,234: the mark may as well group thousands */
    bool grouped;     /* as in 1,234.5: points or commas surely group thousands */
    const char *unit; /* what follows a number; "" for nothing */
    bool odd_unit;    /* it is no known unit, so the rest of the column decides whether this is a number */
    Stamp stamp;

    /* For reading_number(). */
    bool negative, exact;
    uint64_t digits;
    int exponent;
    const char *text;
} Reading;

void cell_read(const char *text, Reading *reading);
/* The correctly rounded value of a number or a switch, in a column whose decimal mark is `decimal`. */
double reading_number(const Reading *reading, char decimal);

bool is_known_unit(const char *text);
/* Whether `text` is one of `words`, which are written as " one two ", in either letter case. */
bool is_one_of(const char *text, const char *words);
/* The same for a heading's letters and digits alone, so that "Tag name" and "tag_name" are "tagname". */
bool is_heading_among(const char *heading, const char *words);
