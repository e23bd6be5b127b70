/* The analyze study, against linearisations worked by hand. */
#include "tests/unit/support/run.h"

#include <math.h>

static json_t *two_tanks(Arena *arena)
{
    return json_text(arena, "{'plant': {'model': 'two_tanks'}, 'study': {'type': 'analyze'}}");
}

static void assert_member(const Run *r, const char *key, const char *expected)
{
    assert_true(json_equal(json_object_get(r->result, key), json_text(r->arena, "%s", expected)));
}

static void two_tanks_have_their_known_matrices_and_poles(void **state)
{
    Run *r = run(*state, two_tanks(*state));
    assert_near(result_number(r, "/operating_point/h1"), 16, 1e-10);
    assert_near(result_number(r, "/A/0/0"), -3. / 8, 1e-12);
    assert_near(result_number(r, "/A/1/0"), 3. / 16, 1e-12);
    assert_near(result_number(r, "/B/0/0"), 1, 0);
    assert_near(result_number(r, "/poles/0/0"), -1. / 3, 1e-12);
    assert_near(result_number(r, "/gain/1/0"), 1.5, 1e-12);
    assert_near(result_number(r, "/controllability_rank"), 2, 0);
    assert_member(r, "outputs", "['h1', 'h2']");
    assert_member(r, "zeros", "[]");
    assert_int_equal(r->row_count, 0);
}

static void the_operating_point_and_the_outputs_can_be_chosen(void **state)
{
    Run *r = run(*state,
                 patched(*state, two_tanks(*state), "{'operating_point': {'h2': 2.25}, 'measured': ['h1']}"));
    assert_near(result_number(r, "/operating_point/F"), 6, 1e-10);
    assert_near(result_number(r, "/observability_rank"), 1, 0);
    assert_near(result_number(r, "/unobservable_modes/0/0"), -2. / 3, 1e-10);
}

static void the_four_tanks_have_a_right_half_plane_zero_and_crossed_relative_gains(void **state)
{
    Run *r = RUN(*state,
                 "{'plant': {'model': 'four_tanks'}, 'study': {'type': 'analyze', 'outputs': ['h1', 'h2']}}");
    /* (s + n3)(s + n4) = n3 n4 (1 - gamma_a)(1 - gamma_b)/(gamma_a gamma_b), with n = a^2 g/(S flow). */
    double n3 = 9.27e-5 * 9.27e-5 * 9.81 / (0.06 * 0.6 * 2 / 3600),
           n4 = 8.82e-5 * 8.82e-5 * 9.81 / (0.06 * 0.7 * 1.63 / 3600);
    double root = sqrt((n3 - n4) * (n3 - n4) + 4 * n3 * n4 * 3.5);
    assert_near(result_number(r, "/zeros/0/0"), (root - n3 - n4) / 2, 1e-12);
    assert_near(result_number(r, "/zeros/1/0"), (-root - n3 - n4) / 2, 1e-12);
    assert_near(result_number(r, "/rga/0/0"), -0.4, 1e-10);
    r = RUN(*state,
            "{'plant': {'model': 'four_tanks', 'parameters': {'gamma_a': 0.6}}, 'measured': ['h1', 'h2'],"
            " 'study': {'type': 'analyze'}}");
    assert_true(json_is_null(json_object_get(r->result, "rga")));
    assert_text_has(json_object_get(r->result, "rga_reason"), "independently");
}

static void the_phase_is_unwrapped_from_its_integrator_on(void **state)
{
    /* -5/(s (s + 1)^2), in states of very different sizes. */
    Run *r =
        RUN(*state, "{'plant': {'model': {'inputs': {'u': {'initial': 0}}, 'states': {'a': {'initial': 0, "
                    "'rate': '1e-9*u - a'},"
                    " 'b': {'initial': 0, 'rate': '1e15*a - b'}, 'y': {'initial': 0, 'rate': '-5e-6*b'}}}},"
                    " 'study': {'type': 'analyze', 'outputs': ['y'], 'frequencies': {'min': 0.01, 'max': "
                    "100, 'points': 41}}}");
    assert_near(result_number(r, "/gain/0/0"), -5, 1e-8);
    assert_near(result_number(r, "/integrators/0/0"), 1, 0);
    assert_true(json_is_false(json_object_get(r->result, "stable")));
    assert_near(result_number(r, "/frequency_response/frequency/20"), 1, 1e-12);
    assert_near(result_number(r, "/frequency_response/magnitude/y/u/20"), 2.5, 1e-12);
    assert_near(result_number(r, "/frequency_response/phase/y/u/40"), -270 - 2 * atan(100) * 180 / M_PI,
                1e-9);
}

