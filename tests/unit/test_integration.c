/* Open-loop runs against closed forms and published solutions. */
#include "tests/unit/support/run.h"

#include <math.h>

static Run *try_state(Arena *arena, const char *state, double duration, double step)
{
    return try_run(
        arena,
        json_text(arena, "{'plant': {'model': {'states': {'x': %s}}}, 'time': {'duration': %g, 'step': %g}}",
                  state, duration, step),
        NULL);
}

static Run *run_state(Arena *arena, const char *state, double duration, double step)
{
    Run *result = try_state(arena, state, duration, step);
    assert_int_equal(result->status, STATUS_OK);
    return result;
}

static void a_tank_drains_as_the_closed_form_says_and_stays_empty(void **arena)
{
    const char *forms[] = {"{'initial': 4, 'min': 0, 'rate': '-0.5*sqrt(x)'}",
                           "{'initial': 4, 'rate': '-0.5*x^0.5'}"};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        Run *r = run_state(*arena, forms[i], 12, 0.5);
        const double *t = series(r, "t"), *x = series(r, "x");
        for (size_t k = 0; k < r->row_count; k++)
            assert_near(x[k], pow(fmax(2 - t[k] / 4, 0), 2), 1e-8);
        assert_int_equal(json_array_size(r->warnings), 0);
    }
}

static void two_tanks_fill_from_empty_and_settle(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': 'two_tanks', 'initial': {'h1': 0, 'h2': 0}}, 'time': "
                         "{'duration': 100, 'step': 5}}");
    assert_near(value_at(r, "h1", 5), 14.14065, 1e-5);
    assert_near(value_at(r, "h2", 5), 5.94812, 1e-5);
    assert_near(final_value(r, "h1"), 16, 1e-7);
    assert_near(final_value(r, "h2"), 9, 1e-7);
}

static void a_tank_overflows_with_a_warning_and_drains_again(void **arena)
{
    Run *r = run_state(*arena, "{'initial': 0, 'max': 1, 'rate': 'if(t < 5, 2, 0) - x'}", 8, 1);
    assert_true(value_at(r, "x", 4) == 1);
    assert_near(value_at(r, "x", 8), exp(-3), 1e-8);
    assert_near(json_number_value(json_object_get(warning(r, "overflow"), "time")), log(2), 1e-6);
}

static void a_short_pulse_between_samples_is_not_missed(void **arena)
{
    const char *pulses[] = {"{'steps': [[900.2, 10], [900.3, 0]]}", "'10*(t >= 900.2)*(t < 900.3)'",
                            "'if(abs(t - 900.25) < 0.05, 10, 0)'",
                            "{'ramps': [[900.2, 0], [900.25, 20], [900.3, 0]]}",
                            "'exp(-((t - 900.25)/0.01)^2)/(0.01*sqrt(pi))'"};
    const char *places[] = {"'inputs': {'u'", "'changes': {'p'", "'disturbances': {'x'"};
    for (size_t i = 0; i < COUNT_OF(pulses); i++) {
        for (size_t k = 0; k < COUNT_OF(places); k++) {
            Run *r = RUN(
                *arena,
                "{'plant': {'model': {'parameters': {'p': 0}, 'inputs': {'u': 0}, 'states': {'x': 'u + p'}}},"
                "'time': {'duration': 1000, 'step': 100}, %s: %s}}",
                places[k], pulses[i]);
            assert_near(value_at(r, "x", 900), 0, 1e-12);
            assert_near(final_value(r, "x"), 1, 1e-7);
        }
    }
    assert_near(final_value(run_state(*arena, "'10*(t > 900.2)*(t <= 900.3)'", 1000, 100), "x"), 1, 1e-9);
}

/* The values are from SciPy's Radau method at a tolerance of 1e-12. */
static void robertsons_stiff_kinetics_need_no_settings(void **arena)
{
    json_t *kinetics =
        json_text(*arena, "{'plant': {'model': {'states': {'a': {'initial': 1, 'rate': '-0.04*a + 1e4*b*c'},"
                          "'b': '0.04*a - 1e4*b*c - 3e7*b^2', 'c': '3e7*b^2'}}}}");
    Run *early = run(*arena, patched(*arena, kinetics, "{'time': {'duration': 40, 'step': 0.4}}"));
    assert_near(final_value(early, "a"), 0.7158270687, 1e-8);
    assert_near(final_value(early, "b"), 9.185534764e-6, 1e-12);
    Run *late = run(*arena, patched(*arena, kinetics, "{'time': {'duration': 4e5, 'step': 4e5}}"));
    assert_near(final_value(late, "a"), 4.938274521e-3, 1e-9);
    assert_near(final_value(late, "b"), 1.984994088e-8, 1e-14);
    assert_int_equal(json_array_size(late->warnings), 0);
}

static void a_stiff_state_follows_a_moving_input(void **arena)
{
    Run *r = run_state(*arena, "{'initial': 1, 'rate': '-1e9*(x - cos(t)) - sin(t)'}", 20, 2);
    for (int t = 2; t <= 20; t += 2)
        assert_near(value_at(r, "x", t), cos(t), 1e-7);
}

