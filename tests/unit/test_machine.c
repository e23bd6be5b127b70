/* The CPU quota of a control group, read from made-up folders in the forms of the kernel's documentation. */
#include "server/base/machine.h"
#include "tests/unit/support/numeric.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* `files` are paths and contents in turn, parents first. A folder has NULL. The first is the membership. */
static double quota_with(const char *const (*files)[2], size_t count)
{
    char root[] = "/tmp/looplab-XXXXXX", paths[8][128];
    assert_non_null(mkdtemp(root));
    for (size_t i = 0; i < count; i++) {
        snprintf(paths[i], sizeof paths[i], "%s/%s", root, files[i][0]);
        if (!files[i][1]) {
            assert_int_equal(mkdir(paths[i], 0700), 0);
            continue;
        }
        FILE *file = fopen(paths[i], "w");
        assert_non_null(file);
        fputs(files[i][1], file);
        fclose(file);
    }
    double quota = machine_cpu_quota(paths[0], root);
    while (count)
        assert_int_equal(remove(paths[--count]), 0);
    assert_int_equal(rmdir(root), 0);
    return quota;
}

static void the_least_quota_above_a_group_counts(void **state)
{
    (void)state;
    static const char *const files[][2] = {{"self", "0::/lab/server\n"},
                                           {"cpu.max", "800000 100000\n"},
                                           {"lab", NULL},
                                           {"lab/cpu.max", "150000 100000\n"},
                                           {"lab/server", NULL},
                                           {"lab/server/cpu.max", "max 100000\n"}};
    assert_near(quota_with(files, COUNT_OF(files)), 1.5, 0);
}

static void version_1_is_read_also_where_only_the_top_is_mounted(void **state)
{
    (void)state;
    static const char *const files[][2] = {{"self", "4:memory:/docker/a\n2:cpu,cpuacct:/docker/a\n"},
                                           {"cpu,cpuacct", NULL},
                                           {"cpu,cpuacct/cpu.cfs_quota_us", "150000\n"},
                                           {"cpu,cpuacct/cpu.cfs_period_us", "50000\n"}};
    assert_near(quota_with(files, COUNT_OF(files)), 3, 0);
}

static void without_a_quota_there_is_no_limit(void **state)
{
    (void)state;
    static const char *const files[][2] = {{"self", "1:cpu:/\n0::/\n"},
                                           {"cpu", NULL},
                                           {"cpu/cpu.cfs_quota_us", "-1\n"},
                                           {"cpu/cpu.cfs_period_us", "100000\n"}};
    assert_true(isinf(quota_with(files, COUNT_OF(files))));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_least_quota_above_a_group_counts),
        cmocka_unit_test(version_1_is_read_also_where_only_the_top_is_mounted),
        cmocka_unit_test(without_a_quota_there_is_no_limit),
    };
    return cmocka_run_group_tests_name("machine", tests, NULL, NULL);
}