static void a_point_that_is_missing_or_degenerate_is_explained(void **state)
{
    assert_non_null(
        warning(run(*state, patched(*state, two_tanks(*state), "{'plant': {'initial': {'F': 0}}}")),
                "state_at_bound"));
    Run *r = try_run(
        *state,
        json_text(*state, "{'plant': {'model': {'inputs': {'u': {'initial': 1}},"
                          " 'states': {'h': {'initial': 0, 'rate': 'u'}}}}, 'study': {'type': 'analyze'}}"),
        NULL);
    assert_text_has(json_object_get(r->error, "message"), "/operating_point");
    r = try_run(*state,
                json_text(*state, "{'plant': {'model': {'states': {'h': {'initial': 0, 'rate': '-h'}},"
                                  " 'outputs': {'ph': '-log10(h)'}}}, 'study': {'type': 'analyze'}}"),
                NULL);
    assert_text_has(json_object_get(r->error, "message"), "the output 'ph' is not finite");
}

static void a_slope_that_vanishes_at_rest_is_no_coupling(void **state)
{
    Run *r =
        RUN(*state, "{'plant': {'model': {'inputs': {'flow': {'initial': 1e-4}, 'power': {'initial': 25000}},"
                    " 'states': {'V': {'initial': 0.01, 'rate': 'flow - 1e-3*sqrt(V)'},"
                    " 'T': {'initial': 350, 'rate': 'flow/V*(290 - T) + power/(4.18e6*V)'}}}},"
                    " 'study': {'type': 'analyze'}}");
    assert_near(result_number(r, "/A/1/0"), 0, 0);
    assert_near(result_number(r, "/B/1/1"), 1 / 4.18e4, 1e-15);
    assert_near(result_number(r, "/controllability_rank"), 2, 0);
}

static void a_plant_without_inputs_still_has_poles(void **state)
{
    Run *r = RUN(*state, "{'plant': {'model': {'states': {'x': {'initial': 0, 'rate': 'v'},"
                         " 'v': {'initial': 0, 'rate': '-5*x - 2*v'}}}}, 'study': {'type': 'analyze'}}");
    assert_near(result_number(r, "/poles/0/0"), -1, 1e-12);
    assert_near(result_number(r, "/poles/0/1"), 2, 1e-12);
    assert_near(result_number(r, "/controllability_rank"), 0, 0);
}

static Run *analysed(Arena *arena, const char *states, const char *patch)
{
    json_t *definition = json_text(arena,
                                   "{'plant': {'model': {'inputs': {'u': 0}, 'states': {%s}}}, 'study': "
                                   "{'type': 'analyze', 'outputs': ['y']}}",
                                   states);
    return run(arena, patched(arena, definition, "%s", patch));
}

