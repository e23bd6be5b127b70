/* `looplab worker`: runs one job after another for the server at the other end of its socket. A job brings
 * all that it needs, so a worker opens no database. It ends when the socket closes. */
#include "server/base/commands.h"

#include "engine/base/json.h"
#include "engine/engine.h"
#include "engine/spec/limits.h"
#include "server/worker/budget.h"
#include "server/worker/sharing.h"
#include "server/worker/wire.h"
#include "server/worker/worker_check.h"
#include "storage/db/moment.h"
#include "storage/queue/task.h"

#include <assert.h>
#include <malloc.h>
#include <math.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { ROWS_FRAME_BYTES = 128 << 10, NICENESS = 3 };

static const double ROWS_FRAME_SECONDS = 0.04, LONG_JOB_SECONDS = 0.5;

typedef struct Worker {
    uint64_t attempt;
    Frame in;
    json_t *datasets; /* {id: description} */
    json_t *columns;  /* {id: {name: the bytes of its values}} */
    size_t row_bytes;
    Buffer rows;
    double rows_due;
    JobHeader job;
    Buffer sample;
} Worker;

static bool send_frame(const Worker *worker, FrameType type, const void *payload, size_t size)
{
    return size <= MAX_FRAME_BYTES &&
           wire_send(WORKER_SOCKET, (FrameHeader){type, (uint32_t)size, worker->attempt}, payload, -1);
}

static bool send_buffer(const Worker *worker, FrameType type, Buffer *payload)
{
    bool sent = !payload->failed && send_frame(worker, type, payload->data, payload->size);
    buffer_free(payload);
    return sent;
}

static bool flush_rows(Worker *worker)
{
    Buffer *rows = &worker->rows;
    bool sent = !rows->failed && (!rows->size || send_frame(worker, FRAME_ROWS, rows->data, rows->size));
    buffer_clear(rows);
    worker->rows_due = steady_seconds() + ROWS_FRAME_SECONDS;
    return sent;
}

static bool put_columns(void *context, const Column *columns, size_t count)
{
    Worker *worker = context;
    Buffer payload = {0};
    for (size_t i = 0; i < count; i++) {
        payload_add_text(&payload, columns[i].name);
        payload_add_text(&payload, columns[i].unit);
    }
    worker->row_bytes = count * sizeof(double);
    return send_buffer(worker, FRAME_COLUMNS, &payload);
}

static bool put_rows(void *context, const double *values, size_t count)
{
    Worker *worker = context;
    for (size_t row = 0; row < count; row++) {
        buffer_append(&worker->rows, (const char *)values + row * worker->row_bytes, worker->row_bytes);
        if (worker->rows.size >= ROWS_FRAME_BYTES && !flush_rows(worker))
            return false;
    }
    return steady_seconds() < worker->rows_due || flush_rows(worker);
}

static bool put_progress(void *context, double share)
{
    return flush_rows(context) && send_frame(context, FRAME_PROGRESS, &share, sizeof share);
}

static bool get_part(void *context, size_t shard, Buffer *part)
{
    Worker *worker = context;
    if (!send_frame(worker, FRAME_WANT_PART, &(uint64_t){shard}, sizeof(uint64_t)) ||
        wire_receive(WORKER_SOCKET, &worker->in, -1) != ARRIVAL_FRAME || worker->in.header.type != FRAME_PART)
        return false;
    buffer_append(part, worker->in.payload.data, worker->in.payload.size);
    /* The limit on CPU time is for each part, so that no study fails at its end for being large. */
    budget_start(worker->job.cpu_seconds, worker->job.memory_bytes);
    return !part->failed;
}

/* Each run of a sweep has the limits to itself. If it passes one, this process ends; the server then knows
 * which run it was, and has the shard done again without it. */
static json_t *begin_run(void *context, size_t position)
{
    static_assert(LIMIT_COMBINATIONS <= MAX_SHARD_RUNS * SWEEP_SHARDS, "each run of a shard needs its bits");
    const Worker *worker = context;
    const JobHeader *job = &worker->job;
    Error reason = {"the run crashed its worker twice"};
    const char *code = "worker_lost";
    switch (run_loss_at(job->given_up, position)) {
    case RUN_NOT_LOST:
        send_frame(worker, FRAME_BEGIN_RUN, &(uint64_t){position}, sizeof(uint64_t));
        budget_start(job->cpu_seconds, job->memory_bytes);
        return NULL;
    case RUN_CPU_LIMIT:
        code = budget_explain_cpu(job->cpu_seconds, &reason);
        break;
    case RUN_MEMORY_LIMIT:
        code = budget_explain_memory(job->memory_bytes, &reason);
        break;
    case RUN_CRASHED:
        break;
    }
    return json_pack("{ss ss}", "code", code, "message", reason.message);
}

