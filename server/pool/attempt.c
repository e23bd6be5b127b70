#include "server/pool/attempt.h"

#include "server/base/log.h"
#include "server/pool/exchange.h"
#include "server/worker/budget.h"
#include "storage/db/moment.h"

#include <stdlib.h>
#include <string.h>

enum { TICK_MS = 25 };

typedef struct Attempt {
    const PoolOptions *options;
    Task *task;
    const Job *job;
    double started;
    Exchange exchange;
} Attempt;

/* Call it before ending the task, which takes the job with it. */
static void log_end(const Attempt *attempt, const char *outcome, const char *detail)
{
    static const char *const kinds[] = {[JOB_WHOLE] = "run", [JOB_SHARD] = "shard", [JOB_MERGE] = "merge"};
    const Job *job = attempt->job;
    /* An errand is a small part of a job that has its own line. */
    if (job->kind == JOB_ERRAND)
        return;
    char shard[32] = "";
    if (job->kind == JOB_SHARD)
        snprintf(shard, sizeof shard, " shard=%zu", job->shard);
    log_event(LOG_JOBS, "detail", detail, "job experiment=%s owner=%s kind=%s%s worker=%s outcome=%s ms=%.1f",
              job->id, job->owner, kinds[job->kind], shard, attempt->exchange.link->name, outcome,
              1e3 * (steady_seconds() - attempt->started));
}

static Turn take_columns(Attempt *attempt)
{
    Buffer columns = {0};
    bool taken = exchange_read_columns(&attempt->exchange, &columns) &&
                 task_columns(attempt->task, (const Column *)columns.data, columns.size / sizeof(Column));
    buffer_free(&columns);
    return taken ? TURN_GOES_ON : TURN_NONSENSE;
}

static Turn take_outcome(Attempt *attempt)
{
    Ending ending;
    if (!exchange_read_outcome(&attempt->exchange, &ending) ||
        (attempt->job->kind == JOB_SHARD && !ending.error))
        return TURN_NONSENSE;
    log_end(attempt, STAGE_NAMES[ending.stage], ending.error);
    task_finish(attempt->task, &ending);
    return TURN_ENDED;
}

static Turn take_offer(Attempt *attempt)
{
    const char *definitions[MOST_OFFERS];
    size_t count = 0, offset = 0;
    while (count < MOST_OFFERS && (definitions[count] = payload_text(&attempt->exchange.in.payload, &offset)))
        count++;
    task_offer(attempt->task, definitions, count);
    return TURN_GOES_ON;
}

static Turn answer_claim(Attempt *attempt)
{
    const char *definition = payload_text(&attempt->exchange.in.payload, &(size_t){0});
    if (!definition)
        return TURN_NONSENSE;
    while (!task_claim(attempt->task, definition, steady_seconds() + 1e-3 * TICK_MS, &attempt->exchange.out))
        if (!task_tick(attempt->task))
            return TURN_LINK_BROKEN;
    return exchange_send(&attempt->exchange, FRAME_PART);
}

/* An errand sends nothing but its answer, or the outcome of a failure. */
static Turn take_errand_frame(Attempt *attempt)
{
    const Frame *frame = &attempt->exchange.in;
    if (frame->header.type == FRAME_PART)
        task_finish_shard(attempt->task, frame->payload.data, frame->payload.size);
    else if (frame->header.type == FRAME_OUTCOME)
        task_abandon(attempt->task);
    else
        return TURN_NONSENSE;
    return TURN_ENDED;
}

