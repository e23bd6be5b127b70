#include "server/attempt.h"

#include "api/library.h"
#include "engine/base/json.h"
#include "server/log.h"
#include "storage/moment.h"

#include <stdlib.h>
#include <string.h>

enum { TICK_MS = 25 };

typedef struct Attempt {
    const PoolOptions *options;
    Link *link;
    Task *task;
    const Job *job;
    double started;
    Buffer out;
    Frame in;
} Attempt;

typedef enum Turn { TURN_GOES_ON, TURN_ENDED, TURN_LINK_BROKEN, TURN_NONSENSE, TURN_UNREADABLE } Turn;

/* Call it before ending the task, which takes the job with it. */
static void log_end(const Attempt *attempt, const char *outcome, const char *detail)
{
    static const char *const kinds[] = {[JOB_WHOLE] = "run", [JOB_SHARD] = "shard", [JOB_MERGE] = "merge"};
    const Job *job = attempt->job;
    char shard[32] = "";
    if (job->kind == JOB_SHARD)
        snprintf(shard, sizeof shard, " shard=%zu", job->shard);
    log_event(LOG_JOBS, "detail", detail, "job experiment=%s owner=%s kind=%s%s worker=%s outcome=%s ms=%.1f",
              job->id, job->owner, kinds[job->kind], shard, attempt->link->name, outcome,
              1e3 * (steady_seconds() - attempt->started));
}

/* Sends what has been gathered in `out`. */
static Turn send_frame(Attempt *attempt, FrameType type)
{
    Buffer *out = &attempt->out;
    if (out->failed || out->size > MAX_FRAME_BYTES)
        return TURN_UNREADABLE;
    FrameHeader header = {type, (uint32_t)out->size, attempt->job->attempt};
    bool sent = attempt->link->methods->send(attempt->link, header, out->data);
    buffer_clear(out);
    return sent ? TURN_GOES_ON : TURN_LINK_BROKEN;
}

static Turn send_column(Attempt *attempt, const Library *library, const char *id, const char *name,
                        size_t rows)
{
    double *values = malloc((rows + 1) * sizeof *values);
    bool read = values && name && library->read_column(library->context, id, name, values);
    if (read) {
        payload_add_text(&attempt->out, id);
        payload_add_text(&attempt->out, name);
        buffer_append(&attempt->out, values, rows * sizeof *values);
    }
    free(values);
    return read ? send_frame(attempt, FRAME_COLUMN) : TURN_UNREADABLE;
}

static Turn send_dataset(Attempt *attempt, const char *id, const json_t *names)
{
    /* The owner's right to see it was checked at submission. */
    Lab lab = {attempt->options->store, &(Caller){.admin = true}};
    Library library = lab_library(&lab);
    json_t *description = library.dataset ? library.dataset(library.context, id) : NULL;
    if (!description)
        return TURN_UNREADABLE;
    size_t rows = (size_t)json_number_value(json_object_get(description, "rows"));
    payload_add_text(&attempt->out, id);
    json_write(&attempt->out, description, 0);
    payload_add_text(&attempt->out, "");
    json_decref(description);
    Turn turn = send_frame(attempt, FRAME_DATASET);
    for (size_t i = 0; !turn && i < json_array_size(names); i++)
        turn = send_column(attempt, &library, id, json_string_value(json_array_get(names, i)), rows);
    return turn;
}

static Turn send_job(Attempt *attempt)
{
    const Job *job = attempt->job;
    Turn turn = TURN_GOES_ON;
    json_t *datasets = job->datasets.size ? json_loads(job->datasets.data, 0, NULL) : NULL, *names = NULL;
    const char *id = NULL;
    json_object_foreach (datasets, id, names)
        turn = turn ? turn : send_dataset(attempt, id, names);
    json_decref(datasets);
    if (turn)
        return turn;
    JobHeader header = {job->kind, job->shard, attempt->options->job_seconds, attempt->options->job_bytes};
    buffer_append(&attempt->out, &header, sizeof header);
    payload_add_text(&attempt->out, job->resolved.data);
    return send_frame(attempt, FRAME_JOB);
}

static Turn take_columns(Attempt *attempt)
{
    Buffer columns = {0};
    size_t offset = 0;
    for (Column column; (column.name = payload_text(&attempt->in.payload, &offset)) &&
                        (column.unit = payload_text(&attempt->in.payload, &offset));)
        buffer_append(&columns, &column, sizeof column);
    bool taken = !columns.failed &&
                 task_columns(attempt->task, (const Column *)columns.data, columns.size / sizeof(Column));
    buffer_free(&columns);
    return taken ? TURN_GOES_ON : TURN_NONSENSE;
}

