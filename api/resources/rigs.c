/* /v1/rigs: plants that a client steps with a controller of its own. */
#include "api/http/access.h"
#include "api/http/request.h"
#include "api/http/response.h"
#include "api/http/state.h"
#include "api/rig/rig_table.h"
#include "engine/spec/limits.h"

#include <math.h>
#include <string.h>

/* Requests take turns at a rig. More than these would only tie up connections. */
enum { MOST_WAITING = 32 };

static void respond_rig(Response *response, Rig *rig, int status)
{
    rig_write(rig, &response->body);
    respond_written(response, status);
}

static bool suits_a_rig(const Draft *draft, Response *response)
{
    json_t *errors = NULL;
    if (draft->submission.controller)
        errors_add(&errors, "/controller",
                   "a rig's controller is its client; leave this out, or post to /v1/experiments");
    if (strcmp(draft->submission.study, "simulate") != 0)
        errors_add(&errors, "/study", "a rig is one run; leave the study out, or post to /v1/experiments");
    if (errors)
        problem_invalid(response, 422, status_code(STATUS_INVALID), errors);
    json_decref(errors);
    return !errors;
}

static void refuse_one_more(const Request *request, Response *response, Admission admission)
{
    const RigHost *host = request->api->options.rigs;
    problem_busy(response, 429, "too_many_rigs",
                 "%s %zu rigs open, which is the limit (--max-rigs); finish or delete one, or wait until "
                 "one has been idle for %g s",
                 admission == RIG_OWNER_FULL ? "you have" : "the server has",
                 admission == RIG_OWNER_FULL ? rig_table_share(request->api->rigs) : host->max_rigs,
                 host->idle_seconds);
}

static void open_rig(Request *request, Response *response, Rig *rig)
{
    pthread_mutex_lock(&rig->turn);
    Admission admission = rig_table_add(request->api->rigs, rig, request->accounts);
    bool started = admission == RIG_ADMITTED && rig_start(rig);
    if (admission != RIG_ADMITTED)
        refuse_one_more(request, response, admission);
    else if (!started)
        problem_busy(response, 503, "busy", "no process could be started for the rig");
    else if (!problem_store(response, rig->stored, "rig"))
        respond_rig(response, rig, 201);
    if (response->status == 201)
        response_locate(response, request, rig->id);
    pthread_mutex_unlock(&rig->turn);
    if (admission == RIG_ADMITTED)
        rig_table_put_back(request->api->rigs, rig, response->status == 201 ? RIG_USED : RIG_REMOVED);
    else
        rig_free(rig);
}

static void create(Request *request, Response *response)
{
    Draft draft;
    if (draft_check(&draft, request, response) && suits_a_rig(&draft, response)) {

        Rig *rig = rig_new(request, request->api->options.rigs, &draft);
        if (rig)
            open_rig(request, response, rig);
    }
    draft_release(&draft);
}

static Rig *take(const Request *request, Response *response, size_t *users)
{
    Rig *rig = rig_table_take(request->api->rigs, &request->caller, request->id, users);
    if (!rig)
        problem(response, 404, "not_found",
                "there is no such rig; one expires after %g s without a step, or when the server stops",
                request->api->options.rigs->idle_seconds);
    return rig;
}

static void read_commands(const Rig *rig, json_t *given, double *commands, json_t **errors)
{
    const char *names[LIMIT_INPUTS], *name = NULL;
    size_t count = 0;
    json_t *value = NULL;
    json_object_foreach ((json_t *)rig->inputs, name, value) {
        const json_t *command = json_object_get(given, name);
        commands[count] = json_is_number(command) ? json_number_value(command) : NAN;
        names[count++] = name;
    }
    /* MATLAB writes an empty object as []. */
    if (given && !json_is_object(given) && !(json_is_array(given) && !json_array_size(given)))
        errors_add(errors, "/inputs", "must be an object, such as {\"%s\": 1}", count ? names[0] : "u");
    json_object_foreach (given, name, value) {
        bool known = json_object_get(rig->inputs, name);
        if ((known && json_is_number(value)) || json_array_size(*errors) >= LIMIT_INPUTS)
            continue;
        Error hint;
        char pointer[LIMIT_NAME_LENGTH + 16];
        snprintf(pointer, sizeof pointer, strpbrk(name, "/~") ? "/inputs" : "/inputs/%s", name);
        if (known)
            errors_add(errors, pointer, "must be a finite number");
        else
            errors_add(errors, pointer, "the plant has no input '%.80s'%s", name,
                       hint_nearest(&hint, name, names, count));
    }
}

