/* From a file's bytes to plain UTF-8. */
#pragma once

#include <iconv.h>
#include <stdbool.h>
#include <stddef.h>

/* What a file that starts with `head` is, and what to do about it, if it is no text table. Otherwise NULL. */
const char *encoding_foreign_format(const char *head, size_t size);

/* iconv's name for the UTF-16 or UTF-32 of a file that starts with `head`, or NULL for single bytes. */
const char *encoding_wide(const char *head, size_t size);

/* Opens a decoder to UTF-8 for a file that starts with `head`. Returns false if the name is unknown. */
bool encoding_open(const char *name, const char *head, size_t size, iconv_t *decoder);

/* Copies a line to `out`, which holds 3 * size + 1 bytes. Typographic minus signs, spaces and full-width
 * forms become ASCII, and control characters become spaces. Bytes that are not UTF-8 are read as
 * Windows-1252; the result tells whether there were any. */
bool encoding_clean_line(const char *line, size_t size, char *out);
