#include "server/pool/exchange.h"

#include "api/check/library.h"
#include "engine/base/json.h"

#include <stdlib.h>

void exchange_release(Exchange *exchange)
{
    buffer_free(&exchange->out);
    buffer_free(&exchange->in.payload);
}

Turn exchange_send(Exchange *exchange, FrameType type)
{
    Buffer *out = &exchange->out;
    if (out->failed || out->size > MAX_FRAME_BYTES)
        return TURN_UNREADABLE;
    FrameHeader header = {type, (uint32_t)out->size, exchange->attempt};
    bool sent = exchange->link->methods->send(exchange->link, header, out->data);
    buffer_clear(out);
    return sent ? TURN_GOES_ON : TURN_LINK_BROKEN;
}

static Turn send_column(Exchange *exchange, const Library *library, const char *id, const char *name,
                        size_t rows)
{
    double *values = malloc((rows + 1) * sizeof *values);
    bool read = values && name && library->read_column(library->context, id, name, values);
    if (read) {
        payload_add_text(&exchange->out, id);
        payload_add_text(&exchange->out, name);
        buffer_append(&exchange->out, values, rows * sizeof *values);
    }
    free(values);
    return read ? exchange_send(exchange, FRAME_COLUMN) : TURN_UNREADABLE;
}

static Turn send_dataset(Exchange *exchange, const char *id, const json_t *names)
{
    /* The owner's right to see it was checked at submission. */
    Lab lab = {.store = exchange->store, .caller = &SERVER_CALLER};
    Library library = lab_library(&lab);
    json_t *description = library.dataset ? library.dataset(library.context, id) : NULL;
    if (!description)
        return TURN_UNREADABLE;
    size_t rows = (size_t)json_number_value(json_object_get(description, "rows"));
    payload_add_text(&exchange->out, id);
    json_write(&exchange->out, description, 0);
    payload_add_text(&exchange->out, "");
    json_decref(description);
    Turn turn = exchange_send(exchange, FRAME_DATASET);
    for (size_t i = 0; !turn && i < json_array_size(names); i++)
        turn = send_column(exchange, &library, id, json_string_value(json_array_get(names, i)), rows);
    return turn;
}

Turn exchange_send_job(Exchange *exchange, JobHeader header, const char *resolved, const char *datasets)
{
    Turn turn = TURN_GOES_ON;
    json_t *wanted = datasets ? json_loads(datasets, 0, NULL) : NULL, *names = NULL;
    const char *id = NULL;
    json_object_foreach (wanted, id, names)
        turn = turn ? turn : send_dataset(exchange, id, names);
    json_decref(wanted);
    if (turn)
        return turn;
    buffer_append(&exchange->out, &header, sizeof header);
    payload_add_text(&exchange->out, resolved);
    return exchange_send(exchange, FRAME_JOB);
}

bool exchange_read_columns(const Exchange *exchange, Buffer *columns)
{
    size_t offset = 0;
    for (Column column = {0}; (column.name = payload_text(&exchange->in.payload, &offset)) &&
                              (column.unit = payload_text(&exchange->in.payload, &offset));)
        buffer_append(columns, &column, sizeof column);
    return !columns->failed;
}

bool exchange_read_outcome(const Exchange *exchange, Ending *ending)
{
    const Buffer *payload = &exchange->in.payload;
    size_t offset = sizeof(uint64_t);
    const char *texts[3];
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        if (!(texts[i] = payload_text(payload, &offset)))
            return false;
        texts[i] = *texts[i] ? texts[i] : NULL;
    }
    *ending = (Ending){.stage = texts[2] ? STAGE_FAILED : STAGE_SUCCEEDED,
                       .result = texts[0],
                       .warnings = texts[1],
                       .error = texts[2],
                       .warning_count = *(const int64_t *)payload->data};
    return true;
}
