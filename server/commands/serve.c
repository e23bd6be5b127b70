/* `looplab serve`: starts the parts in order, looks after them until a signal comes, and stops them again. */
#include "server/base/commands.h"

#include "server/base/daemon.h"
#include "server/base/file.h"
#include "server/base/log.h"
#include "server/cluster/broker.h"
#include "server/cluster/hub.h"
#include "server/http/http.h"
#include "server/http/listener.h"
#include "server/pool/checkers.h"
#include "server/pool/pool.h"
#include "server/pool/rig_host.h"
#include "storage/db/moment.h"
#include "storage/records/users.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

enum {
    MAX_PEM_BYTES = 1 << 20,
    OTHER_DESCRIPTORS = 160,
    TICK_MICROSECONDS = 100000,
    MAX_ADDRESS_BYTES = 200,
    MAX_ORIGINS = 16,
};

static const double SECONDS_A_DAY = 86400, LONGEST_EXPIRY_INTERVAL = 600;

#define WORD_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._"

typedef struct Server {
    const Config *config;
    char prefix[MAX_ADDRESS_BYTES], origins[MAX_ORIGINS][MAX_ADDRESS_BYTES];
    const char *origin_list[MAX_ORIGINS + 1];
    Buffer certificate, key;
    Listener listener;
    Store *store;
    Queue *queue;
    LocalRigHost rigs;
    Checker *checker;
    Api *api;
    Pool *pool;
    Hub *hub;
    Http *http;
} Server;

/* Copies `text` without its trailing slashes, if it has only the `allowed` characters. */
static bool copy_address(char copy[MAX_ADDRESS_BYTES], const char *text, const char *allowed)
{
    size_t length = strlen(text);
    if (length >= MAX_ADDRESS_BYTES || text[strspn(text, allowed)])
        return false;
    while (length && text[length - 1] == '/')
        length--;
    snprintf(copy, MAX_ADDRESS_BYTES, "%.*s", (int)length, text);
    return true;
}

static Status read_origins(Server *server, Error *error)
{
    const char *list = server->config->origin;
    for (size_t count = 0; *(list += strspn(list, ", ")); list += strcspn(list, ", "), count++) {
        if (count == MAX_ORIGINS)
            return error_set(error, STATUS_INVALID, "--origin has more than the limit of %d addresses",
                             MAX_ORIGINS);
        char given[MAX_ADDRESS_BYTES + 1], *origin = server->origins[count];
        snprintf(given, sizeof given, "%.*s", (int)strcspn(list, ", "), list);
        const char *host = copy_address(origin, given, WORD_CHARACTERS ":/[]") ? strstr(origin, "://") : NULL;
        if (!host || strchr(host + 3, '/'))
            return error_set(error, STATUS_INVALID,
                             "--origin must be like https://lab.example, with no path, not '%s'", given);
        server->origin_list[count] = origin;
    }
    return STATUS_OK;
}

static Status read_settings(Server *server, Error *error)
{
    const Config *config = server->config;
    if (!copy_address(server->prefix, config->prefix, WORD_CHARACTERS "~/") ||
        (*server->prefix && (*server->prefix != '/' || strstr(server->prefix, "//"))))
        return error_set(error, STATUS_INVALID, "--prefix must be a path such as /lab, not '%s'",
                         config->prefix);
    if (read_origins(server, error))
        return STATUS_INVALID;
    if (broker_check_flags(config, error))
        return STATUS_INVALID;
    if (!*config->tls_cert != !*config->tls_key)
        return error_set(error, STATUS_INVALID, "--tls-cert and --tls-key go together");
    if (!*config->tls_key)
        return STATUS_OK;
    if (file_read(config->tls_cert, MAX_PEM_BYTES, &server->certificate, error) ||
        file_read(config->tls_key, MAX_PEM_BYTES, &server->key, error))
        return STATUS_INVALID;
    if (!server->certificate.size || !server->key.size)
        return error_set(error, STATUS_INVALID, "the file of --tls-cert or --tls-key is empty");
    return STATUS_OK;
}

/* As many as were asked for, or as the system's limit on descriptors allows. An upload takes two. */
static size_t allowed_connections(const Config *config)
{
    struct rlimit limit = {0};
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    double room = ((double)limit.rlim_max - OTHER_DESCRIPTORS - config->workers - config->spare_workers -
                   config->max_rigs) /
                  2;
    return (size_t)fmax(fmin(config->max_connections, room), 4);
}

