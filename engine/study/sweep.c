/* The sweep: one run for every combination of the values that `vary` lists. The last pointer changes fastest.
 */
#include "engine/base/cursor.h"
#include "engine/base/json.h"
#include "engine/math/dense.h"
#include "engine/spec/limits.h"
#include "engine/study/bands.h"
#include "engine/study/variation.h"

/* A run's cost is not known ahead, so each has a shard of its own as long as there are not too many. */
enum { MOST_SHARDS = 512, MOST_COLUMNS = 1000, DEFINITIONS_BYTES = 8 << 20, RESULTS_BYTES = 128 << 20 };

typedef LIST_OF(json_t *) Values;

typedef struct Sweep {
    MAP_OF(Values) vary;
    json_t *study;
    TextList series;
    bool timing;

    Variation variation;
    size_t runs, samples;
} Sweep;

static size_t choice_of(const Sweep *sweep, size_t run, size_t pointer)
{
    for (size_t k = sweep->vary.count - 1; k > pointer; k--)
        run /= sweep->vary.items[k].count;
    return run % sweep->vary.items[pointer].count;
}

static void find_values(const Sweep *sweep, size_t run, json_t *values[LIMIT_VARIED])
{
    for (size_t k = 0; k < sweep->vary.count; k++)
        values[k] = sweep->vary.items[k].items[choice_of(sweep, run, k)];
}

static const char *check_clock(const Experiment *variant, const void *context)
{
    const Timing *own = context, *time = variant->scenario.time;
    return time && time->step == own->step && time->clock.last == own->clock.last
               ? NULL
               : "`series` needs the same samples in every run";
}

static void check_runs(Place place, Sweep *sweep, const Timing *time)
{
    Arena *arena = place.reader->arena;
    Place **written = NEW(arena, Place *, sweep->vary.count), places[LIMIT_VARIED];
    for (size_t k = 0; k < sweep->vary.count; k++) {
        Place list = place_member(place_member(place, "vary"), sweep->vary.keys[k]);
        written[k] = NEW(arena, Place, sweep->vary.items[k].count);
        for (size_t i = 0; i < sweep->vary.items[k].count; i++)
            written[k][i] = place_item(list, i);
    }
    bool goes_on = true;
    for (size_t run = 0; goes_on && run < sweep->runs; run++) {
        json_t *values[LIMIT_VARIED];
        find_values(sweep, run, values);
        for (size_t k = 0; k < sweep->vary.count; k++) {
            places[k] = written[k][choice_of(sweep, run, k)];
            places[k].value = values[k];
        }
        goes_on =
            variation_check(&sweep->variation, values, places, sweep->samples ? check_clock : NULL, time);
        for (size_t k = 0; k < sweep->vary.count; k++)
            sweep->vary.items[k].items[choice_of(sweep, run, k)] = values[k];
    }
}

static bool check_series(Place place, Sweep *sweep, const Timing *time)
{
    if (sweep->series.count == 0)
        return true;
    if (!time)
        return refuse(place, "needs a `time` in the definition");
    for (size_t k = 1; k < sweep->series.count; k++)
        for (size_t earlier = 0; earlier < k; earlier++)
            if (strcmp(sweep->series.items[earlier], sweep->series.items[k]) == 0)
                return refuse(place_item(place, k), "'%s' is listed twice", sweep->series.items[k]);
    size_t columns = sweep->series.count * sweep->runs;
    sweep->samples = time->clock.last + 1;
    return (columns <= MOST_COLUMNS && columns * sweep->samples <= LIMIT_SWEEP_POINTS) ||
           refuse(place,
                  "this is %zu series of %zu samples; the limits are %d series and %d points. Any run can "
                  "also be opened by itself",
                  columns, sweep->samples, MOST_COLUMNS, LIMIT_SWEEP_POINTS);
}

static void check(Place place, Experiment *experiment, void *options)
{
    Sweep *sweep = options;
    double runs = 1;
    for (size_t k = 0; k < sweep->vary.count; k++)
        runs *= (double)sweep->vary.items[k].count;
    if (runs > LIMIT_COMBINATIONS) {
        refuse(place_member(place, "vary"), "makes %.15g combinations; the limit is %d", runs,
               LIMIT_COMBINATIONS);
        return;
    }
    sweep->runs = (size_t)runs;
    if (!check_series(place_member(place, "series"), sweep, experiment->scenario.time) ||
        !variation_begin(&sweep->variation, place, experiment, sweep->vary.keys, sweep->vary.count))
        return;
    if (!experiment->was_checked)
        check_runs(place, sweep, experiment->scenario.time);
    variation_end(&sweep->variation);
}

static size_t runs_a_shard(const Sweep *sweep)
{
    return (sweep->runs + MOST_SHARDS - 1) / MOST_SHARDS;
}

static size_t shard_count(const Experiment *experiment, const void *options)
{
    (void)experiment;
    const Sweep *sweep = options;
    return (sweep->runs + runs_a_shard(sweep) - 1) / runs_a_shard(sweep);
}

