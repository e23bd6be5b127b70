#include "api/import/import.h"

#include "api/import/trends.h"
#include "engine/base/json.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MEMORY_LIMIT = 64 << 20, BLOCK_VALUES = 1 << 15, HOUR_SECONDS = 3600, DAY_SECONDS = 86400 };

typedef struct Job {
    FILE *file;
    const ImportOptions *options;
    const ImportSink *sink;
    Import import;
    Lines lines;
    Layout layout;
    ColumnPlan *plans;
    Trend *trends;
} Job;

/* Turns a column's stamps into seconds since its first. */
typedef struct Stopwatch {
    const char *origin_text;
    int64_t origin, last, carried;
    int origin_nanosecond;
    ImportTally wraps;
    const char *turning; /* the note on them */
} Stopwatch;

bool import_set_option(ImportOptions *options, const char *name, const char *value)
{
    static const char *const names[] = {"encoding", "separator", "decimal", "header",
                                        "dates",    "clock",     "bad_rows"};
    const char **members[] = {&options->encoding, &options->separator, &options->decimal, &options->header,
                              &options->dates,    &options->clock,     &options->bad_rows};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (!strcmp(name, names[i])) {
            *members[i] = value;
            return true;
        }
    }
    return false;
}

/* Sets `place` to that of `value` in the comma-separated `words`, from 1, or to 0 if there is no value. */
static bool pick(Import *import, const char *option, const char *value, const char *words, int *place)
{
    *place = 0;
    if (!value)
        return true;
    for (const char *word = words; *word; word += strspn(word, ", ")) {
        size_t size = strcspn(word, ",");
        ++*place;
        if (strlen(value) == size && !strncmp(word, value, size))
            return true;
        word += size;
    }
    import_refuse(import, 0, "%s is '%s', but must be one of: %s", option, import_excerpt(import, value),
                  words);
    return false;
}

static Status read_choices(Import *import, const ImportOptions *options)
{
    int separator, decimal, dates, clock, bad_rows;
    if (!pick(import, "separator", options->separator, "comma, semicolon, tab, space, bar", &separator) ||
        !pick(import, "decimal", options->decimal, "point, comma", &decimal) ||
        !pick(import, "dates", options->dates, "dmy, mdy", &dates) ||
        !pick(import, "clock", options->clock, "hh:mm, mm:ss", &clock) ||
        !pick(import, "bad_rows", options->bad_rows, "refuse, skip", &bad_rows))
        return STATUS_INVALID;
    Choices *choices = &import->choices;
    *choices = (Choices){.separator = "\0,;\t |"[separator],
                         .decimal = "\0.,"[decimal],
                         .dates = (DateOrder)dates,
                         .clock = (ShortClock)clock,
                         .skip_bad_rows = bad_rows == 2};
    const char *header = options->header;
    choices->no_header = header && !strcmp(header, "none");
    if (!header || choices->no_header)
        return STATUS_OK;
    choices->header_line = strtoul(header, NULL, 10);
    if (!choices->header_line || header[strspn(header, "0123456789")])
        return import_refuse(import, 0, "header is '%s', but must be the number of a line, or none",
                             import_excerpt(import, header));
    return STATUS_OK;
}

static double elapsed(Job *job, const Rows *rows, size_t k, Stopwatch *watch)
{
    const ColumnPlan *plan = &job->plans[k];
    Stamp stamp;
    if (!column_stamp(job->plans, k, rows->readings, &stamp))
        return NAN;
    int64_t seconds = stamp_seconds(&stamp, plan->dates, plan->clock);
    if (!watch->origin_text) {
        watch->origin_text = import_excerpt(&job->import, rows->readings[k].text);
        watch->origin = watch->last = seconds;
        watch->origin_nanosecond = stamp.nanosecond;
    }
    /* A spreadsheet saves a time with tenths of a second without its hours. */
    int64_t turn = stamp.minutes_only ? HOUR_SECONDS : DAY_SECONDS;
    if (!stamp.has_date && watch->last - seconds > turn / 2 && watch->last < turn) {
        watch->carried += turn;
        watch->turning = stamp.minutes_only ? "The clock is taken to pass the hour"
                                            : "The clock is taken to pass midnight";
        import_tally_add(&job->import, &watch->wraps, rows->line, rows->readings[k].text);
    }
    watch->last = seconds;
    double whole = (double)(seconds + watch->carried - watch->origin);
    return (whole * 1e9 + (stamp.nanosecond - watch->origin_nanosecond)) / 1e9;
}

static double cell_value(Job *job, const Rows *rows, size_t k, Stopwatch *watch)
{
    const ColumnPlan *plan = &job->plans[k];
    if (plan->kind == COLUMN_STAMPS)
        return elapsed(job, rows, k, watch);
    if (rows->readings[k].kind != (plan->kind == COLUMN_NUMBERS ? CELL_NUMBER : CELL_SWITCH))
        return NAN;
    double value = reading_number(&rows->readings[k], plan->decimal);
    return isfinite(value) ? value : NAN;
}

