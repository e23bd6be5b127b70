#include "api/http/admission.h"

#include "api/http/response.h"
#include "api/http/state.h"
#include "storage/db/moment.h"

#include <stdlib.h>
#include <string.h>

enum { PLAIN_BODY_BYTES = 256 << 10 };

/* The places that one account has. */
typedef struct Hold {
    char owner[OWNER_NAME_SIZE];
    size_t count;
    struct Hold *next;
} Hold;

static Hold **find_hold(Api *api, const char *owner)
{
    Hold **link = &api->holds;
    while (*link && strcmp((*link)->owner, owner) != 0)
        link = &(*link)->next;
    return link;
}

bool request_hold(Request *request, Response *response)
{
    Api *api = request->api;
    size_t most = api->options.max_streams, most_each = request->accounts ? (most + 1) / 2 : most;
    if (request->hold)
        return true;
    pthread_mutex_lock(&api->mutex);
    Hold **link = find_hold(api, request->caller.name);
    bool server_full = api->held >= most;
    if (!server_full && !*link && (*link = calloc(1, sizeof **link)))
        memcpy((*link)->owner, request->caller.name, OWNER_NAME_SIZE);
    if (!server_full && *link && (*link)->count < most_each) {
        request->hold = *link;
        request->hold->count++;
        api->held++;
    }
    pthread_mutex_unlock(&api->mutex);
    if (request->hold)
        return true;
    problem_busy(response, server_full ? 503 : 429, "too_many_streams",
                 "%s at the limit of %zu open streams, waits and downloads",
                 server_full ? "the server is" : "your account is", server_full ? most : most_each);
    return false;
}

void request_release_hold(Request *request)
{
    Api *api = request->api;
    Hold *hold = request->hold;
    if (!hold)
        return;
    pthread_mutex_lock(&api->mutex);
    api->held--;
    if (!--hold->count) {
        *find_hold(api, hold->owner) = hold->next;
        free(hold);
    }
    pthread_mutex_unlock(&api->mutex);
    request->hold = NULL;
}

void respond_stream(Request *request, Response *response, const char *type, Stream stream)
{
    response->status = 200;
    response->type = type;
    response->stream = stream;
    StreamStep step = STREAM_MORE;
    while (step == STREAM_MORE && response->body.size < PLAIN_BODY_BYTES && !response->body.failed)
        step = stream.next(stream.state, &response->body);
    if (step == STREAM_END)
        response_close_stream(response);
    else if (step == STREAM_BROKEN)
        problem_busy(response, 409, "changed", "it was deleted or started again while it was being read");
    else
        request_hold(request, response);
}

/* A request in the line for turns, which also holds those that have theirs. */
typedef struct Ticket {
    const char *owner; /* NULL on an open server, where all turns may be one person's */
    bool large, granted;
    pthread_cond_t wake;
    struct Ticket *next;
} Ticket;

static bool may_start(const Ticket *turn, Ticket *const *at_work, size_t count)
{
    size_t own = 0, large = 0;
    for (size_t i = 0; i < count; i++) {
        own += turn->owner && at_work[i]->owner && strcmp(turn->owner, at_work[i]->owner) == 0;
        large += turn->large && at_work[i]->large;
    }
    return own < MAX_TURNS_AN_ACCOUNT && large < MAX_LARGE_TURNS;
}

/* With the mutex held. */
static void grant_turns(Api *api)
{
    Ticket *at_work[MAX_TURNS];
    size_t count = 0;
    for (Ticket *turn = api->turns; turn; turn = turn->next)
        if (turn->granted)
            at_work[count++] = turn;
    for (Ticket *turn = api->turns; turn && count < MAX_TURNS; turn = turn->next) {
        if (turn->granted || !may_start(turn, at_work, count))
            continue;
        turn->granted = true;
        at_work[count++] = turn;
        pthread_cond_signal(&turn->wake);
    }
}

static bool join_line(Api *api, Ticket *turn)
{
    pthread_mutex_lock(&api->mutex);
    Ticket **end = &api->turns;
    while (*end)
        end = &(*end)->next;
    *end = turn;
    grant_turns(api);
    bool granted = turn->granted;
    pthread_mutex_unlock(&api->mutex);
    return granted;
}

static bool await_turn(const Request *request)
{
    Ticket *turn = request->turn;
    bool granted = false;
    /* Once a second, to notice a client that has left. */
    while (!granted && !request->client_left(request->connection)) {
        pthread_mutex_lock(&request->api->mutex);
        if (!turn->granted)
            steady_wait(&turn->wake, &request->api->mutex, steady_seconds() + 1);
        granted = turn->granted;
        pthread_mutex_unlock(&request->api->mutex);
    }
    return granted;
}

bool request_take_turn(Request *request, Response *response)
{
    Ticket *turn = request->turn = malloc(sizeof *turn);
    if (!turn) {
        problem_no_memory(response);
        return false;
    }
    *turn = (Ticket){request->accounts ? request->caller.name : NULL,
                     .large = request->body.size > SMALL_BODY_BYTES};
    steady_condition_init(&turn->wake);
    if (join_line(request->api, turn))
        return true;
    if (!request_hold(request, response))
        return false;
    if (await_turn(request))
        return true;
    problem_busy(response, 503, "busy", "the connection was closed while the request waited for its turn");
    return false;
}

void request_end_turn(Request *request)
{
    Api *api = request->api;
    Ticket *turn = request->turn;
    if (!turn)
        return;
    pthread_mutex_lock(&api->mutex);
    Ticket **link = &api->turns;
    while (*link != turn)
        link = &(*link)->next;
    *link = turn->next;
    grant_turns(api);
    pthread_mutex_unlock(&api->mutex);
    pthread_cond_destroy(&turn->wake);
    free(turn);
    request->turn = NULL;
}