static void the_phase_includes_the_delays_of_actuator_and_sensor(void **state)
{
    Run *r = analysed(*state, "'y': 'u - y'",
                      "{'actuators': {'u': {'delay': 2}}, 'sensors': {'y': {'delay': 0.5}},"
                      " 'study': {'frequencies': {'min': 1, 'max': 10, 'points': 2}}}");
    assert_near(result_number(r, "/frequency_response/phase/y/u/0"), -45 - 2.5 * 180 / M_PI, 1e-9);
    assert_near(result_number(r, "/frequency_response/phase/y/u/1"), -(atan(10) + 25) * 180 / M_PI, 1e-9);
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void the_phase_is_on_its_branch_whatever_the_frequencies(void **state)
{
    const double lags = -atan(1.78) * 180 / M_PI, far = -atan(1000) * 180 / M_PI;
    const struct {
        const char *states;
        double first, second;
    } cases[] = {
        {"'a': 'u - a', 'b': 'a - b', 'y': 'b - y'", 3 * lags, 3 * far},
        /* (1 - s)^2/(1 + s)^3, then -1/(s (s + 1)^2), then two undamped pairs, then 1/(s - 1) */
        {"'a': 'u - a', 'b': '2*a - u - b', 'y': '2*b - 2*a + u - y'", 5 * lags, 5 * far},
        {"'a': 'u - a', 'b': 'a - b', 'y': '-b'", 2 * lags - 270, 2 * far - 270},
        {"'a': 'b', 'b': 'u - a', 'y': 'c', 'c': 'a - 9*y'", -180, -360},
        {"'y': 'u + y'", -180 - lags, -180 - far},
    };
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Run *r = analysed(*state, cases[k].states,
                          "{'study': {'frequencies': {'min': 1.78, 'max': 1000, 'points': 2}}}");
        assert_near(result_number(r, "/frequency_response/phase/y/u/0"), cases[k].first, 1e-7);
        assert_near(result_number(r, "/frequency_response/phase/y/u/1"), cases[k].second, 1e-7);
    }
}

static void a_narrow_resonance_is_resolved_unless_the_points_are_given(void **state)
{
    const char *states = "'y': 'v', 'v': 'u - 100*y - 0.01*v'";
    Run *r = analysed(*state, states, "{}");
    size_t count = json_array_size(
               json_object_get(json_object_get(r->result, "frequency_response"), "frequency")),
           high = 0;
    double peak = 0, last = 0;
    for (size_t k = 0; k < count; k++) {
        double frequency = result_number(r, arena_format(*state, "/frequency_response/frequency/%zu", k));
        double magnitude = result_number(r, arena_format(*state, "/frequency_response/magnitude/y/u/%zu", k));
        assert_true(frequency > last);
        last = frequency;
        peak = fmax(peak, magnitude);
        high += magnitude > 7;
    }
    assert_near(peak, 1 / (0.01 * sqrt(100 - 0.005 * 0.005)), 1e-8);
    assert_true(high >= 5);
    r = analysed(*state, states, "{'study': {'frequencies': {'points': 200}}}");
    assert_int_equal(
        json_array_size(json_object_get(json_object_get(r->result, "frequency_response"), "frequency")), 200);
}

static void a_pasted_matrix_keeps_its_gain_and_gets_no_zeros(void **state)
{
    Run *r =
        analysed(*state,
                 "'a': 'u - a', 'b': 'a - 2*b', 'c': '1e-17*a + b - 3*c', 'd': '1e-17*(a + b) + c - 4*d',"
                 " 'e': '1e-17*(a + b + c) + d - 5*e', 'y': '1e-17*(a + b + c + d) + e - 6*y'",
                 "{}");
    assert_near(result_number(r, "/gain/0/0"), 1. / 720, 1e-15);
    assert_member(r, "zeros", "[]");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(two_tanks_have_their_known_matrices_and_poles),
        ARENA_TEST(the_operating_point_and_the_outputs_can_be_chosen),
        ARENA_TEST(the_four_tanks_have_a_right_half_plane_zero_and_crossed_relative_gains),
        ARENA_TEST(the_phase_is_unwrapped_from_its_integrator_on),
        ARENA_TEST(a_point_that_is_missing_or_degenerate_is_explained),
        ARENA_TEST(a_slope_that_vanishes_at_rest_is_no_coupling),
        ARENA_TEST(a_plant_without_inputs_still_has_poles),
        ARENA_TEST(the_phase_includes_the_delays_of_actuator_and_sensor),
        ARENA_TEST(the_phase_is_on_its_branch_whatever_the_frequencies),
        ARENA_TEST(a_narrow_resonance_is_resolved_unless_the_points_are_given),
        ARENA_TEST(a_pasted_matrix_keeps_its_gain_and_gets_no_zeros),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
