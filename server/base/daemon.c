#include "server/base/daemon.h"

#include "server/base/log.h"

#include <malloc.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>

static atomic_bool stop_requested;

static void request_stop(int signal_number)
{
    (void)signal_number;
    stop_requested = true;
}

bool process_should_stop(void)
{
    return stop_requested;
}

void process_prepare(const Config *config)
{
    /* With a thread a connection, glibc would keep a heap for every few of them. */
    mallopt(M_ARENA_MAX, 2);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGCHLD, SIG_DFL);
    /* A second signal ends the process at once, which is just as safe for the data. */
    struct sigaction action = {.sa_handler = request_stop, .sa_flags = SA_RESTART | SA_RESETHAND};
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGINT, &action, NULL);
    log_set_level(strcmp(config->log, "requests") == 0 ? LOG_REQUESTS
                  : strcmp(config->log, "jobs") == 0   ? LOG_JOBS
                                                       : LOG_ERRORS);
}