static Turn take_outcome(Attempt *attempt)
{
    const Buffer *payload = &attempt->in.payload;
    size_t offset = sizeof(uint64_t);
    const char *texts[3];
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        if (!(texts[i] = payload_text(payload, &offset)))
            return TURN_NONSENSE;
        texts[i] = *texts[i] ? texts[i] : NULL;
    }
    Ending ending = {.stage = texts[2] ? STAGE_FAILED : STAGE_SUCCEEDED,
                     .result = texts[0],
                     .warnings = texts[1],
                     .error = texts[2],
                     .warning_count = *(const int64_t *)payload->data};
    if (attempt->job->kind == JOB_SHARD && !ending.error)
        return TURN_NONSENSE;
    log_end(attempt, STAGE_NAMES[ending.stage], ending.error);
    task_finish(attempt->task, &ending);
    return TURN_ENDED;
}

static Turn take_frame(Attempt *attempt)
{
    const Buffer *payload = &attempt->in.payload;
    Task *task = attempt->task;
    FrameType type = attempt->in.header.type;
    JobKind kind = attempt->job->kind;
    if (attempt->in.header.attempt != attempt->job->attempt)
        return TURN_GOES_ON;
    if (type == FRAME_PROGRESS && payload->size == sizeof(double)) {
        task_progress(task, *(const double *)payload->data);
        return TURN_GOES_ON;
    }
    if (type == FRAME_ROWS && task_rows(task, (const double *)payload->data, payload->size / sizeof(double)))
        return TURN_GOES_ON;
    if (type == FRAME_WANT_PART && kind == JOB_MERGE && payload->size == sizeof(uint64_t))
        return task_read_part(task, *(const uint64_t *)payload->data, &attempt->out)
                   ? send_frame(attempt, FRAME_PART)
                   : TURN_UNREADABLE;
    if (type == FRAME_PART && kind == JOB_SHARD) {
        log_end(attempt, "succeeded", NULL);
        task_finish_shard(task, payload->data, payload->size);
        return TURN_ENDED;
    }
    if (type == FRAME_COLUMNS)
        return take_columns(attempt);
    return type == FRAME_OUTCOME ? take_outcome(attempt) : TURN_NONSENSE;
}

static void fail(Attempt *attempt, const char *code, const char *message)
{
    log_end(attempt, "failed", message);
    task_fail(attempt->task, code, message);
}

static void end_without_outcome(Attempt *attempt, Turn turn)
{
    Loss loss = attempt->link->methods->stop(attempt->link);
    Error reason;
    if (turn == TURN_NONSENSE)
        loss = (Loss){LOSS_CRASHED, "sent a message that was out of place"};
    if (!task_tick(attempt->task)) {
        log_end(attempt, "stopped", NULL);
        task_abandon(attempt->task);
    } else if (turn == TURN_UNREADABLE) {
        fail(attempt, "storage_failed", "stored data that the run needs cannot be read");
    } else if (loss.kind == LOSS_CPU_LIMIT) {
        error_set(&reason, STATUS_INVALID,
                  "the run passed the limit of %g s of CPU time a job (--job-seconds)",
                  attempt->options->job_seconds);
        fail(attempt, "cpu_limit", reason.message);
    } else if (loss.kind == LOSS_MEMORY_LIMIT) {
        error_set(&reason, STATUS_INVALID, "the run passed the limit of %g MB of memory a job (--job-memory)",
                  attempt->options->job_bytes / 1e6);
        fail(attempt, "memory_limit", reason.message);
    } else {
        log_end(attempt, "lost", loss.how);
        task_lose(attempt->task, loss.kind == LOSS_CRASHED, loss.how);
    }
}

void attempt_run(const PoolOptions *options, Link *link, Task *task)
{
    Attempt attempt = {options, link, task, task_job(task), .started = steady_seconds()};
    Turn turn = send_job(&attempt);
    while (turn == TURN_GOES_ON && task_tick(task)) {
        Arrival arrival = link->methods->receive(link, &attempt.in, TICK_MS);
        if (arrival != ARRIVAL_NONE_YET)
            turn = arrival == ARRIVAL_FRAME ? take_frame(&attempt) : TURN_LINK_BROKEN;
    }
    if (turn != TURN_ENDED)
        end_without_outcome(&attempt, turn);
    buffer_free(&attempt.out);
    buffer_free(&attempt.in.payload);
}
