/* Signals, instruments and scoring, on plants whose response is known in closed form. */
#include "tests/unit/support/run.h"

#include <math.h>

/* x integrates the input, and `clock` is the time. */
static Run *run_with(Arena *arena, double duration, double step, const char *scenario)
{
    return RUN(
        arena,
        "{'plant': {'model': {'parameters': {'p': 2}, 'inputs': {'u': {'initial': 1, 'min': -5, 'max': 5}},"
        "'states': {'x': 'u', 'clock': '1'}, 'outputs': {'twice': 'p*u'}}}, 'time': {'duration': %.17g, "
        "'step': %.17g}, %s}",
        duration, step, scenario);
}

static void samples_fall_on_the_decimals_that_were_typed(void **arena)
{
    Run *r = run_with(*arena, 0.7, 0.1, "'inputs': {'u': {'steps': [[0.30000000000001, 2], [0.7, 3]]}}");
    assert_all_near(8, series(r, "t"), VALUES(0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7), 0);
    assert_all_near(8, series(r, "u"), VALUES(1, 1, 1, 2, 2, 2, 2, 3), 0);
    assert_near(final_value(run_with(*arena, 1, 1.0 / 3, "'seed': 1"), "t"), 1, 0);
}

static void signals_act_between_samples(void **arena)
{
    assert_near(final_value(run_with(*arena, 4, 2, "'inputs': {'u': 'p*sin(t)'}"), "x"), 2 * (1 - cos(4)),
                1e-8);
    assert_near(
        final_value(run_with(*arena, 4, 2, "'inputs': {'u': {'ramps': [[0.5, 0], [1.5, 4], [1.5, 2]]}}"),
                    "x"),
        0.5 + 2 + 5, 1e-12);
    Run *clipped = run_with(*arena, 10, 5, "'inputs': {'u': 't'}");
    assert_near(final_value(clipped, "x"), 12.5 + 25, 1e-7);
    assert_true(final_value(clipped, "u") == 5 && final_value(clipped, "u.command") == 10);
    assert_non_null(warning(clipped, "input_clipped"));
}

static void outputs_are_measured_before_the_command_and_recorded_after(void **arena)
{
    Run *r = run_with(*arena, 3, 1,
                      "'inputs': {'u': {'steps': [[1, 3]]}}, 'changes': {'p': {'steps': [[2, 10]]}}, "
                      "'setpoints': {'twice': {'steps': [[3, 0]]}, 'x': 'initial'}");
    assert_all_near(4, series(r, "twice"), VALUES(2, 6, 30, 30), 0);
    assert_all_near(4, series(r, "twice.measured"), VALUES(2, 2, 30, 30), 0);
    assert_all_near(4, series(r, "twice.setpoint"), VALUES(2, 2, 2, 0), 0);
    assert_all_near(4, series(r, "x.setpoint"), VALUES(0, 0, 0, 0), 0);
}

static void an_actuator_clips_limits_rounds_and_delays_in_that_order(void **arena)
{
    Run *r = run_with(
        *arena, 3.5, 0.5,
        "'inputs': {'u': 9}, 'actuators': {'u': {'max': 2.6, 'rate_limit': 0.8, 'quantum': 1, 'delay': 1}}");
    assert_all_near(8, series(r, "u"), VALUES(1, 1, 1, 2, 2, 3, 3, 3), 0);
    assert_near(final_value(r, "x"), 6.5, 1e-12);
    assert_near(result_number(r, "/metrics/u/total_variation"), 2, 0);
    assert_near(result_number(r, "/metrics/u/saturated_time"), 1, 0);
}

static void delays_need_not_be_whole_samples(void **arena)
{
    Run *signal =
        run_with(*arena, 5, 1, "'inputs': {'u': {'steps': [[0.4, 3]]}}, 'actuators': {'u': {'delay': 1.3}}");
    assert_all_near(4, series(signal, "x"), VALUES(0, 1, 2.6, 5.6), 1e-12);
    Run *held =
        run_with(*arena, 5, 1, "'inputs': {'u': 3}, 'actuators': {'u': {'delay': 1.3, 'rate_limit': 1}}");
    assert_all_near(4, series(held, "x"), VALUES(0, 1, 2.7, 5.4), 1e-12);
    Run *sensed = run_with(*arena, 0.5, 0.1,
                           "'inputs': {'u': 't'}, 'sensors': {'clock': {'delay': 0.23}, 'x': {'delay': "
                           "0.06}, 'twice': {'delay': 0.2}}");
    assert_all_near(6, series(sensed, "clock.measured"), VALUES(0, 0, 0, 0.07, 0.17, 0.27), 1e-12);
    assert_near(final_value(sensed, "x.measured"), 0.44 * 0.44 / 2, 1e-12);
    assert_all_near(6, series(sensed, "twice.measured"), VALUES(2, 2, 2, 0.2, 0.4, 0.6), 1e-12);
    assert_near(
        final_value(run_with(*arena, 5, 1, "'inputs': {'u': 3}, 'actuators': {'u': {'delay': 1e300}}"), "x"),
        5, 1e-12);
}

