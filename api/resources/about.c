/* What the server says about itself: its health, and the descriptions of its interface. */
#include "api/http/response.h"
#include "api/http/route.h"
#include "api/http/state.h"
#include "engine/engine.h"

static void get_health(Request *request, Response *response)
{
    QueueCounts counts = queue_counts(request->queue);
    json_t *health =
        json_pack("{ss ss sb sI sI}", "status", store_has_room(request->store) ? "ok" : "storage_full",
                  "version", ENGINE_VERSION, "accounts", request->accounts, "queued",
                  (json_int_t)counts.queued, "running", (json_int_t)counts.running);
    /* Machines and processes are no business of strangers. */
    json_object_set_new(health, "workers",
                        *request->caller.name ? queue_workers(request->queue) : json_array());
    respond_json(response, 200, health);
}

static void get_schema(Request *request, Response *response)
{
    respond_bytes(response, JSON_TYPE, request->api->schema.data, request->api->schema.size);
}

static void get_openapi(Request *request, Response *response)
{
    respond_bytes(response, JSON_TYPE, request->api->openapi.data, request->api->openapi.size);
}

const Route about_routes[] = {
    {"GET", "/v1/health", get_health, "get_health", "The state of the server", ACCESS_PUBLIC,
     .gives = "Health"},
    {"GET", "/v1/schema", get_schema, "get_schema", "The JSON Schema of a definition", .gives = "Document"},
    {"GET", "/v1/openapi.json", get_openapi, "get_openapi", "This interface, as OpenAPI 3.1",
     .gives = "Document"},
    {0},
};
