/* Sweeps and tunings: the definitions that they make, what they refuse, and what they find. */
#include "tests/unit/support/run.h"

#include <math.h>
#include <string.h>

/* Null in a study's values would not survive a merge patch. */
static json_t *with_study(Arena *arena, json_t *definition, const char *study)
{
    json_object_set(definition, "study", json_text(arena, "{%s}", study));
    return definition;
}

static json_t *tanks(Arena *arena, const char *controller, const char *study)
{
    return with_study(
        arena,
        json_text(
            arena,
            "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 10, 'step': 1}, 'setpoints': {'h2': 10},"
            "'uncertainty': {'k2': {'uniform': [2.7, 3.3]}}, 'controller': %s}",
            controller),
        study);
}

/* x(1) is the rate, whatever that is made of. */
static json_t *constant_rate(Arena *arena, const char *rate, const char *study)
{
    return with_study(arena,
                      json_text(arena,
                                "{'plant': {'model': {'parameters': {'a': 1, 'b': 1}, 'states': {'x': "
                                "{'initial': 0, 'rate': '%s'}}}},"
                                "'time': {'duration': 1, 'step': 1}}",
                                rate),
                      study);
}

static const char *text_at(const Run *r, const char *pointer)
{
    assert_true(json_is_string(json_at(r->result, pointer)));
    return json_string_value(json_at(r->result, pointer));
}

static Run *assert_resolves_faithfully(Arena *arena, const json_t *definition)
{
    json_t *resolved = resolve(arena, definition);
    Run *r = run(arena, definition);
    assert_true(json_equal(resolved, resolve(arena, resolved)));
    assert_true(json_equal(r->result, run(arena, resolved)->result));
    return r;
}

static void a_sweep_makes_every_combination_with_the_last_pointer_fastest(void **arena)
{
    Run *r = assert_resolves_faithfully(
        *arena, constant_rate(*arena, "10*a + b",
                              "'type': 'sweep', 'vary': {'/plant/parameters/a': [1, 2], "
                              "'/plant/parameters/b': [3, 4, 5]}, 'series': 'x'"));
    const double expected[] = {13, 14, 15, 23, 24, 25};
    assert_int_equal(json_array_size(json_at(r->result, "/runs")), 6);
    for (size_t k = 0; k < 6; k++) {
        assert_near(result_number(r, arena_format(*arena, "/runs/%zu/metrics/x/final", k)), expected[k],
                    1e-12);
        assert_near(final_value(r, arena_format(*arena, "x.run%zu", k)), expected[k], 1e-12);
    }
    assert_near(result_number(r, "/runs/4/values/~1plant~1parameters~1b"), 4, 0);
}

static void defaults_follow_what_is_varied(void **arena)
{
    json_t *definition =
        tanks(*arena, "{'type': 'nmpc'}", "'type': 'sweep', 'vary': {'/controller/horizon': [2, 30]}");
    Run *r = assert_resolves_faithfully(*arena, definition);
    json_t *resolved = resolve(*arena, definition);
    assert_true(!json_at(resolved, "/controller/moves") && json_at(resolved, "/controller/solver") &&
                json_at(resolved, "/plant/model/states"));
    Run *alone = run(*arena, tanks(*arena, "{'type': 'nmpc', 'horizon': 30}", ""));
    assert_near(result_number(r, "/runs/1/metrics/h2/iae"), result_number(alone, "/metrics/h2/iae"), 0);
    assert_same_series(run(*arena, json_at(r->result, "/runs/1/definition")), alone);
    assert_null(json_at(r->result, "/runs/0/solver/mean_us"));
}

static void whole_controllers_are_compared_on_one_scenario(void **arena)
{
    const char *controllers[] = {"{'type': 'pid'}", "{'type': 'lqr'}", "{'type': 'lqr', 'integral': false}",
                                 "null"};
    const char *labels[] = {"pid", "lqr #2", "lqr #3", "null"};
    Run *r = assert_resolves_faithfully(
        *arena, tanks(*arena, "{'type': 'nmpc'}",
                      arena_format(*arena, "'type': 'sweep', 'vary': {'/controller': [%s, %s, %s, %s]}",
                                   controllers[0], controllers[1], controllers[2], controllers[3])));
    for (size_t k = 0; k < COUNT_OF(controllers); k++) {
        assert_near(result_number(r, arena_format(*arena, "/runs/%zu/metrics/h2/iae", k)),
                    result_number(run(*arena, tanks(*arena, controllers[k], "")), "/metrics/h2/iae"), 0);
        assert_string_equal(text_at(r, arena_format(*arena, "/runs/%zu/labels/~1controller", k)), labels[k]);
    }
}

