#include "api/export/experiment_json.h"

#include "engine/base/json.h"
#include "storage/db/moment.h"

#include <inttypes.h>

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

void experiment_write(Buffer *out, Queue *queue, const ExperimentRecord *experiment)
{
    const Standing *standing = &experiment->standing;
    buffer_text(out, "{\"id\":");
    json_write_text(out, standing->id);
    write_text(out, "name", experiment->name);
    write_raw(out, "tags", experiment->tags);
    write_text(out, "owner", standing->owner);
    write_raw(out, "private", experiment->private ? "true" : "false");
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
    buffer_format(out, ",\"warning_count\":%" PRId64, experiment->warning_count);
    write_raw(out, "error", experiment->error);
    if (experiment->definition) {
        write_raw(out, "warnings", experiment->warnings ? experiment->warnings : "[]");
        write_raw(out, "result", experiment->result);
        write_raw(out, "definition", experiment->definition);
        write_raw(out, "resolved", experiment->resolved);
    }
    buffer_text(out, "}");
}
