#include "server/http/http.h"

#include "server/base/log.h"
#include "server/http/clients.h"
#include "storage/db/moment.h"

#include <microhttpd.h>
#include <netdb.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum {
    BLOCK_BYTES = 32 << 10,
    CONNECTION_BYTES = 64 << 10, /* holds the URL and the headers */
    /* Most clients read no answer until they have sent all, so a refused body is read to its end up to here.
     */
    DRAIN_BYTES = 64 << 20,
    SPARE_CONNECTIONS = 64, /* for those that have been hung up on and are still closing */
};

static const double STOP_GRACE_SECONDS = 2;

struct Http {
    HttpOptions options;
    struct MHD_Daemon *daemon;
    Clients *clients;
    atomic_int exchanges;
};

typedef struct Exchange {
    Request request;
    Response response;
    Client *client;
    bool queued;
    size_t drained;
    size_t offset; /* in response.body, of what is still to be sent */
    StreamStep step;
} Exchange;

static const char *find_header(void *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

static const char *find_cookie(void *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_COOKIE_KIND, name);
}

static int socket_of(struct MHD_Connection *connection)
{
    return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
}

static bool client_left(void *connection)
{
    return poll(&(struct pollfd){.fd = socket_of(connection), .events = POLLRDHUP}, 1, 0) == 1;
}

static enum MHD_Result add_query_item(void *context, enum MHD_ValueKind kind, const char *name,
                                      const char *value)
{
    (void)kind;
    Request *request = context;
    if (request->query_count < MAX_QUERY_PARAMETERS)
        request->query[request->query_count] = (QueryItem){name, value ? value : ""};
    request->query_count++;
    return MHD_YES;
}

static ssize_t read_stream(void *context, uint64_t position, char *out, size_t room)
{
    (void)position;
    Exchange *exchange = context;
    Buffer *body = &exchange->response.body;
    const Stream *stream = &exchange->response.stream;
    client_served(exchange->client);
    while (exchange->offset == body->size && exchange->step == STREAM_MORE && !body->failed) {
        exchange->offset = 0;
        buffer_clear(body);
        exchange->step = stream->next(stream->state, body);
    }
    client_awaited(exchange->client, 0);
    /* A broken stream lacks its last chunk, so that no client takes it for the whole. */
    if (body->failed || exchange->step == STREAM_BROKEN)
        return MHD_CONTENT_READER_END_WITH_ERROR;
    if (exchange->offset == body->size)
        return MHD_CONTENT_READER_END_OF_STREAM;
    size_t size = body->size - exchange->offset < room ? body->size - exchange->offset : room;
    memcpy(out, body->data + exchange->offset, size);
    exchange->offset += size;
    return (ssize_t)size;
}

static void add_headers(struct MHD_Response *answer, const Response *response)
{
    const Buffer *headers = &response->headers;
    for (size_t at = 0; at < headers->size;) {
        const char *name = headers->data + at, *value = name + strlen(name) + 1;
        MHD_add_response_header(answer, name, value);
        at += strlen(name) + strlen(value) + 2;
    }
    static const char *const defaults[][2] = {
        {"Cache-Control", "no-store"},
        {"Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'"},
        {"X-Content-Type-Options", "nosniff"},
        {"Referrer-Policy", "same-origin"},
    };
    for (size_t i = 0; i < COUNT_OF(defaults); i++)
        if (!MHD_get_response_header(answer, defaults[i][0]))
            MHD_add_response_header(answer, defaults[i][0], defaults[i][1]);
    if (response->type)
        MHD_add_response_header(answer, "Content-Type", response->type);
}

static enum MHD_Result send_response(Exchange *exchange)
{
    Response *response = &exchange->response;
    client_served(exchange->client);
    api_respond(&exchange->request, response);
    client_awaited(exchange->client, response->stream.next ? 0 : response->body.size);
    struct MHD_Response *answer =
        response->stream.next
            ? MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, BLOCK_BYTES, read_stream, exchange, NULL)
            : MHD_create_response_from_buffer(response->body.size, response->body.data,
                                              MHD_RESPMEM_PERSISTENT);
    if (!answer)
        return MHD_NO;
    /* For HEAD the library would still send the closing chunk, which the next request would take for its
     * answer. */
    if (response->stream.next && strcmp(exchange->request.method, "HEAD") == 0)
        MHD_set_response_options(answer, MHD_RF_HTTP_1_0_COMPATIBLE_STRICT, MHD_RO_END);
    add_headers(answer, response);
    exchange->queued = true;
    enum MHD_Result result =
        MHD_queue_response(exchange->request.connection, (unsigned)response->status, answer);
    MHD_destroy_response(answer);
    return result;
}

