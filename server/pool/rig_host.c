#include "server/pool/rig_host.h"

#include "engine/base/json.h"
#include "server/base/log.h"
#include "server/pool/exchange.h"
#include "storage/db/moment.h"
#include "storage/queue/task.h"

#include <math.h>
#include <stdlib.h>

enum { TICK_MS = 100 };

/* The CPU time to design a live controller, and how long to wait for a worker that gets none. */
static const double DESIGN_SECONDS = 60, SILENT_SECONDS = 300;

struct RigRun {
    const PoolOptions *options;
    RigListener listener;
    Exchange exchange;
    Buffer resolved;
    bool waits; /* for commands */
    bool designs;
};

static double step_seconds(const RigRun *run)
{
    return fmin(run->designs ? DESIGN_SECONDS : STEP_SECONDS, run->options->job_seconds);
}

static Turn take_sample(RigRun *run)
{
    const Buffer *payload = &run->exchange.in.payload;
    const SampleHeader *header = (const SampleHeader *)payload->data;
    if (payload->size < sizeof *header || header->values > payload->size / sizeof(double))
        return TURN_NONSENSE;
    size_t offset = sizeof *header + header->values * sizeof(double);
    const char *members = payload_text(payload, &offset);
    if (!members || !run->listener.rows(run->listener.context, (const double *)(header + 1), header->values))
        return TURN_NONSENSE;
    run->listener.sample(run->listener.context, header->time, members);
    run->waits = !header->last;
    run->designs = false;
    return TURN_GOES_ON;
}

static Turn take_frame(RigRun *run)
{
    const RigListener *listener = &run->listener;
    const Buffer *payload = &run->exchange.in.payload;
    FrameType type = run->exchange.in.header.type;
    Buffer columns = {0};
    Ending ending;
    bool taken = false;
    if (type == FRAME_SAMPLE)
        return take_sample(run);
    if (type == FRAME_OUTCOME && exchange_read_outcome(&run->exchange, &ending)) {
        listener->end(listener->context, &ending, run->resolved.failed ? NULL : run->resolved.data);
        return TURN_ENDED;
    }
    if (type == FRAME_COLUMNS && exchange_read_columns(&run->exchange, &columns))
        taken =
            listener->columns(listener->context, (const Column *)columns.data, columns.size / sizeof(Column));
    if (type == FRAME_ROWS)
        taken =
            listener->rows(listener->context, (const double *)payload->data, payload->size / sizeof(double));
    if (type == FRAME_NAMES && listener->names) {
        json_t *names = json_loadb(payload->data, payload->size, 0, NULL);
        taken = names;
        listener->names(listener->context, names);
    }
    if (type == FRAME_REPLAY)
        buffer_append(&run->resolved, payload->data, payload->size);
    buffer_free(&columns);
    return taken || type == FRAME_REPLAY || type == FRAME_PROGRESS ? TURN_GOES_ON : TURN_NONSENSE;
}

static void end_without_outcome(RigRun *run, Turn turn)
{
    Link *link = run->exchange.link;
    Loss loss = link->methods->stop(link);
    const char *code = "worker_lost";
    Error reason;
    if (queue_stopping(run->options->queue)) {
        error_set(&reason, STATUS_CANCELLED, "the server stopped during a step");
    } else if (turn == TURN_UNREADABLE) {
        code = "storage_failed";
        error_set(&reason, STATUS_CANCELLED, "stored data that the run needs cannot be read");
    } else if (loss.kind == LOSS_CPU_LIMIT) {
        code = "cpu_limit";
        error_set(&reason, STATUS_CANCELLED, "%s passed the limit of %g s of CPU time",
                  run->designs ? "the design" : "one step", step_seconds(run));
    } else if (loss.kind == LOSS_MEMORY_LIMIT) {
        code = "memory_limit";
        error_set(&reason, STATUS_CANCELLED, "the run passed the limit of %g MB of memory (--job-memory)",
                  run->options->job_bytes / 1e6);
    } else {
        error_set(&reason, STATUS_CANCELLED, "the run's worker %s", loss.how);
    }
    log_event(LOG_JOBS, "detail", reason.message, "rig outcome=%s", code);
    Buffer error = {0};
    buffer_format(&error, "{\"code\":\"%s\",\"message\":", code);
    json_write_text(&error, reason.message);
    buffer_text(&error, "}");
    run->listener.end(run->listener.context,
                      &(Ending){STAGE_FAILED, .error = error.failed ? NULL : error.data}, NULL);
    buffer_free(&error);
}

static void follow(RigRun *run, Turn turn)
{
    Link *link = run->exchange.link;
    double deadline = steady_seconds() + SILENT_SECONDS;
    for (run->waits = false; turn == TURN_GOES_ON && !run->waits;) {
        Arrival arrival = link->methods->receive(link, &run->exchange.in, TICK_MS);
        if (arrival == ARRIVAL_FRAME)
            turn = take_frame(run);
        else if (arrival == ARRIVAL_CLOSED || queue_stopping(run->options->queue) ||
                 steady_seconds() > deadline)
            turn = TURN_LINK_BROKEN;
    }
    if (turn != TURN_GOES_ON && turn != TURN_ENDED)
        end_without_outcome(run, turn);
}

static void free_run(RigRun *run)
{
    if (!run)
        return;
    if (run->exchange.link)
        run->exchange.link->methods->free(run->exchange.link);
    exchange_release(&run->exchange);
    buffer_free(&run->resolved);
    free(run);
}

static RigRun *start(const RigHost *host, const Submission *submission, const RigListener *listener)
{
    const PoolOptions *options = &((const LocalRigHost *)host)->options;
    RigRun *run = malloc(sizeof *run);
    if (!run)
        return NULL;
    Link *link = process_link_new("rig");
    *run =
        (RigRun){options, *listener, .exchange = {link, .store = options->store}, .designs = listener->names};
    if (!link || link->methods->prepare(link) != LINK_READY) {
        free_run(run);
        return NULL;
    }
    JobHeader header = {.kind = listener->names ? JOB_LIVE : JOB_RIG,
                        .cpu_seconds = step_seconds(run),
                        .memory_bytes = options->job_bytes};
    follow(run, exchange_send_job(&run->exchange, header, submission->resolved, submission->datasets));
    return run;
}

static void step(RigRun *run, const double *commands, size_t count)
{
    buffer_append(&run->exchange.out, commands, count * sizeof *commands);
    follow(run, exchange_send(&run->exchange, FRAME_COMMANDS));
}

LocalRigHost local_rig_host(const PoolOptions *options, size_t max_rigs, double idle_seconds)
{
    return (LocalRigHost){{start, step, free_run, max_rigs, idle_seconds}, *options};
}
