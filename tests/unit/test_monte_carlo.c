/* The Monte Carlo study: its statistics, its lanes against lone runs, its shards, and its failures. */
#include "engine/loop/draw.h"
#include "engine/study/experiment.h"
#include "tests/unit/support/run.h"

#include <string.h>

static json_t *one_state(Arena *arena, const char *state, const char *rest)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'a': 1}, 'states': {'x': {%s}}}}, 'time': "
                     "{'duration': 2, 'step': 1}, %s}",
                     state, rest);
}

static json_t *under_control(Arena *arena)
{
    return json_text(
        arena,
        "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 20, 'step': 0.5}, 'setpoints': {'h2': 10},"
        "'sensors': {'h2': {'noise': 0.05}}, 'uncertainty': {'k2': {'uniform': [2.7, 3.3]}, 'h1': {'normal': "
        "[16, 1]}},"
        "'changes': {'k2': {'steps': [[15, 3.1]]}}, 'controller': {'type': 'lqr'}, 'study': {'type': "
        "'monte_carlo', 'runs': 12}}");
}

/* Makes every run by itself, as a simulation, and compares the study's means and extremes with theirs. */
static Run *assert_as_lone_runs(Arena *arena, const json_t *definition, size_t runs, const char *name,
                                double tolerance)
{
    json_t *study = patched(arena, definition, "{'study': {'type': 'monte_carlo', 'runs': %zu}}", runs);
    Run *all = run(arena, study);
    const Scenario *scenario = &experiment_read(arena, study, NULL)->scenario;
    const Sampler *sampler = sampler_new(arena, scenario, SAMPLING_RANDOM, runs);
    Draw draw = draw_new(arena, scenario);
    json_t *lone = patched(arena, definition, "{'study': null}"), *results = arena_keep(arena, json_array());
    double *means = NEW(arena, double, all->row_count), highest = -INFINITY;
    for (size_t i = 0; i < runs; i++) {
        sampler_draw(sampler, i, &draw);
        json_object_set_new(lone, "study", json_pack("{s:o}", "draw", draw_json(&draw)));
        Run *one = run(arena, lone);
        const double *values = series(one, name);
        for (size_t k = 0; k < all->row_count; k++)
            means[k] += values[k] / (double)runs;
        highest = fmax(highest, final_value(one, name));
        json_array_append(results, one->result);
    }
    assert_all_near(all->row_count, series(all, arena_format(arena, "%s.mean", name)), means, tolerance);
    assert_near(final_value(all, arena_format(arena, "%s.max", name)), highest, tolerance);

    const char *sections[] = {"metrics", "violations"}, *variable = NULL, *key = NULL;
    json_t *scores = NULL, *distribution = NULL;
    for (size_t s = 0; s < COUNT_OF(sections); s++) {
        json_object_foreach (json_object_get(all->result, sections[s]), variable, scores) {
            json_object_foreach (scores, key, distribution) {
                const char *pointer = arena_format(arena, "/%s/%s/%s", sections[s], variable, key);
                double sum = 0;
                for (size_t i = 0; i < runs; i++)
                    sum += json_number_value(json_at(json_array_get(results, i), pointer));
                if (json_at(json_array_get(results, 0), pointer))
                    assert_near(json_number_value(json_object_get(distribution, "mean")), sum / (double)runs,
                                100 * tolerance);
            }
        }
    }
    return all;
}