static void write_values(Buffer *out, const char *opening, const RigValue *values, size_t count)
{
    buffer_text(out, opening);
    for (size_t i = 0; i < count; i++) {
        buffer_text(out, i ? "," : "");
        json_write_text(out, values[i].name);
        buffer_text(out, ":");
        json_write_number(out, values[i].value);
    }
    buffer_text(out, "}");
}

/* The rows go in the same frame, so that a step is one message each way. The caller adds further members. */
static Buffer *begin_sample(Worker *worker, double time, bool last)
{
    /* It outlives the thread that started it. It still ends with the server, when its socket closes. */
    if (time == 0)
        prctl(PR_SET_PDEATHSIG, 0);
    Buffer *out = &worker->sample;
    SampleHeader header = {time, last, worker->rows.size / sizeof(double)};
    buffer_clear(out);
    buffer_append(out, &header, sizeof header);
    buffer_append(out, worker->rows.data, worker->rows.size);
    buffer_clear(&worker->rows);
    buffer_text(out, "\"t\":");
    json_write_number(out, time);
    return out;
}

/* Sends the sample and, unless it is the last, waits for `count` values. Each that is not NAN replaces one of
 * `values`. */
static bool trade_sample(Worker *worker, bool last, double *values, size_t count)
{
    const Buffer *out = &worker->sample, *payload = &worker->in.payload;
    if (out->failed || !send_frame(worker, FRAME_SAMPLE, out->data, out->size + 1))
        return false;
    if (last)
        return true;
    bool answered = wire_receive(WORKER_SOCKET, &worker->in, -1) == ARRIVAL_FRAME &&
                    worker->in.header.type == FRAME_COMMANDS && payload->size == count * sizeof(double);
    for (size_t j = 0; answered && j < count; j++)
        if (!isnan(((const double *)payload->data)[j]))
            values[j] = ((const double *)payload->data)[j];
    budget_start(fmin(worker->job.cpu_seconds, STEP_SECONDS), worker->job.memory_bytes);
    return answered;
}

static bool ask_client(void *context, const RigSample *sample, double *commands)
{
    Buffer *out = begin_sample(context, sample->time, sample->last);
    write_values(out, ",\"measured\":{", sample->measured, sample->measured_count);
    write_values(out, ",\"setpoints\":{", sample->setpoints, sample->setpoint_count);
    return trade_sample(context, sample->last, commands, sample->input_count);
}

static bool ask_plant(void *context, const LiveAnswer *answer, double *given, size_t count)
{
    Buffer *out = begin_sample(context, answer->time, answer->last);
    write_values(out, ",\"inputs\":{", answer->inputs, answer->input_count);
    buffer_text(out, ",\"warnings\":");
    json_write(out, answer->warnings, 0);
    for (size_t k = 0; k < count; k++)
        given[k] = NAN;
    return trade_sample(context, answer->last, given, count);
}

static bool send_json(const Worker *worker, FrameType type, const json_t *value)
{
    Buffer payload = {0};
    json_write(&payload, value, 0);
    return send_buffer(worker, type, &payload);
}

static bool put_replay(void *context, const json_t *resolved)
{
    return send_json(context, FRAME_REPLAY, resolved);
}

static bool put_names(void *context, const json_t *names)
{
    return send_json(context, FRAME_NAMES, names);
}

static bool put_run(void *context, const json_t *entry)
{
    return send_json(context, FRAME_RUN, entry);
}

static json_t *get_dataset(void *context, const char *id)
{
    return json_incref(json_object_get(((Worker *)context)->datasets, id));
}

static bool get_column(void *context, const char *id, const char *name, double *values)
{
    const json_t *bytes = json_object_get(json_object_get(((Worker *)context)->columns, id), name);
    if (bytes)
        memcpy(values, json_string_value(bytes), json_string_length(bytes));
    return bytes;
}

static bool keep_data(Worker *worker)
{
    const Buffer *payload = &worker->in.payload;
    size_t offset = 0;
    const char *id = payload_text(payload, &offset), *text = payload_text(payload, &offset);
    if (!id || !text)
        return false;
    if (worker->in.header.type == FRAME_DATASET)
        return json_object_set_new(worker->datasets, id, json_loads(text, 0, NULL)) == 0;
    return json_object_set_new(json_put_object(worker->columns, id), text,
                               json_stringn_nocheck(payload->data + offset, payload->size - offset)) == 0;
}

