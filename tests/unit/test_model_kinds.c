/* Delays, events and discrete time, against closed forms and reference solutions. */
#include "tests/unit/support/run.h"

#include <math.h>

static json_t *plant_over(Arena *arena, const char *model, double duration, double step)
{
    return json_text(arena, "{'plant': {'model': %s}, 'time': {'duration': %g, 'step': %g}}", model, duration,
                     step);
}

static void assert_fails(Arena *arena, const json_t *definition, const char *fragment)
{
    Run *r = try_run(arena, definition, NULL);
    assert_int_not_equal(r->status, STATUS_OK);
    assert_text_has(json_object_get(r->error, "message"), fragment);
}

#define UNIT_DELAY "{'parameters': {'lag': 1}, 'states': {'x': {'initial': 1, 'rate': '-delay(x, lag)'}}}"

/* The method of steps for x' = -x(t - lag). */
static double delayed_decay(double t, double lag)
{
    double sum = 0;
    for (int k = 0; k < 60 && t - (k - 1) * lag > 0; k++)
        sum += pow((k - 1) * lag - t, k) / tgamma(k + 1);
    return sum;
}

static void a_delayed_state_does_not_depend_on_the_samples(void **arena)
{
    for (int step = 1; step <= 5; step += 4) {
        Run *r = run(*arena, plant_over(*arena, UNIT_DELAY, 10, 0.5 * step));
        for (size_t k = 0; k < r->row_count; k++)
            assert_near(series(r, "x")[k], delayed_decay(series(r, "t")[k], 1), 1e-7);
    }
}

static void a_delay_may_be_far_shorter_than_a_step_or_zero(void **arena)
{
    const double lags[] = {0, 1e-9, 1e-3, 0.05};
    for (size_t i = 0; i < COUNT_OF(lags); i++) {
        json_t *definition = patched(*arena, plant_over(*arena, UNIT_DELAY, 4, 2),
                                     "{'plant': {'parameters': {'lag': %g}}}", lags[i]);
        assert_near(final_value(run(*arena, definition), "x"), delayed_decay(4, lags[i]), 1e-8);
        definition = patched(*arena, definition, "{'time': {'substeps': 40}}");
        assert_near(final_value(run(*arena, definition), "x"), delayed_decay(4, lags[i]), 1e-6);
    }
}

/* By the method of steps with SciPy's DOP853 at 1e-12. */
static void mackey_glass_follows_its_reference(void **arena)
{
    Run *r = run(*arena, plant_over(*arena,
                                    "{'parameters': {'lag': 17}, 'states': {'x': {'initial': 1.2, 'rate': "
                                    "'0.2*delay(x, lag)/(1 + delay(x, lag)^10) - 0.1*x'}}}",
                                    300, 1));
    const double times[] = {10, 17, 25, 34, 50, 100, 150, 200, 300},
                 values[] = {0.6524042925, 0.4919720967, 0.8766912958, 1.032327188, 1.060954363,
                             1.013724017,  1.126488575,  1.186718107,  1.1525151};
    for (size_t k = 0; k < COUNT_OF(times); k++)
        assert_near(value_at(r, "x", times[k]), values[k], 1e-7);
}

static void a_delay_keeps_the_waves_pulses_and_steps_of_an_input(void **arena)
{
    json_t *line = plant_over(*arena,
                              "{'inputs': {'u': 0}, 'states': {'x': 'delay(delay(u, 20), 10.3)'}, 'outputs': "
                              "{'y': 'delay(u, 50)'}}",
                              100, 50);
    Run *r = run(*arena, patched(*arena, line, "{'inputs': {'u': 'sin(3*t)'}}"));
    assert_all_near(2, VALUES(final_value(r, "x"), final_value(r, "y")),
                    VALUES((1 - cos(3 * 69.7)) / 3, sin(150)), 1e-7);
    const char *pulses[] = {"{'steps': [[7.2, 100], [7.21, 0]]}",
                            "'exp(-((t - 7.25)/0.01)^2)/(0.01*sqrt(pi))'"};
    for (size_t i = 0; i < COUNT_OF(pulses); i++)
        assert_near(final_value(run(*arena, patched(*arena, line, "{'inputs': {'u': %s}}", pulses[i])), "x"),
                    1, 1e-7);
    r = run(*arena, patched(*arena, line, "{'inputs': {'u': 2}}"));
    assert_all_near(3, series(r, "y"), VALUES(0, 2, 2), 0);
}

