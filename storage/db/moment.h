/* The two clocks of the service: the calendar, for records, and a steady one, for deadlines. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

enum { MOMENT_TEXT_SIZE = 32 };

/* Milliseconds since 1970. */
int64_t moment_now(void);
/* Writes `moment` as in RFC 3339, in UTC, and returns `text`. */
const char *moment_format(int64_t moment, char text[MOMENT_TEXT_SIZE]);

/* Seconds on a clock that is never set. */
double steady_seconds(void);
void steady_condition_init(pthread_cond_t *condition);
/* Waits on a condition made by steady_condition_init(). Returns false once `deadline` has passed. */
bool steady_wait(pthread_cond_t *condition, pthread_mutex_t *mutex, double deadline);