static void lanes_give_what_lone_runs_give_in_any_scenario(void **arena)
{
    const char *scenarios[] = {
        "'limits': {'volume': {'min': 33, 'max': 35}, 'F': {'max': 11}}",
        "'inputs': {'F': {'steps': [[1.3, 25], [4, 0]]}}, 'actuators': {'F': {'delay': 0.7}}, 'plant': "
        "{'model': {'states': {'h1': {'max': 19}}}}",
        "'inputs': {'F': '12 + 3*sin(t)'}, 'changes': {'A2': {'ramps': [[2, 2], [6, 3]]}}, 'disturbances': "
        "{'h2': {'steps': [[2.5, -9]]}}",
        "'inputs': {'F': {'prbs': {'amplitude': 2, 'hold': 1.5}}}, 'actuators': {'F': {'rate_limit': 1, "
        "'quantum': 0.3}}",
        "'changes': {'k2': {'steps': [[3.3, 2]]}}, 'setpoints': {'h1': 'initial'}, 'disturbances': {'h1': "
        "'cos(t)'}",
        "'plant': {'model': {'states': {'h1': {'rate': 'F - k2*sqrt(h1) + if(abs(t - 4.2) < 0.05, 30, "
        "0)'}}}}",
    };
    json_t *base = patched(
        *arena,
        resolve(*arena,
                json_text(*arena, "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 8, 'step': 1}}")),
        "{'plant': {'model': {'diagram': null, 'outputs': {'volume': 'A1*h1 + A2*h2 + 0.01*k2*F*t'}, "
        "'states': {'h2': {'initial': '3*k2'}}}},"
        "'uncertainty': {'k2': {'uniform': [2.7, 3.3]}, 'h1': {'normal': [16, 0.5]}}}");
    for (size_t k = 0; k < COUNT_OF(scenarios); k++) {
        json_t *definition = patched(*arena, base, "{%s}", scenarios[k]);
        Run *r = assert_as_lone_runs(*arena, definition, k == 0 ? 37 : 5, "volume", 2e-6);
        assert_true(k != 1 || (warning(r, "overflow") && warning(r, "input_clipped")));
        r = assert_as_lone_runs(*arena, patched(*arena, definition, "{'time': {'substeps': 3}}"), 5, "volume",
                                1e-11);
        if (k == 1)
            assert_text_has(json_object_get(warning(r, "overflow"), "message"), "in 5 of 5 runs");
    }
}

/* In lanes, the stiff ones would take hours. */
static void runs_that_lanes_cannot_follow_are_made_alone(void **arena)
{
    assert_as_lone_runs(*arena,
                        one_state(*arena, "'initial': 0, 'rate': 'if(a > 1.2, 1e12, 1)*(a - x)'",
                                  "'uncertainty': {'a': {'uniform': [0.5, 1.5]}}"),
                        8, "x", 1e-7);
    assert_as_lone_runs(
        *arena,
        json_text(
            *arena,
            "{'plant': {'model': {'parameters': {'v': 1}, 'grid': {'cells': 5, 'length': 1},"
            "'fields': {'c': {'initial': 0, 'inlet': 1, 'rate': '-v*dz(c)'}}, 'outputs': {'y': 'at(c, 1)'}}},"
            "'time': {'duration': 1, 'step': 0.5}, 'uncertainty': {'v': {'uniform': [0.5, 1.5]}}}"),
        5, "y", 1e-14);
}

static void a_controller_is_designed_once_and_restarted_for_each_run(void **arena)
{
    Run *r = assert_as_lone_runs(*arena, under_control(*arena), 6, "F", 1e-13);
    Run *nominal = run(*arena, patched(*arena, under_control(*arena), "{'study': null}"));
    assert_true(json_equal(json_at(r->result, "/design/gain"), json_at(nominal->result, "/design/gain")));
    assert_near(final_value(r, "h2.setpoint"), 10, 0);
    assert_near(result_number(r, "/metrics/h2/overshoot/count"), 6, 0);
}

static void noise_alone_makes_runs_differ(void **arena)
{
    json_t *noisy = patched(*arena, under_control(*arena), "{'uncertainty': null}");
    Run *r = run(*arena, noisy);
    assert_true(final_value(r, "F.std") > 0.01 && !warning(r, "nothing_random"));
    assert_true(final_value(run(*arena, patched(*arena, noisy, "{'seed': 2}")), "F.std") !=
                final_value(r, "F.std"));
    r = run(*arena, patched(*arena, noisy, "{'sensors': null}"));
    assert_true(final_value(r, "F.std") == 0 && warning(r, "nothing_random"));
}