static void the_history_of_a_stiff_state_is_accurate_between_its_steps(void **arena)
{
    Run *r =
        run(*arena,
            plant_over(
                *arena,
                "{'states': {'z': {'initial': 1, 'rate': '-1e9*(z - cos(t)) - sin(t)'}, 'x': 'delay(z, 3)'}}",
                10, 10));
    assert_near(final_value(r, "x"), 3 + sin(7), 1e-7);
}

/* x = t, so y = t - lag from t = lag on. */
static void a_delay_may_change_or_be_uncertain(void **arena)
{
    json_t *ramp = plant_over(
        *arena, "{'parameters': {'lag': 2}, 'states': {'x': '1'}, 'outputs': {'y': 'delay(x, lag)'}}", 10, 1);
    Run *r = run(*arena, patched(*arena, ramp, "{'changes': {'lag': {'steps': [[6, 5.5]]}}}"));
    assert_all_near(3, VALUES(value_at(r, "y", 1), value_at(r, "y", 5), value_at(r, "y", 7)),
                    VALUES(0, 3, 1.5), 1e-12);
    r = run(
        *arena,
        patched(*arena, ramp,
                "{'uncertainty': {'lag': {'uniform': [3, 5]}}, 'study': {'type': 'monte_carlo', 'runs': 64, "
                "'sampling': 'stratified'}}"));
    assert_near(final_value(r, "y.mean"), 6, 0.005);
    assert_near(final_value(r, "y.std"), 2 / sqrt(12), 0.01);
    assert_fails(*arena, patched(*arena, ramp, "{'changes': {'lag': {'steps': [[6, -1]]}}}"),
                 "the delay of 'x' is -1 at t = 6");
}

#define PIPE(inlet)                                                                                     \
    "{'inputs': {'u': 0}, 'grid': {'cells': 10, 'length': 1}, 'fields': {'c': {'initial': 0, 'inlet': " \
    "'" inlet "', 'rate': '-dz(c)'}}, 'outputs': {'y': 'at(c, 1)'}}"

static void a_delay_acts_at_the_inlet_of_a_field_as_on_an_actuator(void **arena)
{
    Run *inside = run(
        *arena, patched(*arena, plant_over(*arena, PIPE("delay(u, 0.7)"), 2, 0.5), "{'inputs': {'u': 1}}"));
    Run *outside = run(*arena, patched(*arena, plant_over(*arena, PIPE("u"), 2, 0.5),
                                       "{'inputs': {'u': 1}, 'actuators': {'u': {'delay': 0.7}}}"));
    assert_true(final_value(outside, "y") > 0.5);
    assert_all_near(5, series(inside, "y"), series(outside, "y"), 1e-8);
}

static json_t *ball(Arena *arena, double restitution, double duration)
{
    return plant_over(
        arena,
        arena_format(
            arena,
            "{'states': {'height': {'initial': 1, 'rate': 'speed'}, 'speed': '-9.81', 'bounces': '0'},"
            "'events': {'bounce': {'when': 'height < 0', 'set': {'speed': '-%g*speed', 'bounces': 'bounces + "
            "1'}}}}",
            restitution),
        duration, 0.25);
}

static void a_ball_bounces_several_times_within_a_sample(void **arena)
{
    Run *r = run(*arena, ball(*arena, 0.8, 3.75));
    assert_all_near(3, VALUES(final_value(r, "height"), final_value(r, "speed"), final_value(r, "bounces")),
                    VALUES(0.001246698121, -0.3468570748, 11), 1e-9);
    assert_near(result_number(r, "/events/bounce/count"), 11, 0);
    for (int n = 0; n < 11; n++)
        assert_near(result_number(r, arena_format(*arena, "/events/bounce/times/%d", n)),
                    sqrt(2 / 9.81) * (9 - 8 * pow(0.8, n)), 1e-12);
}

