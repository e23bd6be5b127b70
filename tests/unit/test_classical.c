/* The transfer controller, and `analyze` with a controller, against closed forms and published margins. */
#include "engine/math/dense.h"
#include "tests/unit/support/run.h"

#include <math.h>

static json_t *loop(Arena *arena, const char *plant, const char *controller)
{
    return json_text(
        arena,
        "{'plant': {'model': {'transfer': '%s'}}, 'time': {'duration': 40, 'step': 0.01}, 'setpoints': {'y': "
        "1},"
        " 'controller': {'type': 'transfer', 'loops': [{'output': 'y', 'input': 'u', 'transfer': '%s'}]}}",
        plant, controller);
}

static json_t *continuous(Arena *arena, const json_t *definition)
{
    return patched(arena, definition, "{'time': null, 'setpoints': null, 'study': {'type': 'analyze'}}");
}

static const json_t *member(const Run *r, const char *pointer)
{
    const json_t *value = json_at(r->result, pointer);
    assert_non_null(value);
    return value;
}

static void a_lead_compensator_follows_its_continuous_response(void **state)
{
    /* The lead cancels the lag, which leaves 25/(s^2 + 10 s + 25). */
    Run *r = run(*state, patched(*state, loop(*state, "1/(s*(s+1))", "2.5*(s+1)/(0.1*s+1)"),
                                 "{'time': {'duration': 2, 'step': 0.001}}"));
    assert_near(value_at(r, "y", 0.4), 1 - 3 * exp(-2), 1e-3);
    assert_near(value_at(r, "u", 0), 2.5 * 2001 / 201, 1e-10);
    assert_near(result_number(r, "/design/loops/0/phase_margin"), 76.345, 0.1);
}

static void every_form_of_a_pi_controller_is_the_pid_loop(void **state)
{
    json_t *held =
        patched(*state, loop(*state, "1/(4*s+1)", "2 + 0.5/s"), "{'controller': {'discretisation': 'zoh'}}");
    Run *pid = run(*state, patched(*state, held,
                                   "{'controller': {'type': 'pid', 'discretisation': null, 'loops': "
                                   "[{'output': 'y', 'input': 'u', 'kp': 2, 'ti': 4}]}}"));
    json_t *split = patched(*state, held,
                            "{'controller': {'loops': [{'output': 'y', 'input': 'u', 'transfer': 2}, "
                            "{'output': 'y', 'input': 'u', 'transfer': '0.005/(z - 1)'}]}}");
    assert_all_near(pid->row_count, series(run(*state, held), "u"), series(pid, "u"), 1e-10);
    assert_all_near(pid->row_count, series(run(*state, split), "u"), series(pid, "u"), 1e-10);
}

static void an_integrator_does_not_wind_up(void **state)
{
    Run *r = run(*state,
                 patched(*state, loop(*state, "1/(4*s+1)", "8 + 2/s"), "{'actuators': {'u': {'max': 1.1}}}"));
    assert_true(dense_max_norm(r->row_count, series(r, "y")) < 1.001);
    assert_near(final_value(r, "y"), 1, 1e-3);
}

static void mistakes_in_a_transfer_function_are_refused(void **state)
{
    const char *const cases[][2] = {
        {"s + 1", "improper"},  {"exp(-s)", "dead time"},        {"s/z", "both"},
        {"t/s", "only s or z"}, {"1/(s - 200)", "shorter step"}, {"1/(s + 1)^41", "limit"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*state, loop(*state, "1/(s+1)", cases[k][0]), "/controller/loops/0/transfer",
                       cases[k][1]);
    assert_non_null(warning(run(*state, loop(*state, "1/(s+1)^3", "8.5")), "unstable_loop"));
}

/* SIMC's PI controllers; Skogestad 2003 has three digits, and the rest are from root finding with SciPy. */
static void loops_with_dead_time_have_their_exact_margins(void **state)
{
    const struct {
        const char *plant;
        double kp, ti, margins[6];
    } cases[] = {{"exp(-s)/s", 0.5, 8, {2.963402, 1.486928, 46.86429, 0.5145428, 1.589637, 1.703522}},
                 {"(1-2*s)*exp(-s)/((5*s+1)*(3*s+1))",
                  0.72,
                  6.5,
                  {2.819166, 0.326508, 57.89802, 0.1163671, 8.68382, 1.743834}},
                 {"exp(-s)/(4*s+1)", 2, 4, {M_PI, M_PI / 2, 61.35211, 0.5, M_PI - 1, 1.59049}}};
    const char *const names[] = {"gain_margin", "phase_crossover", "phase_margin",
                                 "crossover",   "delay_margin",    "sensitivity_peak"};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        json_t *transfer =
            loop(*state, cases[k].plant, arena_format(*state, "%g*(1 + 1/(%g*s))", cases[k].kp, cases[k].ti));
        json_t *pid = patched(
            *state, transfer,
            "{'controller': {'type': 'pid', 'loops': [{'output': 'y', 'input': 'u', 'kp': %g, 'ti': %g}]}}",
            cases[k].kp, cases[k].ti);
        Run *runs[] = {run(*state, continuous(*state, transfer)), run(*state, continuous(*state, pid)),
                       run(*state, patched(*state, pid, "{'study': {'type': 'analyze'}}"))};
        for (size_t i = 0; i < 6 * COUNT_OF(runs); i++)
            assert_near(result_number(runs[i / 6], arena_format(*state, "/loops/0/%s", names[i % 6])) /
                            cases[k].margins[i % 6],
                        1, i < 12 ? 1e-5 : 0.01);
        for (size_t i = 0; i < COUNT_OF(runs); i++) {
            assert_true(json_is_true(member(runs[i], "/closed_loop/stable")));
            assert_int_equal(json_array_size(runs[i]->warnings), 0);
        }
    }
}

