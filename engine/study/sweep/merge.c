/* Putting a sweep's runs together: a list of their results, and their series side by side. */
#include "engine/study/sweep/sweep.h"

#include "engine/base/cursor.h"
#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/spec/limits.h"

#include "engine/study/bands.h"
#include <stdio.h>
#include <string.h>

enum { DEFINITIONS_BYTES = 8 << 20 };

typedef struct Merger {
    StudyRun *study;
    const Sweep *sweep;
    const char **labels[LIMIT_VARIED]; /* of each value */
    json_t *units;
    double *values; /* [run][series][sample] */
    size_t next, failed, unsettled, first_failure;
    const char *first_error;
    bool gives_definitions;
} Merger;

/* Values that would read alike, such as two controllers of one type, are numbered. */
static const char **label_values(Arena *arena, const Values *values)
{
    const char **labels = NEW(arena, const char *, values->count);
    json_t *uses = arena_keep(arena, json_object());
    for (size_t i = 0; i < values->count; i++) {
        Buffer text = {0};
        variation_label(values->items[i], &text);
        json_t *label = json_from_text(text.data ? text.data : "");
        buffer_free(&text);
        labels[i] = json_string_value(arena_keep(arena, label));
        json_object_set(uses, labels[i], json_boolean(json_object_get(uses, labels[i])));
    }
    for (size_t i = 0; i < values->count; i++)
        if (json_is_true(json_object_get(uses, labels[i])))
            labels[i] = arena_format(arena, "%s #%zu", labels[i], i + 1);
    return labels;
}

static const char *text_in(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static void note_troubles(Merger *merger, const json_t *warnings, const json_t *error)
{
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const json_t *warning = json_array_get(warnings, i);
        warn(merger->study->warnings, text_in(warning, "code"), text_in(warning, "variable"), NAN,
             "in run %zu: %s", merger->next, text_in(warning, "message"));
    }
    merger->unsettled += warnings_have(warnings, "not_settled");
    if (json_is_object(error) && merger->failed++ == 0) {
        merger->first_failure = merger->next;
        merger->first_error = arena_format(merger->study->arena, "%s", text_in(error, "message"));
    }
}

/* With a host the entries are not held here, so that memory does not grow with their number. */
static bool keep_entry(const Merger *merger, json_t *entry)
{
    StudyRun *study = merger->study;
    json_t *runs = json_put_array(study->result, "runs");
    if (!study->host || !study->host->keep_run)
        return json_array_append(runs, entry) == 0;
    char pointer[32];
    snprintf(pointer, sizeof pointer, "/runs/%zu", merger->next);
    checks_see_part(study->checks, pointer, entry);
    return study->host->keep_run(study->host->context, entry);
}

static bool add_run(Merger *merger, const json_t *record)
{
    const Sweep *sweep = merger->sweep;
    json_t *values[LIMIT_VARIED], *entry = json_object();
    json_t *warnings = json_array_get(record, 1), *error = json_array_get(record, 2);
    sweep_values(sweep, merger->next, values);
    json_put_number(entry, "index", (double)merger->next);
    json_object_set_new(entry, "values", variation_values(&sweep->variation, values));
    for (size_t k = 0; k < sweep->vary.count; k++)
        json_put_text(json_put_object(entry, "labels"), sweep->vary.keys[k],
                      merger->labels[k][sweep_choice(sweep, merger->next, k)]);
    json_put_text(entry, "status", json_is_object(error) ? "failed" : "succeeded");
    json_object_set(entry, "error", error);
    json_object_set(entry, "warnings", warnings);
    json_object_update_missing(entry, json_array_get(record, 0));
    if (merger->gives_definitions)
        json_object_set_new(entry, "definition", variation_definition(&sweep->variation, values));
    bool kept = keep_entry(merger, entry);
    json_decref(entry);
    json_object_update_missing(merger->units, json_array_get(record, 3));
    note_troubles(merger, warnings, error);
    merger->next++;
    return kept;
}

static Status add_part(Merger *merger, const Buffer *part)
{
    size_t points = merger->sweep->recorded.count * merger->sweep->samples;
    for (Cursor cursor = {part->data, part->size, false};
         cursor.left > 0 && merger->next < merger->sweep->runs;) {
        cursor_read(&cursor, merger->values + merger->next * points, points * sizeof(double));
        size_t length = cursor.overrun ? 0 : strnlen(cursor.next, cursor.left);
        json_t *record = length < cursor.left ? json_loadb(cursor.next, length, 0, NULL) : NULL;
        if (!record)
            return error_set(merger->study->error, STATUS_INVALID,
                             "a stored part of the sweep is damaged; run it again");
        bool kept = add_run(merger, record);
        json_decref(record);
        if (!kept)
            return error_set(merger->study->error, STATUS_CANCELLED, "the runs could not be kept");
        cursor.next += length + 1;
        cursor.left -= length + 1;
    }
    return STATUS_OK;
}