static void the_worst_run_replays_exactly(void **arena)
{
    const char *cases[][2] = {{"'seed': 5", "h2.iae"},
                              {"'limits': {'h1': {'max': 20}}", "h1.max_excess"},
                              {"'limits': {'h1': {'min': 2}}", "h1.min"},
                              {"'study': {'worst': 'F.total_variation'}", "F.total_variation"},
                              {"'controller': null, 'setpoints': null", "h1.final"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Run *r = run(*arena, patched(*arena, under_control(*arena), "{%s}", cases[k][0]));
        const Run *replay = run(*arena, json_at(r->result, "/worst/definition"));
        assert_true(json_equal(json_at(r->result, "/worst/metrics"), json_at(replay->result, "/metrics")));
        assert_near(value_at(replay, "k2", 0), result_number(r, "/worst/values/k2"), 0);
        if (k < 4)
            assert_string_equal(json_string_value(json_at(r->result, "/worst/metric")), cases[k][1]);
        if (k == 0)
            assert_near(result_number(replay, "/metrics/h2/iae"), result_number(r, "/metrics/h2/iae/max"), 0);
    }
}

static void draws_follow_their_distributions(void **arena)
{
    Run *r = run(*arena, one_state(*arena, "'initial': 0, 'rate': 'a'",
                                   "'uncertainty': {'a': {'normal': [1, 2]}, 'x': {'normal': [5, 3]}}, "
                                   "'study': {'type': 'monte_carlo', 'runs': 10000}"));
    assert_all_near(2, VALUES(final_value(r, "x.mean"), final_value(r, "x.std")), VALUES(7, 5), 0.15);
    assert_all_near(2, VALUES(final_value(r, "x.p05"), final_value(r, "x.p95")),
                    VALUES(7 - 5 * 1.645, 7 + 5 * 1.645), 0.3);
    assert_true(json_is_false(json_at(r->result, "/exact_quantiles")));
}

static void violations_have_wilsons_interval(void **arena)
{
    Run *r =
        run(*arena, one_state(*arena, "'initial': 0, 'rate': 'a'",
                              "'uncertainty': {'a': {'uniform': [0, 1]}}, 'limits': {'x': {'max': 1.6}},"
                              "'study': {'type': 'monte_carlo', 'runs': 100, 'sampling': 'stratified'}"));
    assert_all_near(3,
                    VALUES(result_number(r, "/violations/x/share"), result_number(r, "/violations/x/low"),
                           result_number(r, "/violations/x/high")),
                    VALUES(0.2, 0.1334, 0.2888), 1e-4);
    assert_all_near(
        3, VALUES(final_value(r, "x.p05"), final_value(r, "x.min"), result_number(r, "/worst/value")),
        VALUES(0.1, 0.01, 0.39), 1e-12);
    assert_near(result_number(r, "/metrics/x/final/quantiles/5"), 0.5, 1e-12);
    assert_text_has(json_object_get(warning(r, "limit_violated"), "message"), "20 of 100");
}

static void failed_runs_are_counted_and_can_be_replayed(void **arena)
{
    json_t *definition =
        one_state(*arena, "'initial': 0, 'rate': 'log(a)'",
                  "'uncertainty': {'a': {'uniform': [-1, 3]}}, 'limits': {'x': {'max': 100}},"
                  "'study': {'type': 'monte_carlo', 'runs': 100, 'sampling': 'stratified'}");
    for (int fixed = 0; fixed <= 1; fixed++) {
        Run *r = run(*arena, patched(*arena, definition, "{'time': {'substeps': %s}}", fixed ? "2" : "null"));
        assert_all_near(4,
                        VALUES(result_number(r, "/failures/count"), result_number(r, "/finished"),
                               result_number(r, "/metrics/x/final/count"),
                               result_number(r, "/violations/x/count")),
                        VALUES(25, 75, 75, 25), 0);
        assert_near(final_value(r, "x.p50"), 2 * log(1.5), 1e-12);
        assert_true(result_number(r, "/failures/runs/19/values/a") < 0);
        assert_text_has(json_object_get(warning(r, "runs_failed"), "message"), "25 of 100");
        const Run *replay = try_run(*arena, json_at(r->result, "/failures/definition"), NULL);
        assert_true(json_equal(replay->error, json_at(r->result, "/failures/runs/0/error")));
    }
    Run *r =
        try_run(*arena, patched(*arena, definition, "{'uncertainty': {'a': {'uniform': [-2, -1]}}}"), NULL);
    assert_int_equal(r->status, STATUS_NOT_FINITE);
    assert_text_has(json_object_get(r->error, "message"), "all 100 runs failed");
}

static void a_drawn_state_stays_within_its_bounds(void **arena)
{
    Run *r = run(*arena, one_state(*arena, "'initial': 0, 'min': 0, 'rate': '-x'",
                                   "'uncertainty': {'x': {'normal': [0, 1]}}, 'study': {'type': "
                                   "'monte_carlo', 'runs': 10, 'sampling': 'stratified'}"));
    assert_near(value_at(r, "x.min", 0), 0, 0);
    assert_text_has(json_object_get(warning(r, "draw_clipped"), "message"), "in 5 of 10 runs");
}

static bool read_part(void *context, size_t shard, Buffer *part)
{
    const Buffer *parts = context;
    buffer_append(part, parts[shard].data, parts[shard].size);
    return true;
}

static void shards_in_any_order_give_the_same_bits(void **arena)
{
    json_t *definition =
        patched(*arena, example(*arena, "two-tanks-monte-carlo"),
                "{'time': {'duration': 30, 'step': 30, 'substeps': 1200}, 'study': {'runs': 4200}}");
    Checked checked;
    assert_int_equal(engine_check(definition, NULL, &checked), STATUS_OK);
    assert_true(checked.shards > 1);
    Buffer *parts = NEW(*arena, Buffer, checked.shards);
    Outcome outcome;
    for (size_t shard = checked.shards; shard-- > 0;) {
        assert_int_equal(engine_run_shard(checked.resolved, NULL, shard, NULL, NULL, &parts[shard], &outcome),
                         STATUS_OK);
        outcome_release(&outcome);
    }
    assert_int_equal(
        engine_merge(checked.resolved, NULL, &(PartSource){parts, read_part}, NULL, NULL, &outcome),
        STATUS_OK);
    assert_true(json_equal(outcome.result, run(*arena, definition)->result));
    outcome_release(&outcome);

    parts[1].size /= 2;
    assert_int_equal(
        engine_merge(checked.resolved, NULL, &(PartSource){parts, read_part}, NULL, NULL, &outcome),
        STATUS_INVALID);
    assert_text_has(json_object_get(outcome.error, "message"), "damaged");
    outcome_release(&outcome);
    for (size_t shard = 0; shard < checked.shards; shard++)
        buffer_free(&parts[shard]);
    checked_release(&checked);
}

static bool stop(void *context, double share)
{
    *(double *)context = share;
    return false;
}

static void a_long_study_reports_progress_and_can_be_stopped(void **arena)
{
    double share = -1;
    Outcome outcome;
    json_t *definition =
        patched(*arena, example(*arena, "two-tanks-monte-carlo"), "{'study': {'runs': 10000000}}");
    assert_int_equal(engine_run(definition, NULL, &(RunSink){&share, .progress = stop}, &outcome),
                     STATUS_CANCELLED);
    assert_true(share >= 0 && share < 0.5);
    outcome_release(&outcome);
}

static void mistakes_are_refused(void **arena)
{
    const char *cases[][3] = {{"'study': {'runs': 0}", "/study/runs", "at least 1"},
                              {"'study': {'sampling': 'stratifed'}", "/study/sampling", "'stratified'"},
                              {"'study': {'worst': 'h1.iae'}", "/study/worst", "set point"},
                              {"'study': {'worst': 'h1.finel'}", "/study/worst", "'h1.final'"},
                              {"'time': {'duration': 1e6}", "/study/variables", "fewer variables"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*arena, patched(*arena, under_control(*arena), "{%s}", cases[k][0]), cases[k][1],
                       cases[k][2]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(lanes_give_what_lone_runs_give_in_any_scenario),
        ARENA_TEST(runs_that_lanes_cannot_follow_are_made_alone),
        ARENA_TEST(a_controller_is_designed_once_and_restarted_for_each_run),
        ARENA_TEST(noise_alone_makes_runs_differ),
        ARENA_TEST(the_worst_run_replays_exactly),
        ARENA_TEST(draws_follow_their_distributions),
        ARENA_TEST(violations_have_wilsons_interval),
        ARENA_TEST(failed_runs_are_counted_and_can_be_replayed),
        ARENA_TEST(a_drawn_state_stays_within_its_bounds),
        ARENA_TEST(shards_in_any_order_give_the_same_bits),
        ARENA_TEST(a_long_study_reports_progress_and_can_be_stopped),
        ARENA_TEST(mistakes_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
