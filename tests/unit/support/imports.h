/* Imports a log from memory, and compares the table or the refusal with what is expected. */
#pragma once

#include "api/import/import.h"
#include "engine/base/buffer.h"

typedef struct ImportedTable {
    Status status;
    Imported imported;
    Buffer values;
    size_t width;
} ImportedTable;

/* Closes the file. */
ImportedTable table_import_file(FILE *file, ImportOptions options);
ImportedTable table_import(const char *bytes, size_t size, ImportOptions options);
void table_release(ImportedTable *table);

const double *table_values(const ImportedTable *table);
/* The name of the time column, or "". */
const char *table_time(const ImportedTable *table);

/* `expected` reads "name|name / 1 2 / 3 null". `note` and `cause` are parts of a note and of the message. */
void check_read(const char *bytes, size_t size, const char *expected, const char *note,
                ImportOptions options);
void check_refused(const char *bytes, size_t size, size_t line, const char *cause, ImportOptions options);

#define READS(file, expected, note, ...) \
    check_read(file, sizeof(file) - 1, expected, note, (ImportOptions){__VA_ARGS__})
#define REFUSES(file, line, cause, ...) \
    check_refused(file, sizeof(file) - 1, line, cause, (ImportOptions){__VA_ARGS__})
