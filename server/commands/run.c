/* `looplab run`: one experiment in this process. The answer goes to stdout; what went wrong, to stderr. */
#include "server/base/commands.h"

#include "api/export/profile_table.h"
#include "api/export/spool.h"
#include "api/http/body.h"
#include "engine/base/json.h"
#include "engine/engine.h"
#include "engine/study/profiles.h"
#include "server/base/file.h"
#include "server/commands/local_datasets.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool put_columns(void *spool, const Column *columns, size_t count)
{
    return spool_begin(spool, columns, count);
}

static bool put_rows(void *spool, const double *values, size_t count)
{
    return spool_append(spool, values, count);
}

static bool show_progress(void *spool, double share)
{
    (void)spool;
    fprintf(stderr, "\r%3.0f%%", 100 * share);
    return true;
}

/* A sweep's runs wait in a nameless file, with commas between them. */
static bool put_run(void *context, const json_t *entry)
{
    FILE **file = context;
    Buffer text = {0};
    buffer_text(&text, *file ? "," : "");
    json_write(&text, entry, 0);
    bool kept =
        !text.failed && (*file || (*file = tmpfile())) && fwrite(text.data, 1, text.size, *file) == text.size;
    buffer_free(&text);
    return kept;
}

static const char *member_text(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

static bool print(Buffer *out)
{
    bool printed = !out->failed && (!out->size || fwrite(out->data, 1, out->size, stdout) == out->size);
    buffer_clear(out);
    return printed;
}

/* Prints `out`, with the runs in their place. */
static bool print_with_runs(Buffer *out, size_t result_start, FILE *runs)
{
    const char *place = runs && !out->failed ? strstr(out->data + result_start, RUNS_PLACE) : NULL;
    if (!place)
        return print(out);
    size_t before = (size_t)(place - out->data) + strlen(RUNS_PLACE) - 1;
    bool printed = fseek(runs, 0, SEEK_SET) == 0 && fwrite(out->data, 1, before, stdout) == before;
    char piece[1 << 14];
    for (size_t size; printed && (size = fread(piece, 1, sizeof piece, runs));)
        printed = fwrite(piece, 1, size, stdout) == size;
    printed = printed && !ferror(runs) && fputs(out->data + before, stdout) >= 0;
    buffer_clear(out);
    return printed;
}

static bool print_profiles(const Table *table)
{
    Buffer out = {0};
    ProfileTable profiles;
    profile_table_open(&profiles, table);
    StreamStep step = STREAM_MORE;
    while (step == STREAM_MORE && print(&out))
        step = profile_table_write_csv(&profiles, &out);
    bool printed = step == STREAM_END && print(&out) && fflush(stdout) == 0;
    profile_table_release(&profiles);
    buffer_free(&out);
    return printed;
}

/* JSON is one object: the outcome as the API gives it, and the members of its series. */
static bool print_answer(const Table *all, const json_t *resolved, const Outcome *outcome, FILE *runs,
                         const char *format)
{
    if (strcmp(format, "profiles") == 0)
        return print_profiles(all);
    bool csv = strcmp(format, "csv") == 0;
    Table table = *all;
    table.count = columns_before_profiles(all->columns, all->count);
    Buffer out = {0};
    if (!csv) {
        buffer_format(&out, "{\"status\":\"%s\",\"engine_version\":\"" ENGINE_VERSION "\",",
                      outcome->error ? "failed" : "succeeded");
        const char *keys[] = {"error", "warnings", "result", "resolved"};
        const json_t *values[] = {outcome->error, outcome->warnings, outcome->result, resolved};
        for (size_t i = 0; i < COUNT_OF(keys); i++) {
            size_t start = out.size;
            buffer_format(&out, "\"%s\":", keys[i]);
            json_write(&out, values[i], 0);
            buffer_text(&out, ",");
            if (values[i] == outcome->result && !print_with_runs(&out, start, runs))
                out.failed = true;
        }
    }
    TableCursor cursor = {0};
    StreamStep step = STREAM_MORE;
    while (step == STREAM_MORE && print(&out))
        step = csv ? table_write_csv(&table, &cursor, &out) : table_write_json(&table, &cursor, &out);
    buffer_text(&out, csv ? "" : "}\n");
    bool printed = step == STREAM_END && print(&out) && fflush(stdout) == 0;
    table_cursor_release(&cursor);
    buffer_free(&out);
    return printed;
}

static int report_checks(const json_t *checks)
{
    size_t failed = 0, count = json_array_size(checks);
    for (size_t i = 0; i < count; i++) {
        json_t *check = json_array_get(checks, i);
        if (json_is_true(json_object_get(check, "passed")))
            continue;
        Buffer text = {0};
        json_write(&text, check, 0);
        complain(0, "check %zu failed: %s", i + 1, text.failed ? "" : text.data);
        buffer_free(&text);
        failed++;
    }
    if (!count)
        return complain(EXIT_SUCCESS, "warning: the definition has no checks");
    return complain(failed ? EXIT_FAILURE : EXIT_SUCCESS, "%zu of %zu checks passed", count - failed, count);
}

static int run_checked(const json_t *resolved, const Library *library, const Config *config)
{
    FILE *runs = NULL;
    Spool spool = {0};
    Outcome outcome = {0};
    bool terminal = isatty(STDERR_FILENO);
    Status status =
        engine_merge(resolved, library, NULL, &(SweepHost){&runs, .keep_run = put_run},
                     &(RunSink){&spool, put_columns, put_rows, terminal ? show_progress : NULL}, &outcome);
    int cause = errno;
    fputs(terminal ? "\r    \r" : "", stderr);
    for (size_t i = 0; i < json_array_size(outcome.warnings); i++)
        complain(0, "warning: %s", member_text(json_array_get(outcome.warnings, i), "message"));
    Table empty = {.columns = &(Column){.name = "t", .unit = ""}, .count = 1, .meaning = column_meaning};
    int exit_status = EXIT_SUCCESS;
    if (status == STATUS_CANCELLED)
        exit_status = complain(EXIT_FAILURE, "cannot keep the series: %s", strerror(cause));
    else if (!print_answer(spool.table.count ? &spool.table : &empty, resolved, &outcome, runs,
                           config->format))
        exit_status = complain(EXIT_FAILURE, "cannot write the answer: %s", strerror(errno));
    else if (status)
        exit_status = complain(EXIT_FAILURE, "the run failed: %s", member_text(outcome.error, "message"));
    else if (config->check)
        exit_status = report_checks(json_object_get(outcome.result, "checks"));
    if (runs)
        fclose(runs);
    outcome_release(&outcome);
    spool_release(&spool);
    return exit_status;
}

static int run_definition(const char *source, const json_t *submitted, const Library *library,
                          const Config *config)
{

    Checked checked = {0};
    int exit_status = engine_check(submitted, library, &checked)
                          ? EXIT_USAGE
                          : run_checked(checked.resolved, library, config);
    for (size_t i = 0; i < json_array_size(checked.errors); i++) {
        const json_t *error = json_array_get(checked.errors, i);
        const char *pointer = member_text(error, "pointer");
        complain(0, "%s: %s%s%s", source, pointer, *pointer ? ": " : "", member_text(error, "message"));
    }
    if (!checked.resolved && !checked.errors)
        complain(0, "%s: the definition is too large to be checked within the limit on memory", source);
    checked_release(&checked);
    return exit_status;
}

int command_run(const Config *config)
{
    const char *path = config->operands[0], *source = strcmp(path, "-") == 0 ? "stdin" : path;
    LogFiles logs = {.definition = path};
    Library library = log_files_library(&logs);
    Buffer bytes = {0};
    BodyError error;
    json_t *definition = NULL;
    int exit_status = EXIT_USAGE;
    if (file_read(path, MAX_JSON_BYTES, &bytes, &error.reason))
        complain(0, "%s", error.reason.message);
    else if (!(definition = body_parse(&bytes, &error)))
        complain(0, "%s: line %d, column %d: %s", source, error.line, error.column, error.reason.message);
    else
        exit_status = run_definition(source, definition, &library, config);
    log_files_release(&logs);
    json_decref(definition);
    buffer_free(&bytes);
    return exit_status;
}
