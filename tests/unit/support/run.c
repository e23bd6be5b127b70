#include "tests/unit/support/run.h"

#include "engine/base/embedded.h"
#include "engine/model/language/plant.h"

#include <math.h>
#include <string.h>

extern const EmbeddedFile embedded_definitions[];

static json_t *parse(Arena *arena, const char *format, va_list arguments) PRINTF_LIKE(2, 0);
static json_t *parse(Arena *arena, const char *format, va_list arguments)
{
    char *text = arena_vformat(arena, format, arguments);
    for (char *c = text; *c; c++)
        *c = *c == '\'' ? '"' : *c;
    json_error_t error;
    json_t *value = json_loads(text, JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, &error);
    if (!value)
        fail_msg("%s at character %d of %s", error.text, error.position, text);
    return arena_keep(arena, value);
}

json_t *json_text(Arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    json_t *value = parse(arena, format, arguments);
    va_end(arguments);
    return value;
}

json_t *example(Arena *arena, const char *name)
{
    const EmbeddedFile *file = embedded_find(embedded_definitions, name, ".json");
    if (!file)
        fail_msg("there is no tests/definitions/%s.json", name);
    return arena_keep(arena, file ? json_loadb(file->data, file->size, JSON_REJECT_DUPLICATES, NULL) : NULL);
}

static void merge(json_t *target, json_t *patch)
{
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (patch, key, value) {
        if (json_is_null(value))
            json_object_del(target, key);
        else if (json_is_object(value) && json_is_object(json_object_get(target, key)))
            merge(json_object_get(target, key), value);
        else
            json_object_set(target, key, value);
    }
}

json_t *patched(Arena *arena, const json_t *definition, const char *format, ...)
{
    json_t *copy = arena_keep(arena, json_deep_copy(definition));
    va_list arguments;
    va_start(arguments, format);
    merge(copy, parse(arena, format, arguments));
    va_end(arguments);
    return copy;
}

static const char *shown(Arena *arena, const json_t *value)
{
    size_t size = json_dumpb(value, NULL, 0, JSON_ENCODE_ANY);
    char *text = NEW(arena, char, size + 1);
    json_dumpb(value, text, size, JSON_ENCODE_ANY);
    return text;
}

static bool take_columns(void *context, const Column *columns, size_t count)
{
    Run *run = context;
    for (size_t i = 0; i < count; i++) {
        /* The server stores names alone, so each must give back what the engine says of it. */
        ColumnMeaning meaning = column_meaning(columns[i].name);
        const char *variable = columns[i].variable ? columns[i].variable : columns[i].name;
        if (columns[i].role != ROLE_MODEL &&
            (meaning.role != columns[i].role || meaning.variable_length != strlen(variable)))
            fail_msg("the name '%s' does not say its variable and role", columns[i].name);
        Column copy = {.name = arena_format(run->arena, "%s", columns[i].name),
                       .unit = arena_format(run->arena, "%s", columns[i].unit)};
        APPEND(run->arena, run->columns, run->column_count, copy);
    }
    return true;
}

static bool take_rows(void *context, const double *values, size_t count)
{
    Run *run = context;
    size_t row_size = run->column_count * sizeof *values;
    for (size_t i = 0; i < count; i++) {
        run->values = arena_grow(run->arena, run->values, run->row_count, row_size);
        memcpy(run->values + run->row_count++ * run->column_count, values + i * run->column_count, row_size);
    }
    return true;
}

static json_t *adopt(Arena *arena, json_t *value)
{
    return value ? arena_keep(arena, value) : NULL;
}

Run *try_run(Arena *arena, const json_t *definition, const Library *library)
{
    Run *run = NEW(arena, Run, 1);
    run->arena = arena;
    Outcome outcome;
    run->status = engine_run(definition, library, &(RunSink){run, take_columns, take_rows, NULL}, &outcome);
    run->result = adopt(arena, outcome.result);
    run->warnings = adopt(arena, outcome.warnings);
    run->error = adopt(arena, outcome.error);
    return run;
}

