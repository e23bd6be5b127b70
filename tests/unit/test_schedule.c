/* The order in which workers are given to owners, runs and shards. */
#include "storage/queue/schedule.h"

#include "tests/unit/support/numeric.h"

#include <stdio.h>
#include <string.h>

static void add(Schedule *schedule, const char *owner, int64_t number, size_t shards)
{
    assert_non_null(schedule_add(schedule, owner, number, "id", shards));
}

static void finish(Schedule *schedule, Run *run, size_t piece)
{
    schedule_free_worker(run);
    if (piece == run->shards)
        schedule_drop(schedule, run);
    schedule_release(run, piece, false);
}

/* Lets one worker do `count` pieces. A whole run is written "3", a shard "3.0" and a merge "3m". */
static void assert_order(Schedule *schedule, int count, const char *expected)
{
    char order[256] = "";
    size_t piece = 0;
    for (Run *run; count-- && (run = schedule_pick(schedule, &piece)); finish(schedule, run, piece)) {
        size_t at = strlen(order);
        if (piece < run->shards)
            snprintf(order + at, sizeof order - at, " %d.%zu", (int)run->number, piece);
        else
            snprintf(order + at, sizeof order - at, " %d%s", (int)run->number, run->shards ? "m" : "");
    }
    assert_string_equal(order + 1, expected);
}

static void owners_take_turns_and_positions_foretell_them(void **state)
{
    (void)state;
    Schedule schedule = {0};
    const char *owners[] = {"ana", "ana", "ana", "ana", "ben", "ben", "cy"};
    const size_t positions[] = {1, 4, 6, 7, 2, 5, 3};
    for (int i = 0; i < 7; i++)
        add(&schedule, owners[i], i + 1, 0);
    for (int i = 0; i < 7; i++)
        assert_int_equal(schedule_position(&schedule, schedule_find(&schedule, owners[i], i + 1)),
                         positions[i]);
    assert_order(&schedule, 99, "1 5 7 2 6 3 4");
    schedule_clear(&schedule);
}

static void a_newcomer_waits_for_one_shard_only(void **state)
{
    (void)state;
    Schedule schedule = {0};
    add(&schedule, "ana", 1, 4);
    assert_order(&schedule, 2, "1.0 1.1");
    add(&schedule, "ben", 2, 0);
    assert_order(&schedule, 99, "2 1.2 1.3 1m");
    schedule_clear(&schedule);
}

static void an_owners_short_runs_and_study_alternate(void **state)
{
    (void)state;
    Schedule schedule = {0};
    add(&schedule, "ana", 1, 4);
    add(&schedule, "ana", 2, 0);
    add(&schedule, "ana", 3, 0);
    assert_order(&schedule, 99, "1.0 1.1 2 1.2 3 1.3 1m");
    schedule_clear(&schedule);
}

static void owners_who_submit_one_at_a_time_do_not_starve_a_backlog(void **state)
{
    (void)state;
    Schedule schedule = {0};
    add(&schedule, "ana", 1, 0);
    add(&schedule, "ana", 2, 0);
    add(&schedule, "ben", 3, 0);
    add(&schedule, "cy", 4, 0);
    assert_order(&schedule, 2, "1 3");
    add(&schedule, "ben", 5, 0);
    assert_order(&schedule, 99, "4 2 5");
    schedule_clear(&schedule);
}

static void a_free_worker_goes_to_the_owner_with_the_fewest(void **state)
{
    (void)state;
    Schedule schedule = {0};
    for (int i = 1; i <= 6; i++)
        add(&schedule, i <= 3 ? "ana" : "ben", i, 0);
    size_t piece = 0;
    assert_int_equal(schedule_pick(&schedule, &piece)->number, 1);
    assert_order(&schedule, 4, "4 5 6 2");
    schedule_clear(&schedule);
}

static void the_merge_waits_for_every_shard_even_one_done_again(void **state)
{
    (void)state;
    Schedule schedule = {0};
    add(&schedule, "ana", 1, 3);
    size_t piece = 0;
    Run *run = schedule_pick(&schedule, &piece);
    assert_order(&schedule, 99, "1.1 1.2");
    schedule_free_worker(run);
    schedule_release(run, piece, true);
    assert_order(&schedule, 99, "1.0 1m");
    schedule_clear(&schedule);
}

static void a_dropped_run_gives_no_more_work(void **state)
{
    (void)state;
    Schedule schedule = {0};
    for (int i = 1; i <= 40; i++)
        add(&schedule, "ana", i, i == 1 ? 5 : 0);
    size_t piece = 0;
    Run *run = schedule_pick(&schedule, &piece);
    for (int i = 1; i <= 40; i++)
        if (i % 13)
            schedule_drop(&schedule, schedule_find(&schedule, "ana", i));
    assert_null(schedule_find(&schedule, "ana", 1));
    finish(&schedule, run, piece);
    assert_order(&schedule, 99, "13 26 39");
    assert_int_equal(schedule.waiting + schedule.started, 0);
    schedule_clear(&schedule);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(owners_take_turns_and_positions_foretell_them),
        cmocka_unit_test(a_newcomer_waits_for_one_shard_only),
        cmocka_unit_test(an_owners_short_runs_and_study_alternate),
        cmocka_unit_test(owners_who_submit_one_at_a_time_do_not_starve_a_backlog),
        cmocka_unit_test(a_free_worker_goes_to_the_owner_with_the_fewest),
        cmocka_unit_test(the_merge_waits_for_every_shard_even_one_done_again),
        cmocka_unit_test(a_dropped_run_gives_no_more_work),
    };
    return cmocka_run_group_tests_name("schedule", tests, NULL, NULL);
}
