#include "tests/unit/support/imports.h"

#include "engine/base/json.h"
#include "tests/unit/support/numeric.h"

#include <string.h>

static bool keep_width(void *context, const json_t *description)
{
    ((ImportedTable *)context)->width = json_array_size(json_object_get(description, "columns"));
    return true;
}

static bool keep_rows(void *context, const double *values, size_t count, size_t width)
{
    ImportedTable *table = context;
    assert_int_equal(width, table->width);
    buffer_append(&table->values, values, count * width * sizeof *values);
    return true;
}

ImportedTable table_import_file(FILE *file, ImportOptions options)
{
    ImportedTable table = {0};
    table.status =
        import_table(file, &options, &(ImportSink){&table, keep_width, keep_rows, NULL}, &table.imported);
    fclose(file);
    return table;
}

ImportedTable table_import(const char *bytes, size_t size, ImportOptions options)
{
    return table_import_file(fmemopen((char *)bytes, size, "r"), options);
}

void table_release(ImportedTable *table)
{
    json_decref(table->imported.table);
    buffer_free(&table->values);
}

const double *table_values(const ImportedTable *table)
{
    return (const double *)table->values.data;
}

const char *table_time(const ImportedTable *table)
{
    const char *time = json_string_value(json_object_get(table->imported.table, "time"));
    return time ? time : "";
}

/* The table as "name|name / 1 2 / 3 null". */
static void render(const ImportedTable *table, Buffer *out)
{
    size_t i;
    json_t *name;
    json_array_foreach (json_object_get(table->imported.table, "columns"), i, name)
        buffer_format(out, "%s%s", i ? "|" : "", json_string_value(name));
    for (i = 0; i < table->values.size / sizeof(double); i++) {
        buffer_text(out, i % table->width ? " " : " / ");
        json_write_number(out, table_values(table)[i]);
    }
}

void check_read(const char *bytes, size_t size, const char *expected, const char *note, ImportOptions options)
{
    ImportedTable table = table_import(bytes, size, options);
    if (table.status)
        fail_msg("%s\nwas refused: %s", bytes, table.imported.error.message);
    Buffer text = {0}, notes = {0};
    render(&table, &text);
    json_write(&notes, json_object_get(table.imported.table, "notes"), 0);
    if (!text.data || !notes.data || strcmp(text.data, expected) != 0 || !strstr(notes.data, note))
        fail_msg("%s\ngave     %s %s\nexpected %s (%s)", bytes, text.data, notes.data, expected, note);
    buffer_free(&text);
    buffer_free(&notes);
    table_release(&table);
}

void check_refused(const char *bytes, size_t size, size_t line, const char *cause, ImportOptions options)
{
    ImportedTable table = table_import(bytes, size, options);
    if (table.status != STATUS_INVALID || table.imported.line != line ||
        !strstr(table.imported.error.message, cause))
        fail_msg("%s\ngave status %d, '%s'\nexpected line %zu, '%s'", bytes, table.status,
                 table.imported.error.message, line, cause);
    assert_int_equal(table.values.size, 0);
    table_release(&table);
}
