/* Any body is refused with its mistakes, or is a definition whose resolved form resolves to itself. */
#include "api/http/body.h"
#include "engine/engine.h"
#include "tests/fuzz/support/fuzz.h"

#include <math.h>
#include <string.h>

enum { LOG_ROWS = 40, GAP_ROW = 7 };

/* The lab has one dataset, "log". */
static json_t *describe_log(void *context, const char *id)
{
    (void)context;
    return strcmp(id, "log") != 0 ? NULL
                                  : json_pack("{s:i, s:[sss], s:{}, s:s}", "rows", LOG_ROWS, "columns", "t",
                                              "u", "y", "units", "time", "t");
}

static bool read_log(void *context, const char *id, const char *column, double *values)
{
    (void)context;
    REQUIRE(strcmp(id, "log") == 0 && strlen(column) == 1 && strchr("tuy", *column));
    for (int row = 0; row < LOG_ROWS; row++)
        values[row] = *column == 't' ? row : *column == 'y' && row == GAP_ROW ? NAN : 1 + row * row % 5;
    return true;
}

static void require_mistakes(const json_t *errors)
{
    REQUIRE(json_array_size(errors));
    for (size_t i = 0; i < json_array_size(errors); i++) {
        const char *pointer = json_string_value(json_object_get(json_array_get(errors, i), "pointer"));
        REQUIRE(pointer && (*pointer == '/' || !*pointer));
        REQUIRE(json_string_length(json_object_get(json_array_get(errors, i), "message")));
    }
}

static void check(const json_t *definition)
{
    const Library library = {.dataset = describe_log, .read_column = read_log};
    Checked first, second;
    if (engine_check(definition, &library, &first) != STATUS_OK) {
        require_mistakes(first.errors);
    } else {
        if (engine_check(first.resolved, &library, &second) != STATUS_OK)
            json_dumpf(second.errors, stderr, 0);
        REQUIRE(json_equal(first.resolved, second.resolved));
        REQUIRE(first.shards == second.shards);
        checked_release(&second);
    }
    checked_release(&first);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    Buffer bytes = {0};
    buffer_append(&bytes, data, size);
    BodyError error;
    json_t *definition = body_parse(&bytes, &error);
    if (definition)
        check(definition);
    else
        REQUIRE(error.line >= 1 && error.column >= 1 && *error.reason.message);
    json_decref(definition);
    buffer_free(&bytes);
    return 0;
}