static Status unless_stopped(Job *job, bool wanted)
{
    return wanted ? STATUS_OK
                  : error_set(&job->import.imported->error, STATUS_CANCELLED, "the rows could not be stored");
}

static Status follow_trends(Job *job, size_t *row_count)
{
    Import *import = &job->import;
    Stopwatch *watches = NEW(import->arena, Stopwatch, job->layout.width);
    Rows *rows = rows_start(import, &job->lines, &job->layout);
    while (rows_next(rows))
        for (size_t k = 0; k < job->layout.width; k++)
            if (job->plans[k].kind != COLUMN_LEFT_OUT)
                trend_add(import, &job->trends[k], cell_value(job, rows, k, &watches[k]), rows->line,
                          rows->readings[k].text);
    for (size_t k = 0; k < job->layout.width; k++) {
        if (watches[k].origin_text)
            import_note(import, "'%s' is converted to seconds since %s.", job->plans[k].name,
                        watches[k].origin_text);
        import_tally_note(import, &watches[k].wraps, watches[k].turning);
    }
    *row_count = rows->count;
    return rows->status;
}

static Status deliver(Job *job, const json_t *table)
{
    const ImportSink *sink = job->sink;
    Arena *arena = job->import.arena;
    size_t width = json_array_size(json_object_get(table, "columns")), used = 0;
    Stopwatch *watches = NEW(arena, Stopwatch, job->layout.width);
    double *block = NEW(arena, double, BLOCK_VALUES + width);
    Rows *rows = rows_start(&job->import, &job->lines, &job->layout);
    bool wanted = sink->begin(sink->context, table);
    while (wanted && rows_next(rows)) {
        for (size_t k = 0; k < job->layout.width; k++)
            if (job->plans[k].kind != COLUMN_LEFT_OUT)
                block[used++] = cell_value(job, rows, k, &watches[k]);
        if (used >= BLOCK_VALUES) {
            wanted = sink->rows(sink->context, block, used / width, width);
            used = 0;
        }
    }
    if (rows->status)
        return rows->status;
    return unless_stopped(job, wanted && (!used || sink->rows(sink->context, block, used / width, width)));
}

static json_t *describe(Job *job, size_t row_count)
{
    Import *import = &job->import;
    size_t time = trends_note(import, &job->layout, job->plans, job->trends);
    if (job->lines.encoding)
        import_note(import, "The text is read as %s.", import_excerpt(import, job->lines.encoding));
    if (job->lines.foreign_line)
        import_note(
            import,
            "The text is not UTF-8 (line %zu), so it is read as Windows-1252. If names look wrong, name the "
            "code page, as in ?encoding=cp1251.",
            job->lines.foreign_line);
    json_t *table = arena_keep(import->arena, json_object());
    json_object_set_new(table, "rows", json_integer((json_int_t)row_count));
    json_t *columns = json_put_array(table, "columns"), *units = json_put_object(table, "units");
    for (size_t k = 0; k < job->layout.width; k++) {
        const ColumnPlan *plan = &job->plans[k];
        if (plan->kind == COLUMN_LEFT_OUT)
            continue;
        json_array_append_new(columns, json_from_text(plan->name));
        if (*plan->unit)
            json_put_text(units, plan->name, plan->unit);
    }
    json_object_set_new(table, "time", json_null());
    if (time != SIZE_MAX)
        json_put_text(table, trend_rises(&job->trends[time]) ? "time" : "faulty_time", job->plans[time].name);
    json_object_set(table, "notes", import->notes);
    return table;
}

static Status run(Arena *arena, void *context)
{
    Job *job = context;
    Import *import = &job->import;
    import->arena = arena;
    import->notes = arena_keep(arena, json_array());
    Status status = read_choices(import, job->options);
    if (!status)
        status = lines_open(&job->lines, import, job->file, job->options->encoding);
    if (!status)
        status = layout_find(import, &job->lines, &job->layout);
    if (status)
        return status;
    job->plans = NEW(arena, ColumnPlan, job->layout.width);
    job->trends = NEW(arena, Trend, job->layout.width);
    size_t row_count = 0;
    status = columns_plan(import, &job->lines, &job->layout, job->plans);
    if (!status)
        status = follow_trends(job, &row_count);
    if (status)
        return status;
    json_t *table = describe(job, row_count);
    status = deliver(job, table);
    if (!status)
        import->imported->table = json_incref(table);
    return status;
}

Status import_table(FILE *file, const ImportOptions *options, const ImportSink *sink, Imported *imported)
{
    *imported = (Imported){0};
    Job job = {.file = file, .options = options, .sink = sink, .import.imported = imported};
    Status status = arena_run(MEMORY_LIMIT, run, &job);
    lines_close(&job.lines);
    if (status == STATUS_NO_MEMORY)
        error_set(&imported->error, status, "there is not enough memory to read the file");
    return status;
}
