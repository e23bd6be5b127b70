#include "server/base/machine.h"

#include <cblas.h>
#include <limits.h>
#include <math.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>

/* OpenBLAS's buffer, and a little to work with. */
enum { ALGEBRA_MIB = 128 + 8 };

static cpu_set_t allowed_cores;

/* The C library has not started yet, so this makes system calls only. */
void machine_hide_cores(void)
{
    if (sched_getaffinity(0, sizeof allowed_cores, &allowed_cores) != 0)
        return;
    unsigned current = 0;
    getcpu(&current, NULL);
    cpu_set_t one = {0};
    CPU_SET(current, &one);
    sched_setaffinity(0, sizeof one, &one);
}

void machine_restore_cores(void)
{
    sched_setaffinity(0, sizeof allowed_cores, &allowed_cores);
}

bool machine_prepare_algebra(Error *error)
{
    struct rlimit space = {0}, data = {0};
    getrlimit(RLIMIT_AS, &space);
    getrlimit(RLIMIT_DATA, &data);
    if (space.rlim_cur == RLIM_INFINITY && data.rlim_cur == RLIM_INFINITY)
        return true;
    size_t size = (size_t)ALGEBRA_MIB << 20;
    void *trial = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (trial == MAP_FAILED)
        return !error_set(
            error, STATUS_NO_MEMORY,
            "the limit on memory (ulimit -v or -d) leaves less than the %d MiB of address space that the "
            "linear algebra library needs; raise the limit",
            ALGEBRA_MIB);
    munmap(trial, size);
    /* This routine takes the buffer whatever the size of its matrices, and the library then keeps it. */
    double one = 1, solution = 1;
    cblas_dtrsm(CblasColMajor, CblasLeft, CblasUpper, CblasNoTrans, CblasNonUnit, 1, 1, 1, &one, 1, &solution,
                1);
    return true;
}

/* Reads up to two numbers. One that is not there, such as "max", is 0. */
static void read_numbers(const char *folder, const char *name, double *first, double *second)
{
    char path[PATH_MAX + 32], line[64] = "", *rest = NULL;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    FILE *file = fopen(path, "re");
    if (!file || !fgets(line, sizeof line, file))
        line[0] = '\0';
    if (file)
        fclose(file);
    *first = strtod(line, &rest);
    if (second)
        *second = strtod(rest, NULL);
}

static double quota_of_group(const char *folder)
{
    double quota = 0, period = 0;
    read_numbers(folder, "cpu.max", &quota, &period);
    if (quota <= 0) {
        read_numbers(folder, "cpu.cfs_quota_us", &quota, NULL);
        read_numbers(folder, "cpu.cfs_period_us", &period, NULL);
    }
    return quota > 0 && period > 0 ? quota / period : INFINITY;
}

/* A line is "ID:CONTROLLERS:PATH", with no controllers in version 2. Every group above that one limits it
 * too. In a container only the top one may be there. */
static double quota_of_line(char *line, const char *mount)
{
    char *controllers = strchr(line, ':'), *group = controllers ? strchr(++controllers, ':') : NULL;
    if (!group)
        return INFINITY;
    *group++ = '\0';
    group[strcspn(group, "\n")] = '\0';
    if (*controllers && !strstr(controllers, "cpu"))
        return INFINITY;
    double least = INFINITY;
    for (char *end = strchr(group, '\0'); end; end = strrchr(group, '/')) {
        *end = '\0';
        char folder[PATH_MAX];
        snprintf(folder, sizeof folder, "%s/%s%s", mount, controllers, group);
        least = fmin(least, quota_of_group(folder));
    }
    return least;
}

double machine_cpu_quota(const char *membership, const char *mount)
{
    FILE *file = fopen(membership, "re");
    if (!file)
        return INFINITY;
    double least = INFINITY;
    for (char line[1024]; fgets(line, sizeof line, file);)
        least = fmin(least, quota_of_line(line, mount));
    fclose(file);
    return least;
}

int machine_cores(void)
{
    cpu_set_t cores;
    int count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
    return (int)fmin(count, ceil(machine_cpu_quota("/proc/self/cgroup", "/sys/fs/cgroup")));
}