static void refuse_ended(Response *response, Rig *rig)
{
    problem(response, 409, "rig_done", "the rig is done; GET /v1/rigs/%s names its experiment", rig->id);
}

static void advance(Response *response, Rig *rig, const double *commands, const json_t *expected_time)
{
    pthread_mutex_lock(&rig->turn);
    /* Loose enough for a time that has been printed with 15 digits. */
    bool in_step = !expected_time || fabs(json_number_value(expected_time) - rig->time) <= 1e-12 * rig->time;
    if (rig->done || !rig->run) {
        refuse_ended(response, rig);
    } else if (!in_step) {
        problem(response, 409, "out_of_step", "the rig is at t = %.15g, so this step was not taken",
                rig->time);
    } else {
        rig_step(rig, commands);
        if (!problem_store(response, rig->stored, "rig"))
            respond_rig(response, rig, 200);
    }
    pthread_mutex_unlock(&rig->turn);
}

static void step(Request *request, Response *response)
{
    size_t users = 0;
    Rig *rig = take(request, response, &users);
    if (!rig)
        return;
    json_t *errors = NULL;
    double commands[LIMIT_INPUTS];
    const json_t *time = json_object_get(request->json, "t");
    errors_check_keys(&errors, request->json, (const char *[]){"inputs", "t", NULL});
    read_commands(rig, json_object_get(request->json, "inputs"), commands, &errors);
    if (time && !json_is_number(time))
        errors_add(&errors, "/t", "must be a number");
    bool allowed = access_check_owner(request, response, rig->owner, "rig");
    if (allowed && errors)
        problem_invalid(response, 422, "invalid_request", errors);
    else if (allowed && users >= MOST_WAITING)
        problem_busy(response, 429, "busy", "too many steps are waiting for this rig; send one at a time");
    else if (allowed)
        advance(response, rig, commands, time);
    json_decref(errors);
    rig_table_put_back(request->api->rigs, rig, allowed ? RIG_USED : RIG_LOOKED_AT);
}

static void get(Request *request, Response *response)
{
    size_t users = 0;
    Rig *rig = take(request, response, &users);
    if (!rig)
        return;
    respond_rig(response, rig, 200);
    rig_table_put_back(request->api->rigs, rig, RIG_LOOKED_AT);
}

static void delete_rig(Request *request, Response *response)
{
    size_t users = 0;
    Rig *rig = take(request, response, &users);
    if (!rig)
        return;
    bool allowed = access_check_owner(request, response, rig->owner, "rig");
    if (allowed)
        response->status = 204;
    rig_table_put_back(request->api->rigs, rig, allowed ? RIG_REMOVED : RIG_LOOKED_AT);
}

static void list(Request *request, Response *response)
{
    buffer_text(&response->body, "{\"items\":[");
    rig_table_write(request->api->rigs, &request->caller, &response->body);
    buffer_text(&response->body, "]}");
    respond_written(response, 200);
}

static const Parameter open_parameters[] = {
    {"private", PARAMETER_BOOLEAN, .help = "Show it, and its experiment, only to its owner and to admins."},
    {0},
};

const Route rig_routes[] = {
    {"POST", "/v1/rigs", create, "open_rig", "Open a rig from a definition without a controller",
     .parameters = open_parameters, .body = BODY_CHECKED, .status = 201, .takes = "Definition",
     .gives = "Rig"},
    {"GET", "/v1/rigs", list, "list_rigs", "List the rigs that are open or have lately ended",
     .gives = "RigList"},
    {"GET", "/v1/rigs/{id}", get, "get_rig", "A rig's latest answer", .gives = "Rig"},
    {"DELETE", "/v1/rigs/{id}", delete_rig, "delete_rig", "Close a rig; an unfinished run is not stored",
     .status = 204},
    {"POST", "/v1/rigs/{id}/step", step, "step_rig", "Apply inputs for one sample, and measure",
     .body = BODY_JSON, .takes = "RigStep", .gives = "Rig"},
    {0},
};
