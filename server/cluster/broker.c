#include "server/cluster/broker.h"

#include "server/base/log.h"

#include <ctype.h>
#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    LONGEST_CLUSTER_NAME = 40,
    MOST_LISTENERS = 2,
    /* Small enough that one worker's results do not hold up another's heartbeat. */
    PIECE_BYTES = 128 << 10,
    HEADER_ROOM_BYTES = 512,
    CONNECT_MS = 5000,
    RECONNECT_MS = 250,
    PING_MS = 5000,
    STALLED_WRITE_MS = 5000,
    JETSTREAM_MS = 2000,
    CLOSE_MS = 3000,
};

struct Broker {
    const Config *config;
    natsConnection *connection;
    jsCtx *jetstream;
    natsSubscription *listeners[MOST_LISTENERS];
    size_t listener_count;
    atomic_size_t piece_bytes;
    atomic_bool connected, given_up, closing;
};

bool is_plain_name(const char *name, size_t longest, const char *also)
{
    for (const char *at = name; *at; at++)
        if (!isalnum((unsigned char)*at) && *at != '-' && *at != '_' && !strchr(also, *at))
            return false;
    return *name && strlen(name) <= longest;
}

static bool has_scheme(const char *url, const char *scheme)
{
    return strncmp(url, scheme, strlen(scheme)) == 0 && url[strlen(scheme)];
}

Status broker_check_flags(const Config *config, Error *error)
{
    const char *files[][2] = {{"--nats-creds", config->nats_creds},
                              {"--nats-ca", config->nats_ca},
                              {"--nats-cert", config->nats_cert},
                              {"--nats-key", config->nats_key}};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        const char *flag = files[i][0], *path = files[i][1];
        if (*path && !*config->nats)
            return error_set(error, STATUS_INVALID, "%s needs --nats URL", flag);
        if (*path && access(path, R_OK) != 0)
            return error_set(error, STATUS_INVALID, "%s %s: %s", flag, path, strerror(errno));
    }
    /* The URL is not repeated, as it may hold a password. */
    if (*config->nats && !has_scheme(config->nats, "nats://") && !has_scheme(config->nats, "tls://"))
        return error_set(error, STATUS_INVALID, "--nats must be like nats://HOST:4222 or tls://HOST:4222");
    if (!*config->nats_cert != !*config->nats_key)
        return error_set(error, STATUS_INVALID, "--nats-cert and --nats-key go together");
    if (!is_plain_name(config->cluster, LONGEST_CLUSTER_NAME, ""))
        return error_set(error, STATUS_INVALID,
                         "--cluster takes 1 to %d letters, digits, '-' and '_', not '%s'",
                         LONGEST_CLUSTER_NAME, config->cluster);
    return STATUS_OK;
}

static void note_connection(Broker *broker, natsConnection *connection)
{
    int64_t room = natsConnection_GetMaxPayload(connection) - HEADER_ROOM_BYTES;
    broker->piece_bytes = room > PIECE_BYTES ? PIECE_BYTES : room > 0 ? (size_t)room : 1;
    broker->connected = true;
}

static void on_reconnected(natsConnection *connection, void *context)
{
    note_connection(context, connection);
    log_event(LOG_ERRORS, NULL, NULL, "broker event=reconnected");
}

static void on_disconnected(natsConnection *connection, void *context)
{
    (void)connection;
    Broker *broker = context;
    if (atomic_exchange(&broker->connected, false) && !broker->closing)
        log_event(LOG_ERRORS, NULL, NULL, "broker event=disconnected");
}

static void on_closed(natsConnection *connection, void *context)
{
    Broker *broker = context;
    const char *cause = NULL;
    broker->connected = false;
    if (broker->closing)
        return;
    natsConnection_GetLastError(connection, &cause);
    log_event(LOG_ERRORS, "message", cause, "broker event=refused_for_good");
    broker->given_up = true;
}

