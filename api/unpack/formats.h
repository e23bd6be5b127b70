/* What unpack.c and the readers of its formats share. */
#pragma once

#include "api/unpack/unpack.h"

typedef struct UnpackedText {
    const Unpacking *unpacking;
    Buffer pending;
    size_t written;
    Status status; /* the first failure; all writing stops there */
} UnpackedText;

void unpacked_cell(UnpackedText *text, const char *cell);
void unpacked_number(UnpackedText *text, double value);
void unpacked_end_row(UnpackedText *text);
void unpacked_note(UnpackedText *text, const char *format, ...) PRINTF_LIKE(2, 3);
/* Sets the status, unless it is set, and returns it. */
Status unpacked_refuse(UnpackedText *text, const char *format, ...) PRINTF_LIKE(2, 3);

/* Adds a quoted name to a list for a message. A long list ends in an ellipsis. */
void name_list_add(Buffer *list, const char *name);

void workbook_unpack(UnpackedText *text);

bool mat_file_recognises(const char *head, size_t size);
void mat_file_unpack(UnpackedText *text);
