/* What this process may use of the machine: cores, and address space for OpenBLAS. */
#pragma once

#include "engine/base/status.h"

#include <stdbool.h>

/* OpenBLAS starts a thread for each core before main(), and each maps 128 MiB, trying for ever if that fails.
 * Its results also depend on the number of threads. So the first function, which must run before any library
 * starts, shows it a single core. The second gives the others back. */
void machine_hide_cores(void);
void machine_restore_cores(void);

/* Under a limit on address space, has OpenBLAS map its memory now, or says that there is no room for it. */
bool machine_prepare_algebra(Error *error);

/* The cores that this process may use, under its affinity and the CPU quotas of its control groups. */
int machine_cores(void);
/* The least of those quotas, in cores; infinite if there is none. `membership` is a file like
 * /proc/self/cgroup, and `mount` a folder like /sys/fs/cgroup. */
double machine_cpu_quota(const char *membership, const char *mount);
