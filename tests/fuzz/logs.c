/* Any file is refused with a reason before a row is stored, or gives just the table that it announces. A
 * first line such as "?decimal=comma&header=2" stands for an upload's query. */
#include "api/import/import.h"
#include "engine/base/buffer.h"
#include "tests/fuzz/support/fuzz.h"

#include <math.h>
#include <string.h>

typedef struct Received {
    size_t width, rows;
    size_t time_column; /* SIZE_MAX if there is none */
    double time;
} Received;

static bool begin(void *context, const json_t *table)
{
    Received *received = context;
    const json_t *columns = json_object_get(table, "columns"), *time = json_object_get(table, "time");
    REQUIRE(!received->width);
    received->width = json_array_size(columns);
    REQUIRE(received->width >= 1 && received->width <= MAX_COLUMNS);
    for (size_t i = 0; i < received->width; i++) {
        const json_t *name = json_array_get(columns, i);
        REQUIRE(json_string_length(name));
        for (size_t earlier = 0; earlier < i; earlier++)
            REQUIRE(!json_equal(json_array_get(columns, earlier), name));
        if (json_equal(name, time))
            received->time_column = i;
    }
    REQUIRE(json_is_null(time) == (received->time_column == SIZE_MAX));
    return true;
}

static bool take_rows(void *context, const double *values, size_t count, size_t width)
{
    Received *received = context;
    REQUIRE(width == received->width);
    for (size_t i = 0; i < count * width; i++) {
        REQUIRE(!isinf(values[i]));
        if (i % width == received->time_column) {
            REQUIRE(values[i] >= received->time);
            received->time = values[i];
        }
    }
    received->rows += count;
    return true;
}

/* Returns where the file starts. */
static char *read_query(char *text, ImportOptions *options)
{
    char *end = strchr(text, '\n'), *rest = text + 1;
    if (*text != '?' || !end)
        return text;
    *end = '\0';
    while (rest) {
        char *value = strsep(&rest, "&");
        const char *name = strsep(&value, "=");
        import_set_option(options, name, value);
    }
    return end + 1;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!size)
        return 0;
    Buffer bytes = {0};
    buffer_append(&bytes, data, size);
    ImportOptions options = {0};
    char *start = read_query(bytes.data, &options);
    FILE *file = fmemopen(start, size - (size_t)(start - bytes.data), "r");
    REQUIRE(file);

    Received received = {.time_column = SIZE_MAX, .time = -INFINITY};
    Imported imported;
    Status status = import_table(file, &options, &(ImportSink){&received, begin, take_rows, NULL}, &imported);
    if (status == STATUS_OK)
        REQUIRE(received.rows &&
                (double)received.rows == json_number_value(json_object_get(imported.table, "rows")));
    else
        REQUIRE(status == STATUS_INVALID && *imported.error.message && !received.rows && !imported.table);
    json_decref(imported.table);
    fclose(file);
    buffer_free(&bytes);
    return 0;
}