/* The limit is sqrt(2/9.81) (1 + e)/(1 - e). */
static void bounces_that_pile_up_end_the_run_at_their_limit(void **arena)
{
    assert_fails(*arena, ball(*arena, 0.8, 5), "'bounce' piles up at t = 4.063713");
    assert_fails(*arena, ball(*arena, 0.01, 5), "piles up at t = 0.4606453");
    json_t *resting = patched(
        *arena, ball(*arena, 0.8, 5),
        "{'plant': {'model': {'states': {'speed': '-9.81*flying', 'flying': {'initial': 1, 'rate': 0}},"
        "'events': {'bounce': {'set': {'speed': 'if(speed < -0.0625, -0.8*speed, 0)', 'flying': 'speed < "
        "-0.0625'}}}}}}");
    Run *r = run(*arena, resting);
    assert_near(result_number(r, "/events/bounce/times/20"), 4.022067064, 1e-9);
    assert_all_near(2, VALUES(final_value(r, "height"), final_value(r, "bounces")), VALUES(0, 21), 1e-12);
}

static json_t *thermostat(Arena *arena, double band)
{
    return plant_over(arena,
                      arena_format(arena,
                                   "{'parameters': {'band': %g}, 'inputs': {'target': 20}, 'states': {'T': "
                                   "{'initial': 15, 'rate': '(10 - T)/10 + 2*heating'}, 'heating': '0'},"
                                   "'events': {'off': {'when': 'T > target + band', 'set': {'heating': 0}}, "
                                   "'on': {'when': 'T < target - band', 'set': {'heating': 1}}}}",
                                   band),
                      60, 2);
}

/* Each piece is an exponential. */
static void a_thermostat_switches_at_the_start_at_crossings_and_at_a_jump(void **arena)
{
    json_t *definition =
        patched(*arena, thermostat(*arena, 1), "{'inputs': {'target': {'steps': [[33, 17]]}}}");
    for (int fixed = 0; fixed < 2; fixed++) {
        Run *r = run(*arena, fixed ? patched(*arena, definition, "{'time': {'substeps': 20}}") : definition);
        assert_near(value_at(r, "heating", 0), 1, 0);
        assert_all_near(3, VALUES(value_at(r, "T", 20), value_at(r, "T", 34), final_value(r, "T")),
                        VALUES(19.89110464, 19.78691183, 16.62075708), 1e-6);
        assert_all_near(
            4,
            VALUES(result_number(r, "/events/on/times/0"), result_number(r, "/events/off/times/0"),
                   result_number(r, "/events/off/times/7"), result_number(r, "/events/off/times/12")),
            VALUES(0, 5.108256238, 33, 58.107681850), 1e-6);
        assert_near(result_number(r, "/events/off/count") + result_number(r, "/events/on/count"), 26, 0);
    }
    assert_fails(*arena, thermostat(*arena, 0), "piles up at t = 4.054651");
}

static void events_assign_from_the_values_before_and_may_set_off_others(void **arena)
{
    Run *r = run(*arena, plant_over(*arena,
                                    "{'states': {'x': '1', 'a': {'initial': 1, 'rate': 0}, 'b': {'initial': "
                                    "2, 'rate': 0}}, 'events': {"
                                    "'swap': {'when': 't >= 3', 'set': {'a': 'b', 'b': 'a'}}, 'follow': "
                                    "{'when': 'a > b', 'set': {'x': 0}},"
                                    "'pass': {'when': 'x == 2.5'}, 'tick': {'when': 'sin(500*pi*t) > 0.5'}}}",
                                    5, 1));
    assert_all_near(
        4, VALUES(value_at(r, "a", 2), value_at(r, "a", 3), value_at(r, "b", 3), final_value(r, "x")),
        VALUES(1, 2, 1, 2), 1e-12);
    assert_near(result_number(r, "/events/pass/times/0"), 2.5, 1e-12);
    assert_near(result_number(r, "/events/tick/count"), 1250, 0);
    assert_int_equal(json_array_size(json_object_get(
                         json_object_get(json_object_get(r->result, "events"), "tick"), "times")),
                     1000);
}