static void a_set_point_is_kept_if_all_runs_share_it(void **arena)
{
    json_t *sweep =
        patched(*arena, tanks(*arena, "{'type': 'pid'}", "'type': 'sweep', 'series': ['F', 'h2']"),
                "{'setpoints': {'h2': 9.25}}");
    Run *shared = run(*arena, patched(*arena, sweep, "{'study': {'vary': {'/changes/k3': [4, 4.1]}}}"));
    Run *varied = run(*arena, patched(*arena, sweep, "{'study': {'vary': {'/setpoints/h2': [9, 10]}}}"));
    assert_near(final_value(shared, "h2.setpoint"), 9.25, 0);
    assert_int_equal(shared->column_count, 6);
    assert_int_equal(varied->column_count, 5);
}

static void pointers_reach_into_named_models_lone_items_and_missing_members(void **arena)
{
    Run *r = assert_resolves_faithfully(
        *arena,
        tanks(*arena, "{'type': 'pid', 'loops': {'output': 'h2', 'input': 'F', 'kp': 1}}",
              "'type': 'sweep', 'vary': {'/controller/loops/0/kp': [0.5], '/plant/model/states/h1/initial': "
              "[3], '/sensors/h2/bias': 1, '/actuators/F/max': [13]}"));
    json_t *alone = patched(
        *arena, tanks(*arena, "{'type': 'pid', 'loops': {'output': 'h2', 'input': 'F', 'kp': 0.5}}", ""),
        "{'plant': {'initial': {'h1': 3}}, 'sensors': {'h2': {'bias': 1}}, 'actuators': {'F': {'max': 13}}}");
    assert_near(result_number(r, "/runs/0/metrics/h2/iae"),
                result_number(run(*arena, alone), "/metrics/h2/iae"), 0);
}

static json_t *saved_plant(void *context, const char *name)
{
    return strcmp(name, "mine") == 0 ? json_incref(context) : NULL;
}

static void a_saved_plant_among_the_values_is_inlined(void **arena)
{
    Library library = {json_text(*arena, "{'states': {'y': {'initial': 2, 'rate': '3'}}}"),
                       .plant = saved_plant};
    Checked checked;
    assert_int_equal(
        engine_check(
            constant_rate(*arena, "a", "'type': 'sweep', 'vary': {'/plant/model': ['two_tanks', 'mine']}"),
            &library, &checked),
        STATUS_OK);
    Run *r = assert_resolves_faithfully(*arena, checked.resolved);
    assert_all_near(
        2, VALUES(result_number(r, "/runs/0/metrics/h1/final"), result_number(r, "/runs/1/metrics/y/final")),
        VALUES(16, 5), 1e-12);
    assert_string_equal(text_at(r, "/runs/1/labels/~1plant~1model"), "mine");
    checked_release(&checked);
}

static void a_failed_run_is_reported_among_the_others(void **arena)
{
    Run *r = run(
        *arena,
        constant_rate(*arena, "1/a",
                      "'type': 'sweep', 'vary': {'/plant/parameters/a': [1, 0, 2]}, 'series': ['x', 'z']"));
    assert_string_equal(text_at(r, "/runs/1/status"), "failed");
    assert_string_equal(text_at(r, "/runs/1/error/code"), "not_finite");
    assert_all_near(2, VALUES(result_number(r, "/failed"), result_number(r, "/runs/2/metrics/x/final")),
                    VALUES(1, 0.5), 1e-12);
    assert_text_has(json_object_get(warning(r, "runs_failed"), "message"), "1 of 3 runs failed. In run 1,");
    assert_true(warning(r, "series_missing") && isnan(final_value(r, "x.run1")));
}

