#include "server/worker/preview.h"

#include "api/export/spool.h"
#include "api/http/limits.h"
#include "api/http/response.h"
#include "engine/base/json.h"
#include "engine/study/profiles.h"

typedef struct Samples {
    Spool spool;
    size_t stride, seen;
} Samples;

static bool is_too_long(const Spool *spool)
{
    return spool->table.rows * spool->table.count > MAX_PREVIEW_VALUES;
}

static bool put_columns(void *context, const Column *columns, size_t count)
{
    return spool_begin(&((Samples *)context)->spool, columns, count);
}

static bool put_rows(void *context, const double *values, size_t count)
{
    Samples *samples = context;
    Spool *spool = &samples->spool;
    for (size_t k = 0; k < count; k++)
        if (samples->seen++ % samples->stride == 0 &&
            !spool_append(spool, values + k * spool->table.count, 1))
            return false;
    return !is_too_long(spool);
}

static void write_answer(Buffer *out, const Spool *spool, const json_t *resolved, const Outcome *outcome)
{
    json_t *head =
        json_pack("{s:s s:s s:O? s:O? s:O? s:O}", "status", outcome->error ? "failed" : "succeeded",
                  "engine_version", ENGINE_VERSION, "error", outcome->error, "warnings", outcome->warnings,
                  "result", outcome->result, "resolved", resolved);
    json_write(out, head, 0);
    out->failed |= !head;
    json_decref(head);
    if (out->failed)
        return;
    out->data[out->size - 1] = ',';
    const Column time = {.name = "t", .unit = ""};
    Table table = spool->table.count ? spool->table : (Table){.columns = &time, .count = 1};
    table.count = columns_before_profiles(table.columns, table.count);
    TableCursor cursor = {0};
    while (table_write_json(&table, &cursor, out) == STREAM_MORE)
        continue;
    table_cursor_release(&cursor);
    buffer_text(out, "}\n");
}

void preview_run(Checked *checked, size_t stride, const Library *library, Buffer *answer)
{
    Samples samples = {.stride = stride};
    Outcome outcome = {0};
    engine_run(checked->resolved, library, &(RunSink){&samples, .columns = put_columns, .rows = put_rows},
               &outcome);
    if (is_too_long(&samples.spool))
        errors_add(&checked->errors, "/time",
                   "the series of a preview may have at most %d values; take fewer samples, or submit it as "
                   "an experiment",
                   MAX_PREVIEW_VALUES);
    else
        write_answer(answer, &samples.spool, checked->resolved, &outcome);
    if (answer->failed || answer->size > MAX_PREVIEW_BYTES) {
        errors_add(&checked->errors, "",
                   "the answer of a preview may have at most %d MiB; submit it as an experiment",
                   MAX_PREVIEW_BYTES >> 20);
        buffer_free(answer);
    }
    outcome_release(&outcome);
    spool_release(&samples.spool);
}