static void a_sensor_delays_scales_shifts_and_rounds_in_that_order(void **arena)
{
    Run *r = run_with(*arena, 4, 1,
                      "'sensors': {'clock': {'delay': 1, 'gain': 1.4, 'bias': 0.3, 'quantum': 0.5}}");
    assert_all_near(5, series(r, "clock.measured"), VALUES(0.5, 0.5, 1.5, 3, 4.5), 1e-12);
}

static void noise_is_normal_white_and_fixed_by_the_seed(void **arena)
{
    const char *noisy = "'seed': 7, 'sensors': {'twice': {'noise': 0.5}}";
    Run *r = run_with(*arena, 20000, 1, noisy);
    const double *readings = series(r, "twice.measured");
    double moments[4] = {0};
    for (size_t k = 1; k < r->row_count; k++) {
        double z = (readings[k] - 2) / 0.5;
        const double terms[] = {z, z * z, z * z * z * z, z * (readings[k - 1] - 2) / 0.5};
        for (size_t i = 0; i < 4; i++)
            moments[i] += terms[i] / 20000;
    }
    /* Four standard errors. */
    assert_all_near(3, VALUES(moments[0], moments[1], moments[3]), VALUES(0, 1, 0), 0.04);
    assert_near(moments[2], 3, 0.28);
    assert_same_series(run_with(*arena, 50, 1, noisy), run_with(*arena, 50, 1, noisy));
    assert_all_near(
        50,
        series(run_with(*arena, 50, 1, "'seed': 7, 'sensors': {'x': {'noise': 1}, 'twice': {'noise': 0.5}}"),
               "twice.measured"),
        readings, 0);
    assert_true(value_at(run_with(*arena, 50, 1, "'seed': 8, 'sensors': {'twice': {'noise': 0.5}}"),
                         "twice.measured", 0) != readings[0]);
}

static void a_binary_sequence_has_two_levels_and_holds_each(void **arena)
{
    Run *r = run_with(*arena, 600, 0.1,
                      "'inputs': {'u': {'prbs': {'amplitude': 0.5, 'hold': 0.3, 'start': 0.2}}}");
    const double *u = series(r, "u");
    size_t switches = 0;
    assert_true(u[1] == 1);
    for (size_t k = 2; k < r->row_count; k++) {
        assert_true(fabs(u[k] - 1) == 0.5 && (u[k] == u[k - 1] || k % 3 == 2));
        switches += u[k] != u[k - 1];
    }
    assert_in_range(switches, 910, 1090);
    assert_near(
        final_value(run_with(*arena, 600, 50,
                             "'inputs': {'u': {'prbs': {'amplitude': 0.5, 'hold': 0.3, 'start': 0.2}}}"),
                    "x"),
        final_value(r, "x"), 1e-9);
}

static void error_integrals_follow_the_trapezoid_rule(void **arena)
{
    Run *r = run_with(*arena, 2, 1,
                      "'setpoints': {'clock': 0}, 'limits': {'clock': {'max': 0.5}, 'u': {'min': 0}}");
    const char *names[] = {"iae", "ise", "itae", "itse", "iste", "max_error"};
    const double expected[] = {2, 3, 3, 5, 9, 2};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        assert_near(result_number(r, arena_format(*arena, "/metrics/clock/%s", names[i])), expected[i],
                    1e-12);
    assert_all_near(4,
                    VALUES(result_number(r, "/violations/clock/samples"),
                           result_number(r, "/violations/clock/first_time"),
                           result_number(r, "/violations/clock/max_excess"),
                           result_number(r, "/violations/u/samples")),
                    VALUES(2, 1, 1.5, 0), 1e-12);
    assert_non_null(warning(r, "limit_violated"));
}