static enum MHD_Result begin_exchange(Http *http, struct MHD_Connection *connection, const char *path,
                                      const char *method, void **state)
{
    Client *client = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    Exchange *exchange = *state = client ? calloc(1, sizeof *exchange) : NULL;
    if (!exchange)
        return MHD_NO;
    http->exchanges++;
    exchange->client = client;
    client_awaited(client, 0);
    Request *request = &exchange->request;
    request->api = http->options.api;
    request->method = method;
    request->path = path;
    request->connection = connection;
    request->header = find_header;
    request->cookie = find_cookie;
    request->client_left = client_left;
    MHD_get_connection_values(connection, MHD_GET_ARGUMENT_KIND, add_query_item, request);
    api_begin(request, &exchange->response);

    const char *length = find_header(connection, "Content-Length"),
               *expect = find_header(connection, "Expect");
    bool body_unwanted = (expect && strcasecmp(expect, "100-continue") == 0) ||
                         (length && strtoull(length, NULL, 10) > DRAIN_BYTES);
    return exchange->response.status && body_unwanted ? send_response(exchange) : MHD_YES;
}

/* Called for the headers, for each piece of the body, and once more at its end. */
static enum MHD_Result handle(void *context, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *bytes, size_t *size,
                              void **state)
{
    (void)version;
    Exchange *exchange = *state;
    if (!exchange)
        return begin_exchange(context, connection, path, method, state);
    if (exchange->queued)
        return MHD_YES;
    if (!*size)
        return send_response(exchange);
    exchange->drained += exchange->response.status ? *size : 0;
    api_receive(&exchange->request, &exchange->response, bytes, *size);
    client_sent(exchange->client, *size);
    *size = 0;
    return exchange->drained > DRAIN_BYTES ? MHD_NO : MHD_YES;
}

/* The query stays out: it may hold what somebody searched for, or a token pasted by mistake. */
static void log_request(const Exchange *exchange, bool complete)
{
    const Request *request = &exchange->request;
    char address[64] = "-", line[512];
    getnameinfo(MHD_get_connection_info(request->connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr,
                sizeof(struct sockaddr_storage), address, sizeof address, NULL, 0, NI_NUMERICHOST);
    snprintf(line, sizeof line, "%.20s %s", request->method, request->path);
    log_event(LOG_REQUESTS, "line", line, "request client=%s user=%s status=%d ms=%.1f%s", address,
              *request->caller.name ? request->caller.name : "-", exchange->response.status,
              1e3 * (steady_seconds() - request->started), complete ? "" : " broken=true");
}

static void end_exchange(void *context, struct MHD_Connection *connection, void **state,
                         enum MHD_RequestTerminationCode ending)
{
    (void)connection;
    Http *http = context;
    Exchange *exchange = *state;
    if (!exchange)
        return;
    if (log_wants(LOG_REQUESTS))
        log_request(exchange, ending == MHD_REQUEST_TERMINATED_COMPLETED_OK);
    api_finish(&exchange->request, &exchange->response);
    client_awaited(exchange->client, 0);
    free(exchange);
    *state = NULL;
    http->exchanges--;
}

static void note_connection(void *context, struct MHD_Connection *connection, void **client,
                            enum MHD_ConnectionNotificationCode change)
{
    Http *http = context;
    if (change == MHD_CONNECTION_NOTIFY_STARTED)
        *client = clients_admit(http->clients, socket_of(connection));
    else
        clients_remove(http->clients, *client);
}

Http *http_start(const HttpOptions *options, Error *error)
{
    Http *http = calloc(1, sizeof *http);
    if (http) {
        http->options = *options;
        http->clients = clients_new(options->max_connections, options->client_timeout);
    }
    struct MHD_OptionItem settings[] = {
        {MHD_OPTION_LISTEN_SOCKET, options->socket, NULL},
        {MHD_OPTION_CONNECTION_LIMIT, (intptr_t)options->max_connections + SPARE_CONNECTIONS, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_BYTES, NULL},
        {options->key ? MHD_OPTION_HTTPS_MEM_KEY : MHD_OPTION_END, 0, (void *)options->key},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, (void *)options->certificate},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, "NORMAL:-VERS-TLS1.0:-VERS-TLS1.1"},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned mode = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC;
    if (http && http->clients)
        http->daemon =
            MHD_start_daemon(mode | (options->key ? MHD_USE_TLS : 0), 0, NULL, NULL, handle, http,
                             MHD_OPTION_NOTIFY_COMPLETED, end_exchange, http, MHD_OPTION_NOTIFY_CONNECTION,
                             note_connection, http, MHD_OPTION_ARRAY, settings, MHD_OPTION_END);
    if (http && http->daemon)
        return http;
    error_set(error, STATUS_INVALID, "cannot start the HTTP server%s",
              options->key ? ": --tls-cert and --tls-key must be a matching PEM pair, with no passphrase"
                           : "");
    clients_free(http ? http->clients : NULL);
    free(http);
    return NULL;
}

void http_sweep(Http *http)
{
    clients_sweep(http->clients);
}

void http_stop(Http *http)
{
    if (!http)
        return;
    int listening = MHD_quiesce_daemon(http->daemon);
    shutdown(listening, SHUT_RDWR);
    for (double deadline = steady_seconds() + STOP_GRACE_SECONDS;
         http->exchanges && steady_seconds() < deadline;)
        usleep(5000);
    MHD_stop_daemon(http->daemon);
    close(listening);
    clients_free(http->clients);
    free(http);
}
