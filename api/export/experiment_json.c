#include "api/export/experiment_json.h"

#include "api/export/private_result.h"
#include "api/http/admission.h"
#include "api/http/request.h"
#include "api/http/response.h"
#include "engine/base/json.h"
#include "storage/db/moment.h"
#include "storage/series/series.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { SLICE_BYTES = 256 << 10, RUNS_SLICE_BYTES = 128 << 10 };

static void write_raw(Buffer *out, const char *key, const char *json)
{
    buffer_text(out, ",\"");
    buffer_text(out, key);
    buffer_text(out, "\":");
    buffer_text(out, json ? json : "null");
}

static void write_text(Buffer *out, const char *key, const char *text)
{
    write_raw(out, key, text ? "" : NULL);
    if (text)
        json_write_text(out, text);
}

static void write_moment(Buffer *out, const char *key, int64_t moment)
{
    char text[MOMENT_TEXT_SIZE];
    write_text(out, key, moment ? moment_format(moment, text) : NULL);
}

void experiment_write_progress(Buffer *out, Queue *queue, const Standing *standing)
{
    Live live = queue_live(queue, standing);
    buffer_text(out, "\"progress\":");
    json_write_number(out, live.progress);
    write_raw(out, "queue_position", live.position ? "" : NULL);
    if (live.position)
        json_write_number(out, (double)live.position);
    write_raw(out, "samples", "");
    json_write_number(out, (double)standing->samples);
}

void experiment_write_summary(Buffer *out, Queue *queue, const ExperimentRecord *experiment)
{
    const Standing *standing = &experiment->standing;
    buffer_text(out, "{\"id\":");
    json_write_text(out, standing->id);
    write_text(out, "name", experiment->name);
    write_raw(out, "tags", experiment->tags);
    write_text(out, "owner", standing->owner);
    write_raw(out, "private", standing->private ? "true" : "false");
    write_text(out, "status", STAGE_NAMES[standing->stage]);
    buffer_text(out, ",");
    experiment_write_progress(out, queue, standing);
    write_moment(out, "created_at", experiment->created_at);
    write_moment(out, "started_at", experiment->started_at);
    write_moment(out, "finished_at", experiment->finished_at);
    write_text(out, "engine_version", experiment->engine_version);
    write_text(out, "plant", experiment->plant);
    write_text(out, "controller", experiment->controller);
    write_text(out, "study", experiment->study);
    write_raw(out, "live", experiment->live ? "true" : "false");
    buffer_format(out, ",\"warning_count\":%" PRId64, experiment->warning_count);
    write_raw(out, "error", experiment->error);
    buffer_format(out, ",\"checks_passed\":%" PRId64 ",\"checks_total\":%" PRId64, experiment->checks_passed,
                  experiment->checks_total);
}

size_t sweep_write_runs(Db *db, const Standing *standing, size_t first, size_t most, Buffer *out)
{
    size_t start = out->size;
    size_t read = series_read_entries(db, standing->runs, first, most, start + RUNS_SLICE_BYTES, out);
    if (standing->private)
        result_mark_private(out, start);
    return read;
}

typedef struct Answer {
    Request *request;
    Buffer *out;
    Standing standing; /* as it was when the answer began */
    StoredText text;   /* that is being sent */
    size_t offset, size;
    Buffer result; /* of a sweep, around its runs */
    size_t next_run;
} Answer;

static void begin_answer(void *context, const ExperimentRecord *experiment)
{
    Answer *answer = context;
    answer->standing = experiment->standing;
    if (!query_boolean(answer->request, "runs", true))
        answer->standing.runs = 0;
    experiment_write_summary(answer->out, answer->request->queue, experiment);
}

/* Sends the whole result if it has definitions that must be marked. */
static bool send_marked_result(const Answer *answer, Db *db, Buffer *out)
{
    Buffer result = {0};
    experiment_read_text(db, answer->standing.number, TEXT_RESULT, 0, SIZE_MAX, &result);
    bool marked = result_mark_private(&result, 0);
    if (marked)
        buffer_append(out, result.data, result.size);
    out->failed |= result.failed;
    buffer_free(&result);
    return marked;
}

/* Each of the next two sends a slice of the present text, and returns STREAM_END after its last. */

