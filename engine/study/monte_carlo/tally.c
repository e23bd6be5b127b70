/* Counting runs, and passing the count from a shard to the merge. */
#include "engine/study/monte_carlo/monte_carlo.h"

#include "engine/base/json.h"
#include "engine/spec/limits.h"

enum { LISTED_FAILURES = 20, LISTED_WARNINGS = 100 };

/* The chosen variables, then the set points and what a controller exposes, as far as there is room. */
static void choose_columns(Arena *arena, Tally *tally)
{
    const Model *model = tally->scenario->plant.model;
    const SymbolList *variables = &tally->options->variables;
    for (size_t k = 0; k < variables->count; k++)
        APPEND(arena, tally->columns.items, tally->columns.count,
               1 + variables->items[k].index +
                   (variables->items[k].kind == KIND_INPUT ? model->outputs.count : 0));
    size_t count = 0;
    const Column *columns = loop_columns(tally->loop, &count);
    for (size_t k = 1 + model->outputs.count + model->inputs.count; k < count; k++) {
        SeriesRole role = columns[k].role;
        if ((tally->columns.count + 1) * tally->samples <= LIMIT_BAND_POINTS && role != ROLE_MEASURED &&
            role != ROLE_COMMAND && role != ROLE_DISTURBANCE)
            APPEND(arena, tally->columns.items, tally->columns.count, k);
    }
}

Status tally_new(StudyRun *study, const MonteCarlo *options, size_t runs, Tally *tally)
{
    Arena *arena = study->arena;
    const Scenario *scenario = &study->experiment->scenario;
    *tally = (Tally){.options = options,
                     .scenario = scenario,
                     .samples = scenario->time->clock.last + 1,
                     .scores = summaries_new(arena, options->scores.count, options->runs, runs),
                     .extremes = NEW(arena, ScoreExtremes, options->scores.count),
                     .violating = NEW(arena, size_t, scenario->limits.count + 1),
                     .failures = arena_keep(arena, json_array()),
                     .warnings = arena_keep(arena, json_array())};
    for (size_t k = 0; k < options->scores.count; k++)
        tally->extremes[k] = (ScoreExtremes){.min = INFINITY, .max = -INFINITY};
    Status status =
        loop_new(arena, scenario, &study->experiment->control, study->warnings, &tally->loop, study->error);
    if (status)
        return status;
    choose_columns(arena, tally);
    tally->series = summaries_new(arena, tally->columns.count * tally->samples, options->runs, runs);
    return STATUS_OK;
}

/* Of equal values, the earlier run stays. */
static void widen(ScoreExtremes *extremes, const ScoreExtremes *other)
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

static void count_warning(Tally *tally, const json_t *warning, json_int_t run, json_int_t runs)
{
    for (size_t i = 0; i < json_array_size(tally->warnings); i++) {
        const json_t *known = json_array_get(tally->warnings, i);
        if (agree_on(known, warning, "code") && agree_on(known, warning, "variable")) {
            json_t *count = json_object_get(known, "runs");
            json_integer_set(count, json_integer_value(count) + runs);
            return;
        }
    }
    if (json_array_size(tally->warnings) == LISTED_WARNINGS)
        return;
    json_t *entry = json_deep_copy(warning);
    json_object_set_new(entry, "run", json_integer(run));
    json_object_set_new(entry, "runs", json_integer(runs));
    json_array_append_new(tally->warnings, entry);
}

void tally_add(Tally *tally, size_t run, const double *scores, const Warnings *warnings)
{
    size_t count = tally->options->scores.count, limits = tally->scenario->limits.count;
    size_t slot = summaries_add(tally->scores, 1);
    for (size_t k = 0; k < count; k++) {
        *summaries_cell(tally->scores, k, slot) = scores[k];
        if (isfinite(scores[k]))
            widen(&tally->extremes[k], &(ScoreExtremes){scores[k], scores[k], run, run});
    }
    /* Each limit has several scores, and all of them are 0 while it is kept. */
    const Score *items = tally->options->scores.items;
    size_t counted = SIZE_MAX;
    for (size_t k = 0; k < count; k++)
        if (items[k].limit != SIZE_MAX && items[k].limit != counted && scores[k] != 0)
            tally->violating[counted = items[k].limit]++;
    tally->violating[limits] += counted != SIZE_MAX;
    const json_t *list = warnings_json(warnings);
    for (size_t i = 0; i < json_array_size(list); i++)
        count_warning(tally, json_array_get(list, i), (json_int_t)run, 1);
    tally->unsettled += warnings_have(list, "not_settled");
}

/* A run that fails has not been shown to keep its limits. */
void tally_add_failure(Tally *tally, size_t run, Status status, const Error *error)
{
    size_t slot = summaries_add(tally->scores, 1);
    for (size_t k = 0; k < tally->options->scores.count; k++)
        *summaries_cell(tally->scores, k, slot) = NAN;
    for (size_t k = 0; k <= tally->scenario->limits.count; k++)
        tally->violating[k]++;
    if (tally->failed++ < LISTED_FAILURES)
        json_array_append_new(tally->failures,
                              json_pack("{s:I, s:{s:s, s:o}}", "run", (json_int_t)run, "error", "code",
                                        status_code(status), "message", json_from_text(error->message)));
}

void tally_write(Tally *tally, Buffer *part)
{
    summaries_write(tally->series, part);
    summaries_write(tally->scores, part);
    buffer_append(part, tally->extremes, tally->options->scores.count * sizeof *tally->extremes);
    buffer_append(part, tally->violating, (tally->scenario->limits.count + 1) * sizeof *tally->violating);
    buffer_append(part, &tally->failed, sizeof tally->failed);
    buffer_append(part, &tally->unsettled, sizeof tally->unsettled);
    json_t *notes = json_pack("[O O]", tally->failures, tally->warnings);
    json_write(part, notes, 0);
    json_decref(notes);
}

static size_t read_count(Cursor *cursor)
{
    size_t count = 0;
    cursor_read(cursor, &count, sizeof count);
    return count;
}

Status tally_merge(Tally *tally, const Buffer *part, Error *error)
{
    Cursor cursor = {part->data, part->size, false};
    summaries_merge(tally->series, &cursor);
    summaries_merge(tally->scores, &cursor);
    for (size_t k = 0; k < tally->options->scores.count; k++) {
        ScoreExtremes extremes;
        cursor_read(&cursor, &extremes, sizeof extremes);
        widen(&tally->extremes[k], &extremes);
    }
    for (size_t k = 0; k <= tally->scenario->limits.count; k++)
        tally->violating[k] += read_count(&cursor);
    tally->failed += read_count(&cursor);
    tally->unsettled += read_count(&cursor);

    json_t *notes = cursor.overrun ? NULL : json_loadb(cursor.next, cursor.left, 0, NULL);
    if (!notes)
        return error_set(error, STATUS_INVALID, "a stored part of the study is damaged; run the study again");
    const json_t *failures = json_array_get(notes, 0), *warnings = json_array_get(notes, 1);
    for (size_t i = 0; i < json_array_size(failures) && json_array_size(tally->failures) < LISTED_FAILURES;
         i++)
        json_array_append(tally->failures, json_array_get(failures, i));
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const json_t *warning = json_array_get(warnings, i);
        count_warning(tally, warning, json_integer_value(json_object_get(warning, "run")),
                      json_integer_value(json_object_get(warning, "runs")));
    }
    json_decref(notes);
    return STATUS_OK;
}