Run *run(Arena *arena, const json_t *definition)
{
    Run *result = try_run(arena, definition, NULL);
    if (result->status)
        fail_msg("the run failed: %s", shown(arena, result->error));
    return result;
}

static size_t column_index(const Run *run, const char *name)
{
    for (size_t i = 0; i < run->column_count; i++)
        if (strcmp(run->columns[i].name, name) == 0)
            return i;
    fail_msg("there is no series '%s'", name);
    return 0;
}

const double *series(const Run *run, const char *name)
{
    size_t column = column_index(run, name);
    double *values = NEW(run->arena, double, run->row_count);
    for (size_t k = 0; k < run->row_count; k++)
        values[k] = run->values[k * run->column_count + column];
    return values;
}

double value_at(const Run *run, const char *name, double t)
{
    for (size_t k = 0; k < run->row_count; k++)
        if (fabs(run->values[k * run->column_count] - t) <= 1e-12 * t)
            return run->values[k * run->column_count + column_index(run, name)];
    fail_msg("there is no sample at t = %g", t);
    return NAN;
}

double final_value(const Run *run, const char *name)
{
    assert_true(run->row_count > 0);
    return run->values[(run->row_count - 1) * run->column_count + column_index(run, name)];
}

double result_number(const Run *run, const char *pointer)
{
    const json_t *value = json_at(run->result, pointer);
    if (!json_is_number(value))
        fail_msg("the result has no number at %s: %.2000s", pointer, shown(run->arena, run->result));
    return json_number_value(value);
}

const json_t *warning(const Run *run, const char *code)
{
    for (size_t i = 0; i < json_array_size(run->warnings); i++) {
        const json_t *entry = json_array_get(run->warnings, i);
        if (strcmp(json_string_value(json_object_get(entry, "code")), code) == 0)
            return entry;
    }
    return NULL;
}

void assert_text_has(const json_t *text, const char *fragment)
{
    if (!json_is_string(text) || !strstr(json_string_value(text), fragment))
        fail_msg("\"%s\" lacks \"%s\"", json_is_string(text) ? json_string_value(text) : "", fragment);
}

void assert_same_series(const Run *a, const Run *b)
{
    assert_true(a->row_count > 0);
    assert_int_equal(a->row_count, b->row_count);
    assert_int_equal(a->column_count, b->column_count);
    assert_memory_equal(a->values, b->values, a->row_count * a->column_count * sizeof *a->values);
}

json_t *resolve(Arena *arena, const json_t *definition)
{
    Checked checked;
    if (engine_check(definition, NULL, &checked))
        fail_msg("refused: %s", shown(arena, checked.errors));
    json_t *resolved = arena_keep(arena, json_incref(checked.resolved));
    checked_release(&checked);
    return resolved;
}

json_t *assert_refused(Arena *arena, const json_t *definition, const char *pointer, const char *fragment)
{
    Checked checked;
    engine_check(definition, NULL, &checked);
    json_t *errors = arena_keep(arena, checked.errors ? json_incref(checked.errors) : json_array());
    checked_release(&checked);
    for (size_t i = 0; i < json_array_size(errors); i++) {
        const json_t *error = json_array_get(errors, i);
        if (strcmp(json_string_value(json_object_get(error, "pointer")), pointer) == 0 &&
            strstr(json_string_value(json_object_get(error, "message")), fragment))
            return errors;
    }
    fail_msg("no mistake at %s says \"%s\": %s", pointer, fragment, shown(arena, errors));
    return errors;
}

const Model *plant_model(Arena *arena, const json_t *plant)
{
    Reader *reader = reader_new(arena, NULL);
    Plant read = {0};
    if (!option_read(place_root(reader, plant), &(Option){.type = &option_plant}, &read))
        fail_msg("refused: %s", shown(arena, reader->errors));
    return read.model;
}