static void a_sweep_holds_other_studies(void **arena)
{
    Run *r = assert_resolves_faithfully(
        *arena,
        tanks(*arena, "null",
              "'type': 'sweep', 'vary': {'/study/study/runs': [3, 5]}, 'study': {'type': 'monte_carlo'}"));
    assert_near(result_number(r, "/runs/1/runs"), 5, 0);
    r = assert_resolves_faithfully(*arena, tanks(*arena, "null",
                                                 "'type': 'sweep', 'vary': {'/study/order': [1, 3]}, "
                                                 "'study': {'type': 'chaos', 'quantiles': false}"));
    assert_near(result_number(r, "/runs/1/nodes"), 6, 0);
    r = assert_resolves_faithfully(
        *arena,
        tanks(*arena, "null",
              "'type': 'sweep', 'vary': {'/operating_point/F': [6, 12]}, 'study': {'type': 'analyze'}"));
    assert_near(result_number(r, "/runs/0/operating_point/h1"), 4, 1e-9);
    r = assert_resolves_faithfully(*arena,
                                   constant_rate(*arena, "(a - b)^2",
                                                 "'type': 'sweep', 'vary': {'/plant/parameters/b': [2, 3]},"
                                                 "'study': {'type': 'tune', 'vary': {'/plant/parameters/a': "
                                                 "[0, 5]}, 'metric': 'x.final', 'budget': 40}"));
    assert_near(result_number(r, "/runs/1/best/values/~1plant~1parameters~1a"), 3, 0.01);
}

static void every_combination_is_checked_at_submission(void **arena)
{
    const char *cases[][3] = {
        {"'vary': {'/controller/horizon': [10, 0]}", "/study/vary/~1controller~1horizon/1", "at least 1"},
        {"'vary': {'/controller/horizon': [10, 2], '/seed': [1, 2]}", "/controller/moves",
         "(with /controller/horizon = 2, /seed = 1)"},
        {"'vary': {'/controller': [{'type': 'pid'}, {'type': 'lqr', 'wieghts': {}}]}",
         "/study/vary/~1controller/1/wieghts", "'weights'"},
        {"'vary': {'/controller/horizen': [10, 20]}", "/study/vary/~1controller~1horizen", "'horizon'"},
        {"'vary': {'/controler/horizon': [10, 20]}", "/study/vary/~1controler~1horizon", "'controller'"},
        {"'vary': {'/plant/parameters/k9': [1, 2]}", "/study/vary/~1plant~1parameters~1k9",
         "unknown parameter"},
        {"'vary': {'controller.horizon': [10]}", "/study/vary/controller.horizon", "not a JSON Pointer"},
        {"'vary': {'/time/step/x': [10]}", "/study/vary/~1time~1step~1x", "/time/step is a number"},
        {"'vary': {'/measured/7': ['h1']}", "/study/vary/~1measured~17", "a list of 2"},
        {"'vary': {'/time/step': [1], '/time': [{}]}", "/study/vary/~1time", "overwrite"},
        {"'vary': {'/seed': []}", "/study/vary/~1seed", "empty"},
        {"'vary': {'/time/step': [1, 2]}, 'series': 'h1'", "/time", "same samples"},
        {"'vary': {'/seed': [1]}, 'study': {'type': 'chaos'}", "/study/study/type", "plant alone"},
        {"'vary': {'/seed': [1]}, 'study': {'type': 'sweep', 'vary': {'/seed': [2]}}", "/study/study/type",
         "cannot hold"},
    };
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        json_t *definition = tanks(*arena, "{'type': 'nmpc', 'moves': 3}",
                                   arena_format(*arena, "'type': 'sweep', %s", cases[k][0]));
        assert_int_equal(json_array_size(assert_refused(*arena, definition, cases[k][1], cases[k][2])), 1);
    }
    const char *many = "[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]";
    assert_refused(
        *arena,
        tanks(*arena, "null",
              arena_format(*arena, "'type': 'sweep', 'vary': {'/a': %s, '/b': %s, '/c': %s, '/d': %s}", many,
                           many, many, many)),
        "/study/vary", "14641 combinations");
}

static void tuning_finds_the_bottom_of_rosenbrocks_valley(void **arena)
{
    Run *r = assert_resolves_faithfully(
        *arena, constant_rate(*arena, "(2 - a)^2 + 10*(b - a^2)^2",
                              "'type': 'tune', 'vary': {'/plant/parameters/a': [-3, 3], "
                              "'/plant/parameters/b': [0.01, 50]}, 'metric': 'x.final', 'budget': 400"));
    assert_all_near(2,
                    VALUES(result_number(r, "/best/values/~1plant~1parameters~1a"),
                           result_number(r, "/best/values/~1plant~1parameters~1b")),
                    VALUES(2, 4), 0.01);
    assert_near(result_number(r, "/start/value"), 1, 1e-12);
    assert_near(result_number(r, "/evaluations"), (double)json_array_size(json_at(r->result, "/path")), 0);
    assert_near(result_number(run(*arena, json_at(r->result, "/best/definition")), "/metrics/x/final"),
                result_number(r, "/best/value"), 0);
}

