/* Definitions and outcomes travel as Jansson writes them, which keeps every bit and tells 2 from 2.0. */
#include "server/worker/sharing.h"

#include "storage/db/moment.h"

#include <stdlib.h>
#include <string.h>

/* A shorter run is done sooner than it is handed over. */
static const double SHORTEST_SHARED_SECONDS = 0.002;

static void append_json(Buffer *payload, const json_t *value)
{
    char *text = json_dumps(value, JSON_COMPACT);
    payload->failed |= !text;
    payload_add_text(payload, text ? text : "");
    free(text);
}

static bool send_and_free(const Sharing *sharing, FrameType type, Buffer *payload)
{
    bool sent = !payload->failed && payload->size <= MAX_FRAME_BYTES &&
                wire_send(WORKER_SOCKET, (FrameHeader){type, (uint32_t)payload->size, sharing->attempt},
                          payload->data, -1);
    buffer_free(payload);
    return sent;
}

static bool ask_server(Sharing *sharing, const json_t *definition, Outcome *outcome, size_t *idle)
{
    Buffer question = {0};
    const Buffer *reply = &sharing->in->payload;
    uint64_t helpers = 0;
    size_t offset = sizeof helpers;
    append_json(&question, definition);
    if (!send_and_free(sharing, FRAME_WANT_PART, &question) ||
        wire_receive(WORKER_SOCKET, sharing->in, -1) != ARRIVAL_FRAME ||
        sharing->in->header.type != FRAME_PART || reply->size < sizeof helpers)
        return false;
    memcpy(&helpers, reply->data, sizeof helpers);
    *idle = helpers < MOST_OFFERS ? helpers : MOST_OFFERS;
    const char *text = payload_text(reply, &offset);
    json_t *answer = text ? json_loads(text, 0, NULL) : NULL;
    if (!answer)
        return false;
    *outcome = (Outcome){.result = json_incref(json_object_get(answer, "result")),
                         .warnings = json_incref(json_object_get(answer, "warnings")),
                         .error = json_incref(json_object_get(answer, "error"))};
    json_decref(answer);
    return true;
}

static bool claim(void *context, const json_t *definition, Outcome *outcome, size_t *helpers)
{
    Sharing *sharing = context;
    if (sharing->own_run_began > 0)
        sharing->own_run_took = steady_seconds() - sharing->own_run_began;
    *helpers = 0;
    bool claimed =
        sharing->own_run_took >= SHORTEST_SHARED_SECONDS && ask_server(sharing, definition, outcome, helpers);
    sharing->own_run_began = claimed ? 0 : steady_seconds();
    return claimed;
}

static void offer(void *context, const json_t *definitions)
{
    Sharing *sharing = context;
    Buffer payload = {0};
    for (size_t k = 0; k < json_array_size(definitions); k++)
        append_json(&payload, json_array_get(definitions, k));
    send_and_free(sharing, FRAME_OFFER, &payload);
    sharing->own_run_began = steady_seconds();
}

RunHelpers sharing_helpers(Sharing *sharing)
{
    return (RunHelpers){.context = sharing, .claim = claim, .offer = offer};
}

Status sharing_run_errand(const json_t *definition, const Library *library, Buffer *answer)
{
    Outcome outcome;
    engine_run(definition, library, NULL, &outcome);
    json_t *parts = json_pack("{sO* sO* sO*}", "result", outcome.result, "warnings", outcome.warnings,
                              "error", outcome.error);
    append_json(answer, parts);
    json_decref(parts);
    outcome_release(&outcome);
    return answer->failed ? STATUS_NO_MEMORY : STATUS_OK;
}
