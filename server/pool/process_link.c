#include "server/pool/link.h"

#include "server/base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SEND_TIMEOUT_MS = 20000 };

typedef struct ProcessLink {
    Link link;
    int socket;
} ProcessLink;

/* OpenBLAS would otherwise start a thread a core before main(). The first entry of a name wins. Our own
 * settings stay behind: with LOOPLAB_NATS the child would join the cluster, and start children of its own. */
static char **worker_environment(void)
{
    size_t count = 0;
    while (environ[count])
        count++;
    char **entries = calloc(count + 2, sizeof *entries);
    if (!entries)
        return NULL;
    entries[0] = "OPENBLAS_NUM_THREADS=1";
    for (size_t i = 0, kept = 1; i < count; i++)
        if (strncmp(environ[i], "LOOPLAB_", strlen("LOOPLAB_")) != 0)
            entries[kept++] = environ[i];
    return entries;
}

/* In a group of its own, so that Ctrl-C reaches only the server. /proc/self/exe is this very version, even
 * after an upgrade has replaced the file. */
static int spawn(pid_t *pid, int socket)
{
    char **environment = worker_environment();
    if (!environment)
        return ENOMEM;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket, WORKER_SOCKET);
    posix_spawn_file_actions_addclosefrom_np(&actions, WORKER_SOCKET + 1);
    posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
    posix_spawnattr_t attributes;
    sigset_t none;
    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP | POSIX_SPAWN_SETSIGMASK);
    int failure = posix_spawn(pid, "/proc/self/exe", &actions, &attributes,
                              (char *[]){"looplab", "worker", NULL}, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    free(environment);
    return failure;
}

static bool start(ProcessLink *process)
{
    int ends[2];
    pid_t pid = 0;
    int failure = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) ? errno : 0;
    if (!failure) {
        failure = spawn(&pid, ends[1]);
        close(ends[1]);
        if (failure)
            close(ends[0]);
    }
    if (failure) {
        log_event(LOG_ERRORS, "message", strerror(failure), "worker name=%s event=cannot_start",
                  process->link.name);
        return false;
    }
    process->link.pid = pid;
    process->socket = ends[0];
    return true;
}

static Loss explain(int status)
{
    Loss loss = {.kind = LOSS_CRASHED};
    if (WIFSIGNALED(status)) {
        int number = WTERMSIG(status);
        if (number == SIGKILL || number == SIGTERM || number == SIGINT || number == SIGHUP)
            loss.kind = LOSS_KILLED;
        snprintf(loss.how, sizeof loss.how, "was ended by signal %d (%s)", number, strsignal(number));
        return loss;
    }
    if (WEXITSTATUS(status) == WORKER_EXIT_CPU || WEXITSTATUS(status) == WORKER_EXIT_MEMORY)
        loss.kind = WEXITSTATUS(status) == WORKER_EXIT_CPU ? LOSS_CPU_LIMIT : LOSS_MEMORY_LIMIT;
    snprintf(loss.how, sizeof loss.how, "exited with status %d", WEXITSTATUS(status));
    return loss;
}

/* A process that has closed its socket is already exiting, so the kill does not change its status. */
static Loss stop(Link *link)
{
    ProcessLink *process = (ProcessLink *)link;
    int status = 0;
    if (link->pid) {
        kill((pid_t)link->pid, SIGKILL);
        while (waitpid((pid_t)link->pid, &status, 0) < 0 && errno == EINTR)
            continue;
        close(process->socket);
    }
    link->pid = 0;
    return explain(status);
}

static Readiness prepare(Link *link)
{
    ProcessLink *process = (ProcessLink *)link;
    /* An idle worker says nothing, so anything to read means that it has ended. */
    char byte = 0;
    if (link->pid && (recv(process->socket, &byte, 1, MSG_PEEK | MSG_DONTWAIT) >= 0 || errno != EAGAIN))
        log_event(LOG_ERRORS, "how", stop(link).how, "worker name=%s event=lost", link->name);
    return link->pid || start(process) ? LINK_READY : LINK_NOT_YET;
}

static bool send_frame(Link *link, FrameHeader header, const void *payload)
{
    return wire_send(((ProcessLink *)link)->socket, header, payload, SEND_TIMEOUT_MS);
}

static Arrival receive_frame(Link *link, Frame *frame, int timeout_ms)
{
    return wire_receive(((ProcessLink *)link)->socket, frame, timeout_ms);
}

static void free_link(Link *link)
{
    stop(link);
    free(link);
}

Link *process_link_new(const char *name)
{
    static const LinkMethods methods = {"local", prepare, send_frame, receive_frame, stop, free_link};
    ProcessLink *process = calloc(1, sizeof *process);
    if (!process)
        return NULL;
    process->link.methods = &methods;
    snprintf(process->link.name, sizeof process->link.name, "%s", name);
    return &process->link;
}
