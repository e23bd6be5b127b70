/* `looplab worker --nats URL`: joins a cluster with a slot for each core, and stays until it is stopped. It
 * outlasts restarts of the broker and of the server, and keeps nothing on disk. */
#include "server/base/commands.h"

#include "server/base/daemon.h"
#include "server/base/log.h"
#include "server/cluster/hello.h"
#include "server/cluster/relay.h"
#include "storage/db/moment.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

typedef struct Member {
    const Config *config;
    Hello hello;
    Membership membership;
    Relay *relays;
} Member;

static Status introduce(const Config *config, Hello *hello, Error *error)
{
    hello->slots = (int)config->workers;
    if (*config->name && !is_plain_name(config->name, LONGEST_WORKER_NAME, "."))
        return error_set(error, STATUS_INVALID,
                         "--name takes up to %d letters, digits, '-', '_' and '.', not '%s'",
                         LONGEST_WORKER_NAME, config->name);
    char host[256] = "";
    gethostname(host, sizeof host - 1);
    host[strcspn(host, ".")] = 0;
    if (*config->name)
        snprintf(hello->name, sizeof hello->name, "%s", config->name);
    else
        snprintf(hello->name, sizeof hello->name, "%.48s-%d",
                 is_plain_name(host, sizeof host, "") ? host : "worker", (int)getpid());
    randombytes_buf(&hello->worker, sizeof hello->worker);
    hello->worker = hello->worker >> 1 | 1;
    return STATUS_OK;
}

static void on_packet(natsConnection *connection, natsSubscription *listener, natsMsg *message, void *context)
{
    (void)connection;
    (void)listener;
    const Member *member = context;
    Packet packet;
    if (packet_read(message, &packet) && packet.address.slot < (uint64_t)member->hello.slots)
        channel_accept(&member->relays[packet.address.slot].channel, message);
    natsMsg_Destroy(message);
}

static bool start(Member *member, Error *error)
{
    const Hello *hello = &member->hello;
    if (!(member->membership.broker = broker_open(member->config, error)))
        return false;
    if (!(member->relays = calloc((size_t)hello->slots, sizeof *member->relays)))
        return !error_set(error, STATUS_NO_MEMORY, "out of memory");
    for (int i = 0; i < hello->slots; i++)
        relay_init(&member->relays[i], &member->membership, (Address){hello->worker, (uint64_t)i});
    char topic[SUBJECT_SIZE];
    if (!broker_listen(member->membership.broker, worker_topic(hello->worker, topic), on_packet, member,
                       error))
        return false;
    member->membership.last_busy = steady_seconds();
    for (int i = 0; i < hello->slots; i++)
        if (!relay_start(&member->relays[i], hello->name))
            return !error_set(error, STATUS_NO_MEMORY, "cannot start %d workers", hello->slots);
    return true;
}

static bool has_idled_enough(const Member *member)
{
    double limit = member->config->idle_seconds;
    return limit && steady_seconds() - member->membership.last_busy > limit;
}

/* Returns false if the worker cannot stay, and true if it is time to go. */
static bool stay(Member *member, Error *error)
{
    Membership *membership = &member->membership;
    for (const char *told = ""; !process_should_stop() && !has_idled_enough(member);) {
        double timeout = 0;
        Error refusal;
        Reception reception = hello_say(membership->broker, &member->hello, &timeout, &refusal);
        if (reception == RECEPTION_REFUSAL)
            return !error_set(error, STATUS_INVALID, "turned away: %s", refusal.message);
        if (broker_given_up(membership->broker))
            return !error_set(error, STATUS_INVALID, "the broker at %s no longer lets this worker in",
                              broker_address(membership->broker));
        if (reception == RECEPTION_WELCOME)
            membership->welcome_until = steady_seconds() + timeout;
        const char *state = steady_seconds() < membership->welcome_until ? "joined" : "waiting_for_server";
        if (strcmp(state, told) != 0)
            log_event(LOG_ERRORS, NULL, NULL, "worker name=%s event=%s cluster=%s slots=%d",
                      member->hello.name, state, member->config->cluster, member->hello.slots);
        told = state;
        usleep(HELLO_MICROSECONDS);
    }
    return true;
}

static void leave(Member *member, bool say_so)
{
    member->membership.leaving = true;
    member->hello.leaving = true;
    if (say_so)
        hello_say(member->membership.broker, &member->hello, &(double){0}, NULL);
    for (int i = 0; member->relays && i < member->hello.slots; i++)
        relay_join(&member->relays[i]);
    broker_close(member->membership.broker);
    for (int i = 0; member->relays && i < member->hello.slots; i++)
        relay_release(&member->relays[i]);
    free(member->relays);
}

int command_cluster_worker(const Config *config)
{
    Member member = {.config = config};
    Error error;
    process_prepare(config);
    if (sodium_init() < 0)
        return complain(EXIT_FAILURE, "the system gives no random numbers");
    if (config->workers < 1)
        return complain(EXIT_USAGE, "a worker needs --workers 1 or more");
    if (broker_check_flags(config, &error) || introduce(config, &member.hello, &error))
        return complain(EXIT_USAGE, "%s", error.message);
    bool well = start(&member, &error) && stay(&member, &error);
    leave(&member, well);
    return well ? EXIT_SUCCESS : complain(EXIT_FAILURE, "%s", error.message);
}