static StreamStep send_text(Answer *answer, Db *db, Buffer *out)
{
    const Standing *standing = &answer->standing;
    if (answer->text == TEXT_RESULT && !answer->offset && standing->private &&
        standing->stage == STAGE_SUCCEEDED && send_marked_result(answer, db, out))
        return STREAM_END;
    size_t size = 0;
    if (answer->text >= TEXT_DEFINITION || stage_is_final(standing->stage))
        size = experiment_read_text(db, standing->number, answer->text, answer->offset, SLICE_BYTES, out);
    if (answer->offset && size != answer->size)
        return STREAM_BROKEN;
    if (!size)
        buffer_text(out, answer->text == TEXT_WARNINGS ? "[]" : "null");
    answer->size = size;
    answer->offset += SLICE_BYTES;
    return answer->offset < size ? STREAM_MORE : STREAM_END;
}

static StreamStep send_sweep(Answer *answer, Db *db, Buffer *out)
{
    const Standing *standing = &answer->standing;
    if (!answer->offset) {
        experiment_read_text(db, standing->number, TEXT_RESULT, 0, SIZE_MAX, &answer->result);
        const char *place = answer->result.size ? strstr(answer->result.data, RUNS_PLACE) : NULL;
        if (!place)
            return STREAM_BROKEN;
        answer->offset = (size_t)(place - answer->result.data) + strlen(RUNS_PLACE) - 1;
        buffer_append(out, answer->result.data, answer->offset);
    }
    size_t left = (size_t)standing->run_count - answer->next_run;
    if (!left) {
        buffer_text(out, answer->result.data + answer->offset);
        return STREAM_END;
    }
    buffer_text(out, answer->next_run ? "," : "");
    size_t read = sweep_write_runs(db, standing, answer->next_run, left, out);
    answer->next_run += read;
    return read ? STREAM_MORE : STREAM_BROKEN;
}

static StreamStep send_texts(Answer *answer, Db *db, Buffer *out)
{
    static const char *const keys[] = {[TEXT_WARNINGS] = "warnings",
                                       [TEXT_RESULT] = "result",
                                       [TEXT_DEFINITION] = "definition",
                                       [TEXT_RESOLVED] = "resolved"};
    for (size_t enough = out->size + SLICE_BYTES; out->size < enough && !out->failed;) {
        if (!answer->offset)
            write_raw(out, keys[answer->text], "");
        bool has_runs = answer->text == TEXT_RESULT && answer->standing.runs;
        StreamStep step = has_runs ? send_sweep(answer, db, out) : send_text(answer, db, out);
        if (step == STREAM_BROKEN)
            return step;
        if (step == STREAM_MORE)
            continue;
        if (answer->text == TEXT_RESOLVED) {
            buffer_text(out, "}\n");
            return STREAM_END;
        }
        answer->text++;
        answer->offset = 0;
    }
    return STREAM_MORE;
}

static void ignore_record(void *context, const ExperimentRecord *experiment)
{
    (void)context, (void)experiment;
}

static StreamStep next_slice(void *state, Buffer *out)
{
    Answer *answer = state;
    Request *request = answer->request;
    Db *db = store_begin_read(request->store);
    bool seen = experiment_find_number(db, &request->caller, answer->standing.number, ignore_record, NULL);
    StreamStep step = seen ? send_texts(answer, db, out) : STREAM_BROKEN;
    return store_end_read(request->store, db, STORE_OK) ? STREAM_BROKEN : step;
}

static void close_answer(void *state)
{
    buffer_free(&((Answer *)state)->result);
    free(state);
}

void respond_experiment(Request *request, Response *response, const char *id, int status)
{
    Answer *answer = malloc(sizeof *answer);
    if (!answer)
        return;
    *answer = (Answer){.request = request, .out = &response->body};
    Db *db = store_begin_read(request->store);
    bool seen = experiment_find(db, &request->caller, id, begin_answer, answer);
    StreamStep step = seen ? send_texts(answer, db, &response->body) : STREAM_END;
    StoreStatus read = store_end_read(request->store, db, step == STREAM_BROKEN ? STORE_FAILED : STORE_OK);
    response->stream = (Stream){answer, next_slice, close_answer};
    if (problem_store(response, read || seen ? read : STORE_MISSING, "experiment"))
        return;
    response->status = status;
    response->type = JSON_TYPE;
    /* The answer to a change that has been made is never refused. */
    if (step == STREAM_END)
        response_close_stream(response);
    else if (strcmp(request->route->method, "GET") == 0)
        request_hold(request, response);
}