/* sin > c holds for a share acos(c)/pi of the time. */
static void every_pulse_of_a_train_counts(void **arena)
{
    Run *narrow = run_state(*arena, "'sin(1 - 2*pi*t/100) > 0.999995'", 2000, 100);
    assert_near(final_value(narrow, "x"), 2000 * acos(0.999995) / M_PI, 1e-8);
    Run *many = run_state(*arena, "'cos(2*pi*t) > 0.9'", 3000, 100);
    assert_near(final_value(many, "x"), 3000 * acos(0.9) / M_PI, 1e-7);
}

/* All stages of a step of 90 would fall on zeros of this wave. */
static void a_wave_in_step_with_the_samples_is_seen(void **arena)
{
    assert_near(final_value(run_state(*arena, "'sin(2*pi*t)^2'", 180, 90), "x"), 90, 1e-4);
}

static void an_oscillator_keeps_its_phase_over_many_periods(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': {'states': {'x': {'initial': 1e-8, 'rate': 'v'}, 'v': '-x'}}},"
                         "'time': {'duration': 200, 'step': 50}}");
    assert_near(final_value(r, "x"), 1e-8 * cos(200), 1e-14);
}

static void substeps_ask_for_classical_runge_kutta(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': {'states': {'x': {'initial': 1, 'rate': '-x'}}}},"
                         "'time': {'duration': 2, 'step': 1, 'substeps': 2}}");
    double growth = 1 - 0.5 + 0.25 / 2 - 0.125 / 6 + 0.0625 / 24;
    assert_near(final_value(r, "x"), pow(growth, 4), 1e-15);
}

static void a_blow_up_names_the_state_and_the_time_and_keeps_the_samples(void **arena)
{
    Run *r = try_state(*arena, "{'initial': 1, 'rate': 'x^2'}", 2, 0.25);
    assert_int_equal(r->status, STATUS_NOT_FINITE);
    assert_text_has(json_object_get(r->error, "message"), "blows up at t = 1: 'x'");
    assert_near(value_at(r, "x", 0.75), 4, 1e-7);
    assert_null(r->result);

    r = try_state(*arena, "{'initial': 1, 'rate': 'x'}", 1000, 100);
    assert_text_has(json_object_get(r->error, "message"), "blows up at t = 70");
    r = try_state(*arena, "{'initial': 1, 'rate': '-1/x'}", 1, 1);
    assert_text_has(json_object_get(r->error, "message"), "t = 0.5");
}

static void a_rate_that_is_not_a_number_fails_the_run(void **arena)
{
    Run *r = try_state(*arena, "'log(x - 1)'", 2, 1);
    assert_text_has(json_object_get(r->error, "message"), "the rate of 'x' is not a finite number at t = 0");
    r = try_state(*arena, "{'initial': 1, 'rate': '(1.5 - t)^1.5'}", 2, 1);
    assert_text_has(json_object_get(r->error, "message"), "not a finite number at t = 1.5");
}

static void dry_friction_comes_to_rest_with_a_warning(void **arena)
{
    Run *r = run_state(*arena, "{'initial': 1, 'rate': '-sign(x) + 0.5'}", 4, 1);
    assert_near(value_at(r, "x", 1), 0.5, 1e-9);
    assert_near(final_value(r, "x"), 0, 1e-4);
    assert_non_null(warning(r, "chatter"));
}

static void connected_tanks_level_out_with_an_exact_signed_root(void **arena)
{
    Run *r =
        RUN(*arena, "{'plant': {'model': {'terms': {'q': '0.01*sign(a - b)*sqrt(abs(a - b))'}, 'states': {"
                    "'a': {'initial': 0.5, 'rate': '-q'}, 'b': {'initial': 0.1, 'rate': 'q'}}}},"
                    "'time': {'duration': 100, 'step': 10}}");
    assert_near(value_at(r, "a", 30), 0.3 + pow(sqrt(0.4) - 0.3, 2) / 2, 1e-8);
    assert_near(final_value(r, "a"), 0.3, 1e-7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(a_tank_drains_as_the_closed_form_says_and_stays_empty),
        ARENA_TEST(two_tanks_fill_from_empty_and_settle),
        ARENA_TEST(a_tank_overflows_with_a_warning_and_drains_again),
        ARENA_TEST(a_short_pulse_between_samples_is_not_missed),
        ARENA_TEST(robertsons_stiff_kinetics_need_no_settings),
        ARENA_TEST(a_stiff_state_follows_a_moving_input),
        ARENA_TEST(every_pulse_of_a_train_counts),
        ARENA_TEST(a_wave_in_step_with_the_samples_is_seen),
        ARENA_TEST(an_oscillator_keeps_its_phase_over_many_periods),
        ARENA_TEST(substeps_ask_for_classical_runge_kutta),
        ARENA_TEST(a_blow_up_names_the_state_and_the_time_and_keeps_the_samples),
        ARENA_TEST(a_rate_that_is_not_a_number_fails_the_run),
        ARENA_TEST(dry_friction_comes_to_rest_with_a_warning),
        ARENA_TEST(connected_tanks_level_out_with_an_exact_signed_root),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