/* With x' = u and u = kp * e, sampled at 0.1, the IAE is 1/kp - 0.05 and the input's variation is kp. */
static void a_gain_is_tuned_against_weighted_metrics(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': {'inputs': {'u': {'initial': 0}}, 'states': {'x': {'initial': "
                         "0, 'rate': 'u'}}}},"
                         "'time': {'duration': 10, 'step': 0.1}, 'setpoints': {'x': 1}, 'controller': "
                         "{'type': 'pid', 'loops': [{'output': 'x', 'input': 'u', 'kp': 1}]},"
                         "'study': {'type': 'tune', 'vary': {'/controller/loops/0/kp': [1, 10]}, 'metric': "
                         "{'x.iae': 1, '/metrics/u/total_variation': 0.04}}}");
    assert_near(result_number(r, "/best/values/~1controller~1loops~10~1kp"), 5, 0.01);
    assert_near(result_number(r, "/best/value"), 0.2 - 0.05 + 0.2, 1e-6);
    assert_true(json_is_true(json_at(r->result, "/converged")) && json_array_size(r->warnings) == 0);
}

static void a_global_search_leaves_a_local_minimum_and_steps_round_failures(void **arena)
{
    const char *rate = "min((a - 1)^2 + 1, (a - 8)^2) + 1e-9*log(abs(a - 4.5) - 1)",
               *study = "'type': 'tune', 'vary': {'/plant/parameters/a': [0, 10]}, 'metric': 'x.final'";
    Run *r = run(*arena, constant_rate(*arena, rate, study));
    assert_near(result_number(r, "/best/values/~1plant~1parameters~1a"), 8, 0.01);
    assert_true(result_number(r, "/failed") > 0 && warning(r, "runs_failed"));
    r = run(*arena, patched(*arena, constant_rate(*arena, rate, study), "{'study': {'search': 'local'}}"));
    assert_near(result_number(r, "/best/values/~1plant~1parameters~1a"), 1, 0.01);
    r = try_run(*arena, constant_rate(*arena, "log(-1 - a)", study), NULL);
    assert_text_has(json_object_get(r->error, "message"), "gave the metric a value");
}

static void counts_are_tuned_in_whole_numbers_within_the_budget(void **arena)
{
    json_t *definition = tanks(*arena, "{'type': 'nmpc', 'move_weights': {'F': 5}}",
                               "'type': 'tune', 'vary': {'/controller/horizon': [1, 4]}");
    Run *r = assert_resolves_faithfully(*arena, definition);
    assert_near(result_number(r, "/best/values/~1controller~1horizon"), 4, 0);
    assert_true(result_number(r, "/evaluations") <= 4 && warning(r, "at_range_end"));
    r = run(
        *arena,
        constant_rate(
            *arena, "(a - 3)^2",
            "'type': 'tune', 'vary': {'/plant/parameters/a': [0, 10]}, 'metric': 'x.final', 'budget': 7"));
    assert_true(result_number(r, "/evaluations") == 7 && warning(r, "budget_spent"));
}

/* The largest (a - b)^2 over b = 2.5 and 3.5 is least at a = 3. */
static void a_tuning_can_be_robust(void **arena)
{
    json_t *definition = constant_rate(
        *arena, "(a - b)^2",
        "'type': 'tune', 'vary': {'/plant/parameters/a': [0, 10]}, 'metric': 'x.final.max', 'budget': 50,"
        "'study': {'type': 'monte_carlo', 'runs': 2, 'sampling': 'stratified'}");
    Run *r = run(*arena, patched(*arena, definition, "{'uncertainty': {'b': {'uniform': [2, 4]}}}"));
    assert_near(result_number(r, "/best/value"), 0.25, 1e-3);
}

