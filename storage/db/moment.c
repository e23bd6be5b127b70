#include "storage/db/moment.h"

#include <stdio.h>
#include <time.h>

int64_t moment_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

const char *moment_format(int64_t moment, char text[MOMENT_TEXT_SIZE])
{
    time_t seconds = moment / 1000;
    struct tm fields;
    size_t length = strftime(text, MOMENT_TEXT_SIZE, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &fields));
    snprintf(text + length, MOMENT_TEXT_SIZE - length, ".%03dZ", (int)(moment % 1000));
    return text;
}

double steady_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void steady_condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

bool steady_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, double deadline)
{
    struct timespec until = {.tv_sec = (time_t)deadline};
    until.tv_nsec = (long)((deadline - (double)until.tv_sec) * 1e9);
    return pthread_cond_timedwait(condition, mutex, &until) == 0;
}