static void the_responses_and_the_root_locus_match_closed_forms(void **state)
{
    Run *r = run(*state, patched(*state, continuous(*state, loop(*state, "1/(s+1)^3", "1")),
                                 "{'study': {'frequencies': {'min': 1, 'max': 100, 'points': 2}}}"));
    /* At s = i, L = -(1 + i)/4. */
    assert_near(result_number(r, "/loops/0/frequency_response/loop/magnitude/0"), sqrt(2) / 4, 1e-12);
    assert_near(result_number(r, "/loops/0/frequency_response/loop/phase/1"), -3 * atan(100) * 180 / M_PI,
                1e-6);
    assert_near(result_number(r, "/loops/0/frequency_response/sensitivity/magnitude/0"), 4 / sqrt(10), 1e-12);
    assert_near(result_number(r, "/loops/0/frequency_response/sensitivity/phase/0"),
                atan(1. / 3) * 180 / M_PI, 1e-9);
    assert_near(result_number(r, "/loops/0/frequency_response/complementary_sensitivity/magnitude/0"),
                sqrt(0.2), 1e-12);
    assert_near(result_number(r, "/closed_loop/poles/0/1"), sqrt(0.75), 1e-12);
    /* Each pole of the locus has (s + 1)^3 = -gain. */
    size_t count = json_array_size(member(r, "/loops/0/root_locus/gains"));
    assert_true(count > 50);
    for (size_t k = 1; k < count; k++) {
        double real = result_number(r, arena_format(*state, "/loops/0/root_locus/poles/%zu/0/0", k));
        double imaginary = result_number(r, arena_format(*state, "/loops/0/root_locus/poles/%zu/0/1", k));
        assert_near(pow(hypot(real + 1, imaginary), 3) /
                        result_number(r, arena_format(*state, "/loops/0/root_locus/gains/%zu", k)),
                    1, 1e-8);
    }
}

static void an_unstable_loop_has_margins_below_one(void **state)
{
    Run *r = run(*state, continuous(*state, loop(*state, "1/(s+1)^3", "16")));
    assert_true(json_is_false(member(r, "/closed_loop/stable")));
    assert_near(result_number(r, "/loops/0/gain_margin"), 0.5, 1e-9);
    assert_true(result_number(r, "/loops/0/phase_margin") < 0);
    r = run(*state, patched(*state, continuous(*state, loop(*state, "1/(s+1)^3", "16")),
                            "{'sensors': {'y': {'gain': 0.25}}}"));
    assert_near(result_number(r, "/loops/0/gain_margin"), 2, 1e-9);
}

static void state_feedback_has_the_margins_that_kalman_proved(void **state)
{
    /* The double integrator with unit weights has L = (sqrt(2) s + 1)/s^2. */
    json_t *definition = json_text(
        *state,
        "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': 'v', 'v': 'u'}}}, 'setpoints': {'y': 0}, "
        "'study': {'type': 'analyze'},"
        " 'controller': {'type': 'lqr', 'integral': false, 'weights': {'y': 1}, 'input_weights': {'u': 1}}}");
    Run *r = run(*state, definition);
    assert_int_equal(json_array_size(member(r, "/closed_loop/poles")), 2);
    assert_near(result_number(r, "/closed_loop/poles/0/0"), -M_SQRT1_2, 1e-4);
    assert_near(result_number(r, "/loops/0/phase_margin"), atan(sqrt(2 + 2 * M_SQRT2)) * 180 / M_PI, 0.01);
    assert_true(json_is_null(member(r, "/loops/0/gain_margin")));
    r = run(*state, patched(*state, definition, "{'time': {'duration': 10, 'step': 0.5}}"));
    assert_near(result_number(r, "/closed_loop/spectral_radius"), result_number(r, "/design/spectral_radius"),
                1e-9);
}

static void a_pole_that_passes_through_infinity_sets_the_gain_margin(void **state)
{
    /* The closed loop's pole is -(2 + k)/(2 - k). */
    Run *r = run(*state, continuous(*state, loop(*state, "(1-s)/(s+1)", "0.5")));
    assert_near(result_number(r, "/loops/0/gain_margin"), 2, 1e-6);
    r = run(*state, continuous(*state, loop(*state, "(2+s)/(s+1)", "0.5")));
    assert_true(json_is_null(member(r, "/loops/0/gain_margin")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(a_lead_compensator_follows_its_continuous_response),
        ARENA_TEST(every_form_of_a_pi_controller_is_the_pid_loop),
        ARENA_TEST(an_integrator_does_not_wind_up),
        ARENA_TEST(mistakes_in_a_transfer_function_are_refused),
        ARENA_TEST(loops_with_dead_time_have_their_exact_margins),
        ARENA_TEST(the_responses_and_the_root_locus_match_closed_forms),
        ARENA_TEST(an_unstable_loop_has_margins_below_one),
        ARENA_TEST(a_pole_that_passes_through_infinity_sets_the_gain_margin),
        ARENA_TEST(state_feedback_has_the_margins_that_kalman_proved),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
