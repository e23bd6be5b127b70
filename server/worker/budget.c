#include "server/worker/budget.h"

#include "server/worker/wire.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

enum { LOOK_MICROSECONDS = 20000 };

/* A signal handler has no other way to them. They change only while the timer is off. */
static volatile double last_second, most_pages;
static volatile int memory_file = -1;

static double cpu_seconds_used(void)
{
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (double)used.tv_sec + 1e-9 * (double)used.tv_nsec;
}

/* The second number of /proc/self/statm, read with calls that are safe in a handler. */
static double resident_pages(void)
{
    char text[64];
    ssize_t size = pread(memory_file, text, sizeof text, 0), at = 0;
    while (at < size && text[at++] != ' ')
        continue;
    double pages = 0;
    for (; at < size && text[at] != ' '; at++)
        pages = 10 * pages + (text[at] - '0');
    return pages;
}

static void look(int signal_number)
{
    (void)signal_number;
    int saved = errno;
    if (cpu_seconds_used() > last_second)
        _exit(WORKER_EXIT_CPU);
    if (resident_pages() > most_pages)
        _exit(WORKER_EXIT_MEMORY);
    errno = saved;
}

void budget_start(double cpu_seconds, double memory_bytes)
{
    if (memory_file < 0) {
        memory_file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
        sigaction(SIGPROF, &(struct sigaction){.sa_handler = look, .sa_flags = SA_RESTART}, NULL);
    }
    last_second = cpu_seconds_used() + cpu_seconds;
    most_pages = memory_bytes / (double)sysconf(_SC_PAGESIZE);
    struct timeval interval = {.tv_usec = LOOK_MICROSECONDS};
    setitimer(ITIMER_PROF, &(struct itimerval){interval, interval}, NULL);
}

void budget_stop(void)
{
    setitimer(ITIMER_PROF, &(struct itimerval){0}, NULL);
}

const char *budget_explain_cpu(double cpu_seconds, Error *reason)
{
    error_set(reason, STATUS_INVALID, "the run passed the limit of %g s of CPU time per run (--job-seconds)",
              cpu_seconds);
    return "cpu_limit";
}

const char *budget_explain_memory(double memory_bytes, Error *reason)
{
    error_set(reason, STATUS_INVALID, "the run passed the limit of %g MB of memory per run (--job-memory)",
              memory_bytes / 1e6);
    return "memory_limit";
}
