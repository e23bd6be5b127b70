/* Counting runs, and passing the count from a shard to the merge. */
#include "engine/study/monte_carlo/monte_carlo.h"

#include "engine/base/json.h"
#include "engine/spec/limits.h"

enum { LISTED_FAILURES = 20, LISTED_WARNINGS = 100 };

static bool ends_with(const char *text, const char *ending)
{
    size_t length = strlen(text), size = strlen(ending);
    return length >= size && strcmp(text + length - size, ending) == 0;
}

/* The chosen variables, then the set points and what a controller exposes, as far as there is room. */
static void choose_columns(Arena *arena, Census *census)
{
    const Model *model = census->scenario->plant.model;
    const SymbolList *variables = &census->options->variables;
    for (size_t k = 0; k < variables->count; k++)
        APPEND(arena, census->columns.items, census->columns.count,
               1 + variables->items[k].index +
                   (variables->items[k].kind == KIND_INPUT ? model->outputs.count : 0));
    size_t count = 0;
    const Column *columns = loop_columns(census->loop, &count);
    for (size_t k = 1 + model->outputs.count + model->inputs.count; k < count; k++) {
        const char *name = columns[k].name;
        if ((census->columns.count + 1) * census->samples <= LIMIT_BAND_POINTS &&
            !ends_with(name, ".measured") && !ends_with(name, ".command") && !ends_with(name, ".disturbance"))
            APPEND(arena, census->columns.items, census->columns.count, k);
    }
}

Status census_new(Job *job, const MonteCarlo *options, size_t runs, Census *census)
{
    Arena *arena = job->arena;
    const Scenario *scenario = &job->experiment->scenario;
    *census = (Census){.options = options,
                       .scenario = scenario,
                       .samples = scenario->time->clock.last + 1,
                       .scores = summaries_new(arena, options->scores.count, options->runs, runs),
                       .extremes = NEW(arena, Extremes, options->scores.count),
                       .violating = NEW(arena, size_t, scenario->limits.count + 1),
                       .failures = arena_keep(arena, json_array()),
                       .warnings = arena_keep(arena, json_array())};
    for (size_t k = 0; k < options->scores.count; k++)
        census->extremes[k] = (Extremes){.min = INFINITY, .max = -INFINITY};
    Status status =
        loop_new(arena, scenario, &job->experiment->control, job->warnings, &census->loop, job->error);
    if (status)
        return status;
    choose_columns(arena, census);
    census->series = summaries_new(arena, census->columns.count * census->samples, options->runs, runs);
    return STATUS_OK;
}

/* Of equal values, the earlier run stays. */
static void widen(Extremes *extremes, const Extremes *other)
{
    if (other->min < extremes->min) {
        extremes->min = other->min;
        extremes->min_run = other->min_run;
    }
    if (other->max > extremes->max) {
        extremes->max = other->max;
        extremes->max_run = other->max_run;
    }
}

static bool agree_on(const json_t *a, const json_t *b, const char *key)
{
    json_t *in_a = json_object_get(a, key), *in_b = json_object_get(b, key);
    return in_a == in_b || json_equal(in_a, in_b);
}

static void count_warning(Census *census, const json_t *warning, json_int_t run, json_int_t runs)
{
    for (size_t i = 0; i < json_array_size(census->warnings); i++) {
        const json_t *known = json_array_get(census->warnings, i);
        if (agree_on(known, warning, "code") && agree_on(known, warning, "variable")) {
            json_t *count = json_object_get(known, "runs");
            json_integer_set(count, json_integer_value(count) + runs);
            return;
        }
    }
    if (json_array_size(census->warnings) == LISTED_WARNINGS)
        return;
    json_t *entry = json_deep_copy(warning);
    json_object_set_new(entry, "run", json_integer(run));
    json_object_set_new(entry, "runs", json_integer(runs));
    json_array_append_new(census->warnings, entry);
}

void census_add(Census *census, size_t run, const double *scores, const Warnings *warnings)
{
    size_t count = census->options->scores.count, limits = census->scenario->limits.count;
    size_t slot = summaries_add(census->scores, 1);
    for (size_t k = 0; k < count; k++) {
        *summaries_cell(census->scores, k, slot) = scores[k];
        if (isfinite(scores[k]))
            widen(&census->extremes[k], &(Extremes){scores[k], scores[k], run, run});
    }
    bool any = false;
    for (size_t k = 0; k < limits; k++) {
        /* The scores end with the duration and the excess of each limit. */
        const double *of_limit = scores + count - 2 * (limits - k);
        bool violated = of_limit[0] != 0 || of_limit[1] != 0;
        census->violating[k] += violated;
        any |= violated;
    }
    census->violating[limits] += any;
    const json_t *list = warnings_json(warnings);
    for (size_t i = 0; i < json_array_size(list); i++)
        count_warning(census, json_array_get(list, i), (json_int_t)run, 1);
}

/* A run that fails has not been shown to keep its limits. */
void census_add_failure(Census *census, size_t run, Status status, const Error *error)
{
    size_t slot = summaries_add(census->scores, 1);
    for (size_t k = 0; k < census->options->scores.count; k++)
        *summaries_cell(census->scores, k, slot) = NAN;
    for (size_t k = 0; k <= census->scenario->limits.count; k++)
        census->violating[k]++;
    if (census->failed++ < LISTED_FAILURES)
        json_array_append_new(census->failures,
                              json_pack("{s:I, s:{s:s, s:o}}", "run", (json_int_t)run, "error", "code",
                                        status_code(status), "message", json_from_text(error->message)));
}

void census_write(Census *census, Buffer *part)
{
    summaries_write(census->series, part);
    summaries_write(census->scores, part);
    buffer_append(part, census->extremes, census->options->scores.count * sizeof *census->extremes);
    buffer_append(part, census->violating, (census->scenario->limits.count + 1) * sizeof *census->violating);
    buffer_append(part, &census->failed, sizeof census->failed);
    json_t *notes = json_pack("[O O]", census->failures, census->warnings);
    json_write(part, notes, 0);
    json_decref(notes);
}

static size_t read_count(Cursor *cursor)
{
    size_t count = 0;
    cursor_read(cursor, &count, sizeof count);
    return count;
}

Status census_merge(Census *census, const Buffer *part, Error *error)
{
    Cursor cursor = {part->data, part->size, false};
    summaries_merge(census->series, &cursor);
    summaries_merge(census->scores, &cursor);
    for (size_t k = 0; k < census->options->scores.count; k++) {
        Extremes extremes;
        cursor_read(&cursor, &extremes, sizeof extremes);
        widen(&census->extremes[k], &extremes);
    }
    for (size_t k = 0; k <= census->scenario->limits.count; k++)
        census->violating[k] += read_count(&cursor);
    census->failed += read_count(&cursor);

    json_t *notes = cursor.overrun ? NULL : json_loadb(cursor.next, cursor.left, 0, NULL);
    if (!notes)
        return error_set(error, STATUS_INVALID, "a stored part of the study is damaged; run the study again");
    const json_t *failures = json_array_get(notes, 0), *warnings = json_array_get(notes, 1);
    for (size_t i = 0; i < json_array_size(failures) && json_array_size(census->failures) < LISTED_FAILURES;
         i++)
        json_array_append(census->failures, json_array_get(failures, i));
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const json_t *warning = json_array_get(warnings, i);
        count_warning(census, warning, json_integer_value(json_object_get(warning, "run")),
                      json_integer_value(json_object_get(warning, "runs")));
    }
    json_decref(notes);
    return STATUS_OK;
}