/* A sawtooth of period 1, whose delayed integral gains 1/2 per tooth. */
static void the_jumps_of_events_travel_through_a_delay(void **arena)
{
    Run *r = run(*arena, plant_over(*arena,
                                    "{'states': {'x': '1', 'y': 'delay(x, 2.5)'}, 'events': {'empty': "
                                    "{'when': 'x >= 1', 'set': {'x': 0}}}}",
                                    10, 10));
    assert_near(final_value(r, "y"), 3.5 + 0.125, 1e-10);
}

static void the_logistic_map_follows_its_closed_forms(void **arena)
{
    json_t *map = plant_over(
        *arena,
        "{'period': 1, 'parameters': {'r': 2}, 'states': {'x': {'initial': 0.1, 'next': 'r*x*(1 - x)'}}}",
        200, 1);
    Run *calm = run(*arena, map),
        *chaotic = run(*arena, patched(*arena, map, "{'plant': {'parameters': {'r': 4}}}"));
    for (int k = 0; k <= 10; k++) {
        assert_near(value_at(calm, "x", k), (1 - pow(0.8, pow(2, k))) / 2, 1e-12);
        assert_near(value_at(chaotic, "x", k), pow(sin(pow(2, k) * asin(sqrt(0.1))), 2), 1e-12);
    }
    assert_near(value_at(chaotic, "x", 25), 0.9863789718324, 1e-7);
    Run *cycle =
        run(*arena, patched(*arena, map, "{'plant': {'parameters': {'r': 3.2}}, 'time': {'step': 20}}"));
    assert_near(final_value(cycle, "x"), (4.2 - sqrt(4.2 * 0.2)) / 6.4, 1e-12);
    assert_fails(*arena, patched(*arena, map, "{'plant': {'parameters': {'r': 5}}}"),
                 "the next value of 'x' is not a finite number");
}

static void a_discrete_model_has_inputs_delays_events_and_bounds(void **arena)
{
    json_t *counter = plant_over(
        *arena,
        "{'period': 0.1, 'inputs': {'u': 0}, 'states': {'x': 'x + delay(u, 0.3)', 'clock': 't', 'tiny': "
        "{'initial': 1, 'next': '1e-20*tiny'},"
        "'full': {'max': 4, 'next': 'full + u'}}, 'events': {'wrap': {'when': 'x >= 10', 'set': {'x': 0}}}}",
        3, 0.3);
    Run *r = run(*arena, patched(*arena, counter, "{'inputs': {'u': {'steps': [[0.6, 1]]}}}"));
    assert_all_near(5,
                    VALUES(value_at(r, "x", 0.9), value_at(r, "x", 1.2), final_value(r, "x"),
                           final_value(r, "clock"), final_value(r, "full")),
                    VALUES(0, 3, 1, 2.9, 4), 0);
    assert_near(value_at(r, "tiny", 0.3), 1e-60, 1e-74);
    assert_near(result_number(r, "/events/wrap/times/1"), 2.9, 0);
    assert_non_null(warning(r, "overflow"));
    assert_refused(*arena, patched(*arena, counter, "{'time': {'step': 0.25}}"), "/time/step",
                   "multiple of the model's period");
}

static void mistakes_are_refused_at_their_place(void **arena)
{
    static const struct {
        const char *model, *pointer, *fragment;
    } mistakes[] = {
        {"'states': {'x': 'delay(u, -1)'}", "/states/x", "cannot be negative"},
        {"'states': {'x': 'delay(u, p - 2)'}", "/parameters/p", "the delay of 'u' is -1"},
        {"'states': {'x': 'delay(u, x)'}", "/states/x", "only on parameters"},
        {"'states': {'x': 'delay(u, q)'}, 'terms': {'q': '2*x'}", "", "depends on 'x'"},
        {"'states': {'x': 'delay(u)'}", "/states/x", "an expression and a time"},
        {"'states': {'x': 'u(t - 3)'}", "/states/x", "delay(u, 3)"},
        {"'states': {'x': {'initial': 'delay(p, 1)', 'rate': 0}}", "/states/x/initial",
         "a delay cannot be used here"},
        {"'states': {'x': {'next': 'x'}}", "/states/x/next", "needs the model's 'period'"},
        {"'period': 1, 'states': {'x': {'rate': 'x'}}", "/states/x/rate", "'next' in place of 'rate'"},
        {"'period': 1, 'states': {'x': {}}", "/states/x/next", "'next' is missing"},
        {"'states': {'x': '1'}, 'events': {'e': {'when': 'x > 1', 'set': {'u': 0}}}", "/events/e/set/u",
         "'u' is an input"},
        {"'states': {'x': '1'}, 'events': {'e': {'when': 'y > 1'}}", "/events/e/when", "unknown name 'y'"},
        {"'states': {'x': '1'}, 'events': {'e': {'set': {'x': 0}}}", "/events/e/when", "missing"},
        {"'states': {'x': '1'}, 'events': {'e': {'when': 'x - 1'}}", "/events/e/when",
         "must be a comparison"},
    };
    for (size_t i = 0; i < COUNT_OF(mistakes); i++)
        assert_refused(*arena,
                       plant_over(*arena,
                                  arena_format(*arena, "{'parameters': {'p': 1}, 'inputs': {'u': 0}, %s}",
                                               mistakes[i].model),
                                  1, 1),
                       arena_format(*arena, "/plant/model%s", mistakes[i].pointer), mistakes[i].fragment);
}

