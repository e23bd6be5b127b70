/* Checks definitions in worker processes of their own, outside the pool, so that a check waits for no run. A
 * process is started when none is idle, and kept for the next check. */
#pragma once

#include "api/check/checker.h"
#include "storage/queue/queue.h"

/* NULL if memory runs out. */
Checker *checkers_new(Queue *queue, double cpu_seconds);
void checkers_free(Checker *checker);