/* A server that needs tokens makes sure that somebody has one to manage it with. */
static bool ensure_admin(const Server *server, Error *error)
{
    bool any = false, admin = false;
    StoreStatus status = users_exist(server->store, &any, &admin);
    if (!status && (admin || (!any && server->listener.loopback)))
        return true;
    char token[TOKEN_SIZE];
    if (!status)
        status = user_add(server->store, "admin", true, token);
    /* A member has the name. Making that member an admin is for a person to decide. */
    if (status == STORE_CONFLICT)
        complain(0, "there is no admin; make one with 'looplab user add NAME --admin'");
    else if (!status)
        fprintf(stderr,
                "This server needs a token. That of the new account 'admin' is shown only now:\n"
                "admin token: %s\n",
                token);
    else
        return !error_set(error, STATUS_INVALID, "cannot make the first account");
    return true;
}

static bool start_workers(Server *server, const PoolOptions *options)
{
    const Config *config = server->config;
    server->pool = pool_new(options);
    bool started = server->pool;
    for (int i = 1; started && i <= config->workers; i++) {
        char name[32];
        snprintf(name, sizeof name, "local-%d", i);
        started = pool_add(server->pool, process_link_new(name));
    }
    return started;
}

static bool start(Server *server, const EmbeddedFile *web, Error *error)
{
    const Config *config = server->config;
    size_t connections = allowed_connections(config);
    StoreOptions storing = {.folder = config->data,
                            .serving = true,
                            .owner_bytes = (int64_t)ceil(config->max_storage * 1e6),
                            .complain = log_error};
    if (!(server->store = store_open(&storing, error)) ||
        !listener_open(&server->listener, config->host, (int)config->port, error) ||
        !(server->queue = queue_open(server->store, (int64_t)config->max_queued, error)) ||
        !ensure_admin(server, error))
        return false;
    PoolOptions working = {server->store, server->queue, config->job_seconds, config->job_memory * 1e6,
                           (size_t)config->spare_workers};
    server->rigs = local_rig_host(&working, (size_t)config->max_rigs, config->rig_idle);
    if (!(server->checker = checkers_new(server->queue, config->check_seconds)))
        return !error_set(error, STATUS_NO_MEMORY, "out of memory");
    server->api = api_new(&(ApiOptions){.store = server->store,
                                        .queue = server->queue,
                                        .web = web,
                                        .prefix = server->prefix,
                                        .origins = server->origin_list,
                                        .loopback = server->listener.loopback,
                                        .tls = server->key.size,
                                        .private_by_default = strcmp(config->default_privacy, "private") == 0,
                                        .max_streams = connections / 2,
                                        .rigs = &server->rigs.host,
                                        .checker = server->checker});
    if (!server->api)
        return !error_set(error, STATUS_INVALID, "cannot prepare the built-in plants, examples and schemas");
    if (!start_workers(server, &working))
        return !error_set(error, STATUS_NO_MEMORY, "cannot start %g workers", config->workers);
    if (*config->nats && !(server->hub = hub_open(config, server->queue, server->pool, error)))
        return false;
    server->http =
        http_start(&(HttpOptions){server->api, server->listener.socket, connections, config->client_timeout,
                                  server->certificate.data, server->key.data},
                   error);
    return server->http;
}

static void look_after(const Server *server)
{
    double retention = server->config->retain_days * SECONDS_A_DAY, next_expiry = 0;
    while (!process_should_stop()) {
        http_sweep(server->http);
        pool_lend(server->pool);
        api_sweep(server->api);
        if (retention && steady_seconds() >= next_expiry) {
            int count = experiments_expire(server->store, moment_now() - (int64_t)(retention * 1e3));
            if (count)
                log_event(LOG_JOBS, NULL, NULL, "retention deleted=%d", count);
            else
                next_expiry = steady_seconds() + fmin(retention / 10, LONGEST_EXPIRY_INTERVAL);
        }
        usleep(TICK_MICROSECONDS);
    }
}

static void stop(Server *server)
{
    if (server->store)
        store_stop_waiting(server->store);
    if (server->queue)
        queue_stop(server->queue);
    http_stop(server->http);
    hub_stop(server->hub);
    pool_free(server->pool);
    hub_free(server->hub);
    api_free(server->api);
    checkers_free(server->checker);
    queue_close(server->queue);
    store_close(server->store);
    buffer_free(&server->certificate);
    buffer_free(&server->key);
}

int command_serve(const Config *config, const EmbeddedFile *web)
{
    Server server = {.config = config};
    Error error;
    process_prepare(config);
    int status = read_settings(&server, &error) ? EXIT_USAGE : start(&server, web, &error) ? 0 : EXIT_FAILURE;
    if (status) {
        complain(status, "%s", error.message);
    } else {
        bool v6 = strchr(config->host, ':');
        printf("listening on %s://%s%s%s:%d\n", server.key.size ? "https" : "http", v6 ? "[" : "",
               config->host, v6 ? "]" : "", server.listener.port);
        fflush(stdout);
        look_after(&server);
        log_event(LOG_JOBS, NULL, NULL, "stopping");
    }
    stop(&server);
    return status;
}