static bool send_outcome(const Worker *worker, const Outcome *outcome, Status status)
{
    Buffer payload = {0};
    buffer_append(&payload, &(uint64_t){json_array_size(outcome->warnings)}, sizeof(uint64_t));
    const json_t *parts[] = {outcome->result, outcome->warnings, outcome->error};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (parts[i])
            json_write(&payload, parts[i], 0);
        else if (i == 2 && status)
            buffer_format(&payload, "{\"code\":\"%s\",\"message\":\"the run failed\"}", status_code(status));
        payload_add_text(&payload, "");
    }
    return send_buffer(worker, FRAME_OUTCOME, &payload);
}

static bool run_job(Worker *worker, const JobHeader *job, const json_t *definition)
{
    Library library = {.context = worker, .dataset = get_dataset, .read_column = get_column};
    RunSink sink = {worker, put_columns, put_rows, put_progress};
    Outcome outcome = {0};
    Buffer part = {0};
    Sharing sharing = {.attempt = worker->attempt, .in = &worker->in};
    RunHelpers helpers = sharing_helpers(&sharing);
    SweepHost host = {.context = worker,
                      .begin_run = begin_run,
                      .keep_run = put_run,
                      .helpers = job->kind == JOB_WHOLE ? &helpers : NULL};
    Status status = STATUS_OK;
    if (job->kind == JOB_SHARD)
        status = engine_run_shard(definition, &library, job->shard, &host, &sink, &part, &outcome);
    else if (job->kind == JOB_ERRAND)
        status = sharing_run_errand(definition, &library, &part);
    else if (job->kind == JOB_LIVE)
        status = engine_run_live(definition, &library, &(LiveClient){worker, put_names, ask_plant}, &sink,
                                 &outcome);
    else if (job->kind == JOB_RIG)
        status = engine_run_rig(definition, &library, &(RigClient){worker, ask_client, put_replay}, &sink,
                                &outcome);
    else
        status = engine_merge(definition, &library,
                              job->kind == JOB_MERGE ? &(PartSource){worker, get_part} : NULL, &host, &sink,
                              &outcome);
    bool sent = flush_rows(worker);
    budget_stop();
    if ((job->kind == JOB_SHARD || job->kind == JOB_ERRAND) && !status)
        sent = sent && send_buffer(worker, FRAME_PART, &part);
    else
        sent = sent && send_outcome(worker, &outcome, status);
    buffer_free(&part);
    outcome_release(&outcome);
    return sent;
}

static bool take_job(Worker *worker)
{
    JobHeader job;
    size_t offset = sizeof job;
    const char *text = payload_text(&worker->in.payload, &offset);
    if (!text)
        return false;
    memcpy(&job, worker->in.payload.data, sizeof job);
    worker->job = job;
    double started = steady_seconds();
    worker->attempt = worker->in.header.attempt;
    worker->rows_due = started + ROWS_FRAME_SECONDS;
    budget_start(job.cpu_seconds, job.memory_bytes);
    json_t *definition = json_loads(text, 0, NULL);
    bool done = definition && run_job(worker, &job, definition);
    json_decref(definition);
    json_object_clear(worker->datasets);
    json_object_clear(worker->columns);
    if (steady_seconds() > started + LONG_JOB_SECONDS)
        malloc_trim(0);
    return done;
}

static bool take_frame(Worker *worker)
{
    if (worker->in.header.type == FRAME_JOB)
        return take_job(worker);
    if (worker->in.header.type == FRAME_CHECK)
        return worker_check(&worker->in);
    if (worker->in.header.type == FRAME_UNPACK)
        return worker_unpack(&worker->in);
    return keep_data(worker);
}

int command_worker(const Config *config)
{
    (void)config;
    struct stat socket;
    if (fstat(WORKER_SOCKET, &socket) != 0 || !S_ISSOCK(socket.st_mode))
        return complain(EXIT_USAGE, "a worker needs a server: name its broker with --nats URL");
    prctl(PR_SET_NAME, "looplab");
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    /* Requests are answered first when every core is busy. */
    if (nice(NICENESS) < 0)
        complain(0, "a worker cannot lower its priority");

    Worker worker = {.datasets = json_object(), .columns = json_object()};
    bool well = true;
    while (well && wire_receive(WORKER_SOCKET, &worker.in, -1) == ARRIVAL_FRAME)
        well = take_frame(&worker);
    json_decref(worker.datasets);
    json_decref(worker.columns);
    buffer_free(&worker.in.payload);
    buffer_free(&worker.rows);
    buffer_free(&worker.sample);
    return well ? EXIT_SUCCESS : EXIT_FAILURE;
}
