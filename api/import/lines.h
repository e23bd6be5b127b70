/* A file as numbered lines of clean UTF-8, through a window of fixed size. Lines end in LF, CRLF or CR, but
 * not inside a quoted cell. */
#pragma once

#include "api/import/wrapping.h"

#include <iconv.h>

enum { MAX_LINE_BYTES = 1 << 16, CLEAN_LINE_BYTES = 3 * MAX_LINE_BYTES + 1 };

typedef struct Lines {
    char *text;          /* the present line, in CLEAN_LINE_BYTES that the caller may write to */
    size_t number;       /* of the present line, from 1 */
    size_t foreign_line; /* the first that was not UTF-8, or 0 */
    Status status;       /* why lines_next() returned false; STATUS_OK at the end of the file */
    Wrapping wrapping;   /* what has been taken off the line */

    Import *import;
    FILE *file;
    const char *encoding; /* NULL: bytes are taken as they come, and there is no decoder */
    iconv_t decoder;
    char *window, *undecoded;
    size_t start, end, undecoded_size, next_number;
    bool drained, undecodable;
} Lines;

/* Refuses a file that is not text. `encoding` may be NULL. `lines` must start zeroed, and be closed whatever
 * happens. */
Status lines_open(Lines *lines, Import *import, FILE *file, const char *encoding);
void lines_close(Lines *lines);

void lines_rewind(Lines *lines);
bool lines_next(Lines *lines);