/* Such as a subject that the account has no permission for. */
static void on_error(natsConnection *connection, natsSubscription *listener, natsStatus status, void *context)
{
    (void)listener;
    (void)context;
    const char *cause = NULL;
    if (natsConnection_GetLastError(connection, &cause) != status || !cause || !*cause)
        cause = natsStatus_GetText(status);
    log_event(LOG_ERRORS, "message", cause, "broker event=error");
}

/* Several addresses, between commas, are those of one NATS cluster. */
static bool set_addresses(natsOptions *options, const char *urls)
{
    char *copy = strdup(urls), *rest = copy;
    const char **list = calloc(strlen(urls) + 1, sizeof *list);
    int count = 0;
    for (char *url; list && (url = strsep(&rest, ","));)
        if (*url)
            list[count++] = url;
    bool set = count && !natsOptions_SetServers(options, list, count);
    free(list);
    free(copy);
    return set;
}

static bool set_behaviour(natsOptions *options, Broker *broker)
{
    return set_addresses(options, broker->config->nats) && !natsOptions_SetName(options, "looplab") &&
           !natsOptions_SetTimeout(options, CONNECT_MS) && !natsOptions_SetMaxReconnect(options, -1) &&
           !natsOptions_SetReconnectWait(options, RECONNECT_MS) &&
           !natsOptions_SetPingInterval(options, PING_MS) &&
           !natsOptions_SetWriteDeadline(options, STALLED_WRITE_MS) &&
           /* The library would otherwise hold each message back for a millisecond. */
           !natsOptions_SetSendAsap(options, true) &&
           !natsOptions_SetFailRequestsOnDisconnect(options, true) &&
           !natsOptions_SetDisconnectedCB(options, on_disconnected, broker) &&
           !natsOptions_SetReconnectedCB(options, on_reconnected, broker) &&
           !natsOptions_SetClosedCB(options, on_closed, broker) &&
           !natsOptions_SetErrorHandler(options, on_error, broker);
}

static Status set_security(natsOptions *options, const Config *config, Error *error)
{
    bool tls = strstr(config->nats, "tls://") || *config->nats_ca || *config->nats_cert;
    if (tls && natsOptions_SetSecure(options, true))
        return error_set(error, STATUS_INVALID, "this build of libnats has no TLS");
    if (*config->nats_ca && natsOptions_LoadCATrustedCertificates(options, config->nats_ca))
        return error_set(error, STATUS_INVALID, "--nats-ca %s holds no PEM certificate", config->nats_ca);
    if (*config->nats_cert && natsOptions_LoadCertificatesChain(options, config->nats_cert, config->nats_key))
        return error_set(error, STATUS_INVALID, "%s and %s are not a PEM certificate and its key",
                         config->nats_cert, config->nats_key);
    if (*config->nats_creds && natsOptions_SetUserCredentialsFromFiles(options, config->nats_creds, NULL))
        return error_set(error, STATUS_INVALID, "--nats-creds %s cannot be used", config->nats_creds);
    return STATUS_OK;
}

const char *broker_explain(natsStatus status)
{
    if (status == NATS_NO_SERVER)
        return "nothing answers there";
    if (status == NATS_CONNECTION_AUTH_FAILED)
        return "it refuses the credentials; give them in the URL or with --nats-creds";
    if (status == NATS_SECURE_CONNECTION_WANTED)
        return "it does not offer TLS";
    natsStatus last = NATS_OK;
    const char *detail = nats_GetLastError(&last);
    /* The library starts with the place in its own source. */
    detail = detail && last == status ? strstr(detail, "): ") : NULL;
    return detail ? detail + strlen("): ") : natsStatus_GetText(status);
}