static Turn take_frame(Attempt *attempt)
{
    const Buffer *payload = &attempt->exchange.in.payload;
    Task *task = attempt->task;
    FrameType type = attempt->exchange.in.header.type;
    JobKind kind = attempt->job->kind;
    if (attempt->exchange.in.header.attempt != attempt->job->attempt)
        return TURN_GOES_ON;
    if (kind == JOB_ERRAND)
        return take_errand_frame(attempt);
    if (kind == JOB_WHOLE && (type == FRAME_OFFER || type == FRAME_WANT_PART))
        return type == FRAME_OFFER ? take_offer(attempt) : answer_claim(attempt);
    if (type == FRAME_PROGRESS && payload->size == sizeof(double)) {
        task_progress(task, *(const double *)payload->data);
        return TURN_GOES_ON;
    }
    if (type == FRAME_ROWS && task_rows(task, (const double *)payload->data, payload->size / sizeof(double)))
        return TURN_GOES_ON;
    if (type == FRAME_WANT_PART && kind == JOB_MERGE && payload->size == sizeof(uint64_t))
        return task_read_part(task, *(const uint64_t *)payload->data, &attempt->exchange.out)
                   ? exchange_send(&attempt->exchange, FRAME_PART)
                   : TURN_UNREADABLE;
    if (type == FRAME_PART && kind == JOB_SHARD) {
        log_end(attempt, "succeeded", NULL);
        task_finish_shard(task, payload->data, payload->size);
        return TURN_ENDED;
    }
    if (type == FRAME_BEGIN_RUN && payload->size == sizeof(uint64_t) &&
        task_begin_run(task, *(const uint64_t *)payload->data))
        return TURN_GOES_ON;
    if (type == FRAME_RUN && payload->size && task_add_run(task, payload->data, payload->size))
        return TURN_GOES_ON;
    if (type == FRAME_COLUMNS)
        return take_columns(attempt);
    return type == FRAME_OUTCOME ? take_outcome(attempt) : TURN_NONSENSE;
}

static void fail(Attempt *attempt, const char *code, const char *message)
{
    log_end(attempt, "failed", message);
    task_fail(attempt->task, code, message);
}

/* In a sweep only the one run fails. */
static void end_over_limit(Attempt *attempt, RunLoss loss)
{
    const PoolOptions *options = attempt->options;
    Error reason;
    const char *code = loss == RUN_CPU_LIMIT ? budget_explain_cpu(options->job_seconds, &reason)
                                             : budget_explain_memory(options->job_bytes, &reason);
    log_end(attempt, "failed", reason.message);
    if (!task_give_up_run(attempt->task, loss))
        task_fail(attempt->task, code, reason.message);
}

static void end_without_outcome(Attempt *attempt, Turn turn)
{
    Loss loss = attempt->exchange.link->methods->stop(attempt->exchange.link);
    if (turn == TURN_NONSENSE)
        loss = (Loss){LOSS_CRASHED, "sent a message that was out of place"};
    if (!task_tick(attempt->task)) {
        log_end(attempt, "stopped", NULL);
        task_abandon(attempt->task);
    } else if (turn == TURN_UNREADABLE) {
        fail(attempt, "storage_failed", "stored data that the run needs cannot be read");
    } else if (loss.kind == LOSS_WITHDRAWN) {
        log_end(attempt, "withdrawn", loss.how);
        task_abandon(attempt->task);
    } else if (loss.kind == LOSS_CPU_LIMIT || loss.kind == LOSS_MEMORY_LIMIT) {
        end_over_limit(attempt, loss.kind == LOSS_CPU_LIMIT ? RUN_CPU_LIMIT : RUN_MEMORY_LIMIT);
    } else {
        log_end(attempt, "lost", loss.how);
        task_lose(attempt->task, loss.kind == LOSS_CRASHED, loss.how);
    }
}

void attempt_run(const PoolOptions *options, Link *link, Task *task)
{
    const Job *job = task_job(task);
    Attempt attempt = {options, task, job, steady_seconds(), {link, options->store, .attempt = job->attempt}};
    JobHeader header = {job->kind, job->shard, options->job_seconds, options->job_bytes, job->given_up};
    Turn turn = exchange_send_job(&attempt.exchange, header, job->resolved.data,
                                  job->datasets.size ? job->datasets.data : NULL);
    while (turn == TURN_GOES_ON && task_tick(task)) {
        Arrival arrival = link->methods->receive(link, &attempt.exchange.in, TICK_MS);
        if (arrival != ARRIVAL_NONE_YET)
            turn = arrival == ARRIVAL_FRAME ? take_frame(&attempt) : TURN_LINK_BROKEN;
    }
    if (turn != TURN_ENDED)
        end_without_outcome(&attempt, turn);
    exchange_release(&attempt.exchange);
}
