/* Running definitions through the engine's public interface. In the texts, ' stands for ", and all that is
 * returned belongs to the arena. */
#pragma once

#include "engine/base/pointer.h"
#include "engine/engine.h"
#include "engine/model/model.h"
#include "tests/unit/support/numeric.h"

typedef struct Run {
    Arena *arena;
    Status status;
    json_t *result, *warnings, *error;
    Column *columns;
    size_t column_count, row_count;
    double *values; /* row after row */
} Run;

json_t *json_text(Arena *arena, const char *format, ...) PRINTF_LIKE(2, 3);

/* From tests/definitions. A plant that a test names comes from there too, so no edit of the product's
 * examples or plants can change a test. */
json_t *example(Arena *arena, const char *name);

/* A copy with a JSON Merge Patch applied: objects merge, and null removes. */
json_t *patched(Arena *arena, const json_t *definition, const char *format, ...) PRINTF_LIKE(3, 4);

/* run() fails the test unless the run succeeds. */
Run *run(Arena *arena, const json_t *definition);
Run *try_run(Arena *arena, const json_t *definition, const Library *library);
#define RUN(arena, ...) run(arena, json_text(arena, __VA_ARGS__))

/* These fail the test if there is no such series, sample or number. */
const double *series(const Run *run, const char *name);
double value_at(const Run *run, const char *name, double t);
double final_value(const Run *run, const char *name);
double result_number(const Run *run, const char *pointer);

/* The first warning with this code, or NULL. */
const json_t *warning(const Run *run, const char *code);

void assert_text_has(const json_t *text, const char *fragment);
void assert_same_series(const Run *a, const Run *b);

/* The resolved definition; fails the test on any mistake. */
json_t *resolve(Arena *arena, const json_t *definition);

/* The mistakes, of which one must be at `pointer` and contain `fragment`. */
json_t *assert_refused(Arena *arena, const json_t *definition, const char *pointer, const char *fragment);

/* The model of a `plant` such as {'model': 'two_tanks'}. */
const Model *plant_model(Arena *arena, const json_t *plant);
