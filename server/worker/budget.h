/* Holds a worker process to a job's limits. A timer on its own CPU time looks every 20 ms, and exits with
 * WORKER_EXIT_CPU or WORKER_EXIT_MEMORY. That needs no help from the job, and unlike a limit on address space
 * it counts only memory that is really used. */
#pragma once

#include "engine/base/status.h"

void budget_start(double cpu_seconds, double memory_bytes);
void budget_stop(void);

/* Says which limit a run has passed, and returns the code of that error. */
const char *budget_explain_cpu(double cpu_seconds, Error *reason);
const char *budget_explain_memory(double memory_bytes, Error *reason);