/* The wanted series of one run, one after another. */
typedef struct Recorder {
    const Sweep *sweep;
    json_t *units; /* by name, of those that the run has */
    size_t *sources, width, filled;
    double *values;
} Recorder;

static bool record_columns(void *context, const Column *columns, size_t count)
{
    Recorder *recorder = context;
    const TextList *names = &recorder->sweep->series;
    recorder->width = count;
    for (size_t k = 0; k < names->count; k++) {
        size_t c = 1;
        while (c < count && strcmp(columns[c].name, names->items[k]) != 0)
            c++;
        recorder->sources[k] = c;
        if (c < count)
            json_put_text(recorder->units, names->items[k], columns[c].unit);
    }
    return true;
}

static bool record_rows(void *context, const double *values, size_t count)
{
    Recorder *recorder = context;
    size_t samples = recorder->sweep->samples;
    for (size_t i = 0; i < count && recorder->filled < samples; i++, recorder->filled++)
        for (size_t k = 0; k < recorder->sweep->series.count; k++)
            if (recorder->sources[k] < recorder->width)
                recorder->values[k * samples + recorder->filled] =
                    values[i * recorder->width + recorder->sources[k]];
    return true;
}

/* A part has, for each run, its series and then [result, warnings, error, units] as text with a zero byte. */
static Status run_shard(Job *job, const void *options, size_t shard, Buffer *part)
{
    const Sweep *sweep = options;
    size_t first = shard * runs_a_shard(sweep), points = sweep->series.count * sweep->samples;
    size_t count = sweep->runs - first < runs_a_shard(sweep) ? sweep->runs - first : runs_a_shard(sweep);
    Recorder recorder = {sweep, arena_keep(job->arena, json_object()),
                         NEW(job->arena, size_t, sweep->series.count),
                         .values = NEW(job->arena, double, points)};
    RunSink sink = {&recorder, record_columns, record_rows, NULL};
    Status status = STATUS_OK;
    for (size_t i = 0; !status && i < count; i++) {
        json_t *values[LIMIT_VARIED];
        find_values(sweep, first + i, values);
        dense_fill(points, NAN, recorder.values);
        recorder.filled = 0;
        json_t *definition = variation_definition(&sweep->variation, values);
        Outcome outcome;
        status = variation_run(
            &(VariantRun){job, (double)i / (double)count, 1 / (double)count, &sink, sweep->timing},
            definition, &outcome);
        json_t *record =
            json_pack("[O? O? O? O]", outcome.result, outcome.warnings, outcome.error, recorder.units);
        buffer_append(part, recorder.values, points * sizeof(double));
        json_write(part, record, 0);
        buffer_append(part, "", 1);
        json_decref(record);
        json_decref(definition);
        outcome_release(&outcome);
    }
    return status;
}