static Status connect_with(Broker *broker, natsOptions *options, Error *error)
{
    if (!set_behaviour(options, broker))
        return error_set(error, STATUS_INVALID, "--nats cannot be used");
    if (set_security(options, broker->config, error))
        return STATUS_INVALID;
    natsStatus status = natsConnection_Connect(&broker->connection, options);
    jsOptions jetstream;
    jsOptions_Init(&jetstream);
    jetstream.Wait = JETSTREAM_MS;
    if (!status)
        status = natsConnection_JetStream(&broker->jetstream, broker->connection, &jetstream);
    if (status)
        return error_set(error, STATUS_INVALID, "cannot connect to the broker at %s: %s",
                         broker_address(broker), broker_explain(status));
    note_connection(broker, broker->connection);
    return STATUS_OK;
}

Broker *broker_open(const Config *config, Error *error)
{
    Broker *broker = calloc(1, sizeof *broker);
    natsOptions *options = NULL;
    if (!broker || natsOptions_Create(&options)) {
        error_set(error, STATUS_NO_MEMORY, "out of memory");
        free(broker);
        return NULL;
    }
    broker->config = config;
    Status status = connect_with(broker, options, error);
    natsOptions_Destroy(options);
    if (!status)
        return broker;
    broker_close(broker);
    return NULL;
}

void broker_close(Broker *broker)
{
    if (!broker)
        return;
    broker->closing = true;
    if (broker->connected)
        natsConnection_FlushTimeout(broker->connection, JETSTREAM_MS);
    natsConnection_Close(broker->connection);
    for (size_t i = 0; i < broker->listener_count; i++)
        natsSubscription_Destroy(broker->listeners[i]);
    jsCtx_Destroy(broker->jetstream);
    natsConnection_Destroy(broker->connection);
    nats_CloseAndWait(CLOSE_MS);
    free(broker);
}

bool broker_connected(const Broker *broker)
{
    return broker->connected;
}

bool broker_given_up(const Broker *broker)
{
    return broker->given_up;
}

const char *broker_address(const Broker *broker)
{
    const char *url = broker->config->nats, *credentials_end = strrchr(url, '@');
    return credentials_end ? credentials_end + 1 : strstr(url, "://") + strlen("://");
}

const char *broker_cluster(const Broker *broker)
{
    return broker->config->cluster;
}

jsCtx *broker_jetstream(const Broker *broker)
{
    return broker->jetstream;
}

size_t broker_piece_bytes(const Broker *broker)
{
    return broker->piece_bytes;
}

const char *broker_subject(const Broker *broker, const char *topic, char subject[SUBJECT_SIZE])
{
    snprintf(subject, SUBJECT_SIZE, "looplab.%s.%s", broker_cluster(broker), topic);
    return subject;
}

bool broker_listen(Broker *broker, const char *topic, natsMsgHandler listener, void *context, Error *error)
{
    char subject[SUBJECT_SIZE];
    natsStatus status =
        broker->listener_count == MOST_LISTENERS
            ? NATS_ILLEGAL_STATE
            : natsConnection_Subscribe(&broker->listeners[broker->listener_count], broker->connection,
                                       broker_subject(broker, topic, subject), listener, context);
    if (status)
        error_set(error, STATUS_INVALID, "cannot listen to the broker: %s", natsStatus_GetText(status));
    broker->listener_count += !status;
    return !status;
}

void broker_publish(Broker *broker, const char *topic, const void *bytes, size_t size)
{
    char subject[SUBJECT_SIZE];
    if (broker->connected)
        natsConnection_Publish(broker->connection, broker_subject(broker, topic, subject), bytes, (int)size);
}

natsMsg *broker_ask(Broker *broker, const char *topic, const char *text, int timeout_ms)
{
    char subject[SUBJECT_SIZE];
    natsMsg *answer = NULL;
    if (broker->connected)
        natsConnection_RequestString(&answer, broker->connection, broker_subject(broker, topic, subject),
                                     text, timeout_ms);
    return answer;
}

void broker_answer(Broker *broker, const natsMsg *question, const char *text)
{
    if (natsMsg_GetReply(question))
        natsConnection_PublishString(broker->connection, natsMsg_GetReply(question), text);
}
