/* Reads a log, as a logger or a spreadsheet saved it, into columns of numbers.
 *
 * The file is read several times, so that memory does not grow with it and nothing is decided before all the
 * evidence is in: its head for the layout, then all of it for what each column holds, for how the values run,
 * and for the sink. Only values that have to be put in order are held in memory. Whatever was assumed or left
 * out is told in a note. What is ambiguous is refused. */
#pragma once

#include "api/unpack/unpack.h"

#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>

enum { MAX_COLUMNS = 1000 };

/* How a user settles what a file leaves open. All zeros detects everything. */
typedef struct ImportOptions {
    const char *encoding;  /* a name that iconv knows */
    const char *separator; /* comma, semicolon, tab, space or bar */
    const char *decimal;   /* point or comma */
    const char *header;    /* the number of its line, or none */
    const char *dates;     /* dmy or mdy */
    const char *clock;     /* hh:mm or mm:ss */
    const char *bad_rows;  /* refuse, skip or pad */
    const char *order;     /* time or file */
    const char *tags;      /* the column that says which signal a row belongs to */
    const char *sheet;     /* of a workbook; or a variable of a MAT file */
} ImportOptions;

/* Returns false if there is no option of this name. */
bool import_set_option(ImportOptions *options, const char *name, const char *value);

/* A callback returns false to stop the import. */
typedef struct ImportSink {
    void *context;
    /* Once, before any rows, with what will be Imported.table. */
    bool (*begin)(void *context, const json_t *table);
    /* `count` rows of `width` values, row after row. A gap is NaN. */
    bool (*rows)(void *context, const double *values, size_t count, size_t width);
    /* For a workbook or a MAT file: does what unpack() does, but somewhere safer, and the table then takes
     * the place of the file's bytes. With NULL it is done in this process, and the file is left as it is. */
    Status (*unpack)(void *context, const Unpacking *unpacking);
} ImportSink;

typedef struct Imported {
    /* {"rows", "columns": [names], "units": {name: unit}, "time": name or null, "notes": [sentences]}, a new
     * reference; NULL unless the import succeeded. "faulty_time" names a column that would be the time if it
     * rose. */
    json_t *table;
    Error error;
    size_t line; /* that the error is about, from 1; 0 if it is about the whole file */
} Imported;

/* `file` must be seekable. Returns STATUS_INVALID for a refusal, before any row has reached the sink, and
 * STATUS_CANCELLED if the sink stopped or the file could not be read. */
Status import_table(FILE *file, const ImportOptions *options, const ImportSink *sink, Imported *imported);