static void put_failures(const Merger *merger)
{
    StudyRun *study = merger->study;
    json_put_number(study->result, "failed", (double)merger->failed);
    json_put_number(study->result, "not_settled", (double)merger->unsettled);
    if (merger->failed == 0)
        return;

    warn(study->warnings, "runs_failed", NULL, NAN, "%zu of %zu runs failed. In run %zu, %s", merger->failed,
         merger->sweep->runs, merger->first_failure, merger->first_error);
}

static const double *series_of(const Merger *merger, size_t run, size_t recorded)
{
    return merger->values + (run * merger->sweep->recorded.count + recorded) * merger->sweep->samples;
}

/* The series that all runs agree on, as far as each of them got; or NULL. */
static const double *shared_series(const Merger *merger, size_t recorded)
{
    size_t samples = merger->sweep->samples;
    double *shared = COPY(merger->study->arena, series_of(merger, 0, recorded), samples);
    for (size_t run = 1; run < merger->sweep->runs; run++) {
        const double *own = series_of(merger, run, recorded);
        for (size_t i = 0; i < samples; i++) {
            shared[i] = isnan(shared[i]) ? own[i] : shared[i];
            if (!isnan(own[i]) && own[i] != shared[i])
                return NULL;
        }
    }
    return shared;
}

static Status give_series(const Merger *merger)
{
    StudyRun *study = merger->study;
    const Sweep *sweep = merger->sweep;
    const Scenario *scenario = &study->experiment->scenario;
    Columns columns = {0};
    const double **sources = NEW(study->arena, const double *, 1 + sweep->recorded.count * sweep->runs);
    APPEND(study->arena, columns.items, columns.count,
           (Column){.name = "t", .unit = scenario->plant.model->time_unit});
    for (size_t k = 0; k < sweep->recorded.count; k++) {
        const char *name = sweep->recorded.items[k], *unit = text_in(merger->units, name);
        if (k >= sweep->series.count) {
            if (unit && (sources[columns.count] = shared_series(merger, k)) != NULL)
                APPEND(study->arena, columns.items, columns.count,
                       (Column){.name = name,
                                .unit = unit,
                                .variable = arena_format(study->arena, "%.*s",
                                                         (int)column_meaning(name).variable_length, name),
                                .role = ROLE_SETPOINT});
            continue;
        }
        if (!unit)
            warn(study->warnings, "series_missing", name, NAN, "no run has a series called '%s'", name);
        for (size_t run = 0; run < sweep->runs; run++) {
            sources[columns.count] = series_of(merger, run, k);
            columns_add(study->arena, &columns, (Column){.name = name, .unit = unit ? unit : ""}, ROLE_RUN,
                        arena_format(study->arena, "%zu", run));
        }
    }
    double *row = NEW(study->arena, double, columns.count);
    Status status = study_columns(study, columns.items, columns.count);
    for (size_t sample = 0; !status && sample < sweep->samples; sample++) {
        row[0] = clock_time(&scenario->time->clock, sample);
        for (size_t c = 1; c < columns.count; c++)
            row[c] = sources[c][sample];
        status = study_row(study, row);
    }
    return status;
}

Status sweep_merge(StudyRun *study, const void *options)
{
    const Sweep *sweep = options;
    Merger merger = {study, sweep, .units = arena_keep(study->arena, json_object()),
                     .values = dense_new(study->arena, sweep->runs * sweep->recorded.count, sweep->samples)};
    Buffer text = {0};
    json_write(&text, sweep->variation.base, 0);
    merger.gives_definitions = text.size * sweep->runs <= DEFINITIONS_BYTES;
    buffer_free(&text);
    for (size_t k = 0; k < sweep->vary.count; k++) {
        merger.labels[k] = label_values(study->arena, &sweep->vary.items[k]);
        json_array_append_new(json_put_array(study->result, "pointers"), json_from_text(sweep->vary.keys[k]));
    }
    Status status = STATUS_OK;
    for (size_t shard = 0; !status && shard < sweep_shard_count(study->experiment, sweep); shard++) {
        const Buffer *part = NULL;
        status = study_part(study, shard, &part);
        status = status ? status : add_part(&merger, part);
    }
    put_failures(&merger);
    return status || sweep->series.count == 0 ? status : give_series(&merger);
}