static void a_table_or_a_parameter_may_still_be_called_delay(void **arena)
{
    Run *r = run(*arena, plant_over(*arena,
                                    "{'parameters': {'delay': 3}, 'states': {'x': 'delay(delay)'}, 'tables': "
                                    "{'delay': {'x': [0, 4], 'y': [0, 8]}}}",
                                    1, 1));
    assert_near(final_value(r, "x"), 6, 1e-12);
}

static void a_condition_may_be_an_equality_or_a_mode(void **arena)
{
    Run *r =
        run(*arena,
            plant_over(
                *arena,
                "{'states': {'x': '1', 'm': '0'}, 'events': {'a': {'when': 'floor(x) == 2', 'set': {'m': 3}},"
                "'b': {'when': 'm == 3 and x > 2.5'}, 'c': {'when': 'm'}}}",
                4, 4));
    assert_all_near(3,
                    VALUES(result_number(r, "/events/a/times/0"), result_number(r, "/events/b/times/0"),
                           result_number(r, "/events/c/times/0")),
                    VALUES(2, 2.5, 2), 1e-9);
    const char *alone[] = {"x == 1.5", "t == 1.5", "2*x^2 == 4.5"};
    for (size_t i = 0; i < COUNT_OF(alone); i++) {
        const char *model =
            arena_format(*arena, "{'states': {'x': '1'}, 'events': {'e': {'when': '%s'}}}", alone[i]);
        r = run(*arena, plant_over(*arena, model, 4, 1));
        assert_all_near(2, VALUES(result_number(r, "/events/e/count"), result_number(r, "/events/e/times/0")),
                        VALUES(1, 1.5), 1e-9);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(a_delayed_state_does_not_depend_on_the_samples),
        ARENA_TEST(a_delay_may_be_far_shorter_than_a_step_or_zero),
        ARENA_TEST(mackey_glass_follows_its_reference),
        ARENA_TEST(a_delay_keeps_the_waves_pulses_and_steps_of_an_input),
        ARENA_TEST(the_history_of_a_stiff_state_is_accurate_between_its_steps),
        ARENA_TEST(a_delay_may_change_or_be_uncertain),
        ARENA_TEST(a_delay_acts_at_the_inlet_of_a_field_as_on_an_actuator),
        ARENA_TEST(a_ball_bounces_several_times_within_a_sample),
        ARENA_TEST(bounces_that_pile_up_end_the_run_at_their_limit),
        ARENA_TEST(a_thermostat_switches_at_the_start_at_crossings_and_at_a_jump),
        ARENA_TEST(events_assign_from_the_values_before_and_may_set_off_others),
        ARENA_TEST(the_jumps_of_events_travel_through_a_delay),
        ARENA_TEST(the_logistic_map_follows_its_closed_forms),
        ARENA_TEST(a_discrete_model_has_inputs_delays_events_and_bounds),
        ARENA_TEST(mistakes_are_refused_at_their_place),
        ARENA_TEST(a_table_or_a_parameter_may_still_be_called_delay),
        ARENA_TEST(a_condition_may_be_an_equality_or_a_mode),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