typedef struct Merger {
    Job *job;
    const Sweep *sweep;
    const char **labels[LIMIT_VARIED]; /* of each value */
    json_t *units;
    double *values; /* [run][series][sample] */
    size_t next, failed, bytes;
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

static void pass_on_warnings(Merger *merger, const json_t *warnings, const json_t *error)
{
    for (size_t i = 0; i < json_array_size(warnings); i++) {
        const json_t *warning = json_array_get(warnings, i);
        warn(merger->job->warnings, text_in(warning, "code"), text_in(warning, "variable"), NAN,
             "in run %zu: %s", merger->next, text_in(warning, "message"));
    }
    if (json_is_object(error)) {
        merger->failed++;
        warn(merger->job->warnings, "runs_failed", NULL, NAN, "run %zu failed: %s", merger->next,
             text_in(error, "message"));
    }
}

static void add_run(Merger *merger, const json_t *record)
{
    const Sweep *sweep = merger->sweep;
    json_t *values[LIMIT_VARIED], *entry = json_object();
    json_t *warnings = json_array_get(record, 1), *error = json_array_get(record, 2);
    find_values(sweep, merger->next, values);
    json_put_number(entry, "index", (double)merger->next);
    json_object_set_new(entry, "values", variation_values(&sweep->variation, values));
    for (size_t k = 0; k < sweep->vary.count; k++)
        json_put_text(json_put_object(entry, "labels"), sweep->vary.keys[k],
                      merger->labels[k][choice_of(sweep, merger->next, k)]);
    json_put_text(entry, "status", json_is_object(error) ? "failed" : "succeeded");
    json_object_set(entry, "error", error);
    json_object_set(entry, "warnings", warnings);
    json_object_update_missing(entry, json_array_get(record, 0));
    if (merger->gives_definitions)
        json_object_set_new(entry, "definition", variation_definition(&sweep->variation, values));
    json_array_append_new(json_put_array(merger->job->result, "runs"), entry);
    json_object_update_missing(merger->units, json_array_get(record, 3));
    pass_on_warnings(merger, warnings, error);
    merger->next++;
}

static Status add_part(Merger *merger, const Buffer *part)
{
    size_t points = merger->sweep->series.count * merger->sweep->samples;
    for (Cursor cursor = {part->data, part->size, false};
         cursor.left > 0 && merger->next < merger->sweep->runs;) {
        cursor_read(&cursor, merger->values + merger->next * points, points * sizeof(double));
        size_t length = cursor.overrun ? 0 : strnlen(cursor.next, cursor.left);
        json_t *record = length < cursor.left ? json_loadb(cursor.next, length, 0, NULL) : NULL;
        if (!record)
            return error_set(merger->job->error, STATUS_INVALID,
                             "a stored part of the sweep is damaged; run it again");
        add_run(merger, record);
        json_decref(record);
        cursor.next += length + 1;
        cursor.left -= length + 1;
        merger->bytes += length;
    }
    return merger->bytes <= RESULTS_BYTES ? STATUS_OK
                                          : error_set(merger->job->error, STATUS_NO_MEMORY,
                                                      "the results of the first %zu runs are more than the "
                                                      "limit of %d MB; sweep fewer at a time",
                                                      merger->next, RESULTS_BYTES >> 20);
}

static Status give_series(const Merger *merger)
{
    Job *job = merger->job;
    const Sweep *sweep = merger->sweep;
    const Scenario *scenario = &job->experiment->scenario;
    Columns columns = {0};
    APPEND(job->arena, columns.items, columns.count, (Column){"t", scenario->plant.model->time_unit});
    for (size_t k = 0; k < sweep->series.count; k++) {
        const char *name = sweep->series.items[k], *unit = text_in(merger->units, name);
        if (!unit)
            warn(job->warnings, "series_missing", name, NAN, "no run has a series called '%s'", name);
        for (size_t run = 0; run < sweep->runs; run++)
            columns_add(job->arena, &columns, (Column){name, unit ? unit : ""},
                        arena_format(job->arena, "run%zu", run));
    }
    double *row = NEW(job->arena, double, columns.count);
    Status status = job_columns(job, columns.items, columns.count);
    for (size_t sample = 0; !status && sample < sweep->samples; sample++) {
        row[0] = clock_time(&scenario->time->clock, sample);
        for (size_t k = 0; k < sweep->series.count; k++)
            for (size_t run = 0; run < sweep->runs; run++)
                row[1 + k * sweep->runs + run] =
                    merger->values[(run * sweep->series.count + k) * sweep->samples + sample];
        status = job_row(job, row);
    }
    return status;
}

static Status run(Job *job, const void *options)
{
    const Sweep *sweep = options;
    Merger merger = {job, sweep, .units = arena_keep(job->arena, json_object()),
                     .values = dense_new(job->arena, sweep->runs * sweep->series.count, sweep->samples)};
    Buffer text = {0};
    json_write(&text, sweep->variation.base, 0);
    merger.gives_definitions = text.size * sweep->runs <= DEFINITIONS_BYTES;
    buffer_free(&text);
    for (size_t k = 0; k < sweep->vary.count; k++) {
        merger.labels[k] = label_values(job->arena, &sweep->vary.items[k]);
        json_array_append_new(json_put_array(job->result, "pointers"), json_from_text(sweep->vary.keys[k]));
    }
    Status status = STATUS_OK;
    for (size_t shard = 0; !status && shard < shard_count(job->experiment, sweep); shard++) {
        const Buffer *part = NULL;
        status = job_part(job, shard, &part);
        status = status ? status : add_part(&merger, part);
    }
    json_put_number(job->result, "failed", (double)merger.failed);
    return status || sweep->series.count == 0 ? status : give_series(&merger);
}

static const Option any_value = {.type = &option_json};
static const Option value_list = {
    .type = &option_list, .range = BETWEEN(1, LIMIT_COMBINATIONS), .item = &any_value};
static const Option series_name = {.type = &option_text, .range = BETWEEN(1, 200)};

static const Option members[] = {
    {"vary",
     "The values for each JSON Pointer, such as {\"/controller/horizon\": [10, 20]}. Null removes an option.",
     &option_map, offsetof(Sweep, vary), .required = true, .range = BETWEEN(1, LIMIT_VARIED),
     .item = &value_list},
    VARIATION_STUDY(Sweep),
    {"series", "Series to keep of every run, side by side, as h1.run0, h1.run1 and so on.", &option_list,
     offsetof(Sweep, series), "[]", .range = BETWEEN(0, MOST_COLUMNS), .item = &series_name},
    {"timing", "Keeps the controller's CPU times, which differ each time that the sweep is run.",
     &option_flag, offsetof(Sweep, timing), .fallback = "false"},
    {0},
};

const StudyType sweep_study = {
    .options = {"sweep", "One run for every combination of values, set anywhere in the definition.",
                &option_object, .members = members, .size = sizeof(Sweep)},
    .takes_any_grid = true,
    .check = check,
    .run = run,
    .shard_count = shard_count,
    .run_shard = run_shard,
};