static void a_tuning_that_cannot_work_is_refused(void **arena)
{
    const char *cases[][3] = {
        {"'vary': {'/plant/parameters/k2': [3, 1]}", "/study/vary/~1plant~1parameters~1k2", "below max"},
        {"'vary': {'/sensors/h2/noise': [-1, 1]}", "/study/vary/~1sensors~1h2~1noise", "at least 0"},
        {"'vary': {'/seed': {'min': 0, 'max': 9, 'scale': 'log'}}", "/study/vary/~1seed/scale", "above 0"},
        {"'vary': {'/seed': [1, 9]}, 'metric': 'h2.overshot'", "/study/metric", "'h2.overshoot'"},
        {"'vary': {'/seed': [1, 9]}, 'metric': 'h2.rise_tme'", "/study/metric", "'h2.rise_time'"},
        {"'vary': {'/seed': [1, 9]}, 'metric': 'h1.overshoot'", "/study/metric", "with a set point"},
        {"'vary': {'/seed': [1, 9]}, 'metric': {'h2.iae.p96': 1}, 'study': {'type': 'monte_carlo'}",
         "/study/metric/h2.iae.p96", "statistic"},
        {"'vary': {'/seed': [1, 9]}, 'metric': '/x', 'study': {'type': 'tune'}", "/study/study/type",
         "cannot hold"},
    };
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(
            *arena, tanks(*arena, "{'type': 'pid'}", arena_format(*arena, "'type': 'tune', %s", cases[k][0])),
            cases[k][1], cases[k][2]);
    assert_refused(*arena, constant_rate(*arena, "a", "'type': 'tune', 'vary': {'/seed': [1, 9]}"),
                   "/study/metric", "missing");
    Run *r = try_run(
        *arena,
        constant_rate(*arena, "a", "'type': 'tune', 'vary': {'/seed': [1, 9]}, 'metric': '/design/gain'"),
        NULL);
    assert_text_has(json_object_get(r->error, "message"), "no number at /design/gain");
}

/* Helpers who are never late. */
typedef struct Eager {
    json_t *offers;
    size_t count, claimed;
} Eager;

static bool claim_offer(void *context, const json_t *definition, Outcome *outcome, size_t *helpers)
{
    Eager *eager = context;
    *helpers = eager->count;
    for (size_t k = 0; k < json_array_size(eager->offers); k++) {
        if (json_equal(json_array_get(eager->offers, k), definition)) {
            engine_run(definition, NULL, NULL, outcome);
            eager->claimed++;
            return true;
        }
    }
    return false;
}

static void keep_offers(void *context, const json_t *definitions)
{
    Eager *eager = context;
    assert_true(json_array_size(definitions) <= eager->count);
    json_array_extend(eager->offers, (json_t *)definitions);
}

static void helpers_save_a_tuning_runs_and_change_nothing(void **arena)
{
    json_t *tuning = json_text(
        *arena,
        "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 30, 'step': 1}, 'setpoints': {'h2': 10}, "
        "'controller': {'type': 'pid', 'loops': [{'output': 'h2', 'input': 'F', 'kp': 0.3, 'ti': 10}]}, "
        "'study': {'type': 'tune', 'vary': {'/controller/loops/0/kp': [0.1, 20], '/controller/loops/0/ti': "
        "[0.5, 50]}, 'metric': {'h2.iae': 1, 'F.total_variation': 0.1}, 'budget': 90}}");
    const Run *alone = run(*arena, tuning);
    for (size_t count = 1; count <= 7; count += 6) {
        Eager eager = {.offers = arena_keep(*arena, json_array()), .count = count};
        RunHelpers helpers = {.context = &eager, .claim = claim_offer, .offer = keep_offers};
        Outcome outcome;
        assert_int_equal(engine_merge(tuning, NULL, NULL, &(SweepHost){.helpers = &helpers}, NULL, &outcome),
                         STATUS_OK);
        assert_true(json_equal(outcome.result, alone->result));
        assert_true(eager.claimed >= (count == 1 ? 90 / 4 : 90 / 2));
        outcome_release(&outcome);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(helpers_save_a_tuning_runs_and_change_nothing),
        ARENA_TEST(a_sweep_makes_every_combination_with_the_last_pointer_fastest),
        ARENA_TEST(defaults_follow_what_is_varied),
        ARENA_TEST(whole_controllers_are_compared_on_one_scenario),
        ARENA_TEST(a_set_point_is_kept_if_all_runs_share_it),
        ARENA_TEST(pointers_reach_into_named_models_lone_items_and_missing_members),
        ARENA_TEST(a_saved_plant_among_the_values_is_inlined),
        ARENA_TEST(a_failed_run_is_reported_among_the_others),
        ARENA_TEST(a_sweep_holds_other_studies),
        ARENA_TEST(every_combination_is_checked_at_submission),
        ARENA_TEST(tuning_finds_the_bottom_of_rosenbrocks_valley),
        ARENA_TEST(a_gain_is_tuned_against_weighted_metrics),
        ARENA_TEST(a_global_search_leaves_a_local_minimum_and_steps_round_failures),
        ARENA_TEST(counts_are_tuned_in_whole_numbers_within_the_budget),
        ARENA_TEST(a_tuning_can_be_robust),
        ARENA_TEST(a_tuning_that_cannot_work_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