static void step_measures_hold_downwards_and_away_from_zero(void **arena)
{
    const char *steps = "{'steps': [[1, 8], [41, 2], [81, 3]]}";
    Run *r = RUN(
        *arena,
        "{'plant': {'model': {'inputs': {'u': 5}, 'states': {'lag': {'initial': 5, 'rate': '(u - lag)/2'},"
        "'x': {'initial': 5, 'rate': 'v'}, 'v': 'u - x - v'}}}, 'time': {'duration': 82, 'step': 0.01},"
        "'inputs': {'u': %s}, 'setpoints': {'lag': %s, 'x': %s}}",
        steps, steps, steps);
    for (int i = 0; i < 2; i++) {
        assert_near(result_number(r, arena_format(*arena, "/metrics/lag/steps/%d/rise_time", i)), 2 * log(9),
                    1e-4);
        assert_near(result_number(r, arena_format(*arena, "/metrics/lag/steps/%d/settling_time", i)),
                    2 * log(50), 1e-4);
        assert_near(result_number(r, arena_format(*arena, "/metrics/lag/steps/%d/overshoot", i)), 0, 0);
        assert_near(result_number(r, arena_format(*arena, "/metrics/x/steps/%d/overshoot", i)),
                    100 * exp(-M_PI / sqrt(3)), 1e-3);
    }
    assert_true(json_is_null(json_at(r->result, "/metrics/lag/steps/2/rise_time")));
    assert_text_has(json_at(r->result, "/metrics/lag/steps/2/reasons/settling_time"), "end of the run");
}

static void a_set_point_out_of_reach_is_told_from_one_not_yet_reached(void **arena)
{
    json_t *hurried = json_text(
        *arena,
        "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 2, 'step': 0.5}, 'setpoints': {'h2': 24},"
        "'controller': {'type': 'pid', 'loops': {'output': 'h2', 'input': 'F', 'kp': 5, 'ti': 5}}}");
    assert_null(warning(run(*arena, hurried), "unreachable_setpoint"));
    Run *beyond = run(*arena, patched(*arena, hurried, "{'setpoints': {'h2': 36}}"));
    assert_text_has(json_object_get(warning(beyond, "unreachable_setpoint"), "message"),
                    "needs F = 24, which is above its max (20)");
    assert_non_null(
        warning(run(*arena, patched(*arena, hurried, "{'changes': {'k3': 4.2}}")), "unreachable_setpoint"));
}

/* At rest x = u*(2 - u), so 0.5 needs u = 0.29 or 1.71. A gain of the wrong sign drives u to its max. */
static void a_set_point_on_the_other_side_of_a_peak_is_not_out_of_reach(void **arena)
{
    Run *r =
        run(*arena,
            json_text(
                *arena,
                "{'plant': {'model': {'inputs': {'u': {'initial': 0.5, 'min': 0, 'max': 1.5}},"
                "'states': {'x': {'initial': 0.75, 'rate': 'u*(2 - u) - x'}}}},"
                "'time': {'duration': 20, 'step': 0.5}, 'setpoints': {'x': 0.5},"
                "'controller': {'type': 'pid', 'loops': {'output': 'x', 'input': 'u', 'kp': -1, 'ti': 1}}}"));
    assert_near(final_value(r, "u"), 1.5, 0);
    assert_null(warning(r, "unreachable_setpoint"));
}

static void values_that_are_not_finite_are_never_silent(void **arena)
{
    json_t *definition = json_text(*arena, "{'plant': {'model': {'states': {'x': '1'}, 'outputs': {'y': "
                                           "'1/x'}}}, 'time': {'duration': 4, 'step': 1}}");
    assert_non_null(warning(run(*arena, definition), "output_not_finite"));
    Run *r = try_run(*arena, patched(*arena, definition, "{'setpoints': {'x': 'log(3 - t)'}}"), NULL);
    assert_text_has(json_object_get(r->error, "message"), "/setpoints/x is not a finite number at t = 3");
    assert_int_equal(r->row_count, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(samples_fall_on_the_decimals_that_were_typed),
        ARENA_TEST(signals_act_between_samples),
        ARENA_TEST(outputs_are_measured_before_the_command_and_recorded_after),
        ARENA_TEST(an_actuator_clips_limits_rounds_and_delays_in_that_order),
        ARENA_TEST(delays_need_not_be_whole_samples),
        ARENA_TEST(a_sensor_delays_scales_shifts_and_rounds_in_that_order),
        ARENA_TEST(noise_is_normal_white_and_fixed_by_the_seed),
        ARENA_TEST(a_binary_sequence_has_two_levels_and_holds_each),
        ARENA_TEST(error_integrals_follow_the_trapezoid_rule),
        ARENA_TEST(step_measures_hold_downwards_and_away_from_zero),
        ARENA_TEST(a_set_point_out_of_reach_is_told_from_one_not_yet_reached),
        ARENA_TEST(a_set_point_on_the_other_side_of_a_peak_is_not_out_of_reach),
        ARENA_TEST(values_that_are_not_finite_are_never_silent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
