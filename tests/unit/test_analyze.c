/* The analyze study, against linearisations worked by hand. */
#include "tests/unit/support/run.h"

#include <math.h>
#include <stdlib.h>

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

/* A chain of six inverted pendulums. Its matrices are computed, so in place of the zeros outside their bands
 * they hold residue from 1e-32 to 1e-14. */
static void six_pendulums_with_residue_keep_their_ranks(void **state)
{
    static const double gravity[6][3] = {{0, 58.8, -49},       {-58.8, 98, -39.2},  {-49, 78.4, -29.4},
                                         {-39.2, 58.8, -19.6}, {-29.4, 39.2, -9.8}, {-19.6, 19.6, 0}};
    static const double torque[6][5] = {{0, 0, 1.8333, -2.8333, 1},         {0, -2.6667, 5.4667, -3.8, 1},
                                        {0.83333, -3.4333, 5.35, -3.75, 1}, {0.8, -3.3, 5.1667, -3.6667, 1},
                                        {0.75, -3.0833, 4.8333, -3.5, 0},   {0.66667, -2.6667, 4, 0, 0}};
    for (uint64_t seed = 1; seed <= 5; seed++) {
        uint64_t random = seed * 7919;
        const char *states = "";
        for (int i = 0; i < 6; i++) {
            const char *rate = "0";
            for (int j = 0; j < 6; j++) {
                double size = i < 2 && j == 5 ? 1e-32 : 1e-14;
                double a = abs(j - i) <= 1 ? gravity[i][j - i + 1] : size * numeric_random(&random);
                double b = abs(j - i) <= 2 ? torque[i][j - i + 2] : 1e-15 * numeric_random(&random);
                rate = arena_format(*state, "%s + (%g)*x%d + (%g)*u%d", rate, a, j, b, j);
            }
            states =
                arena_format(*state, "%s%s'x%d': 'v%d', 'v%d': '%s'", states, i ? ", " : "", i, i, i, rate);
        }
        Run *r = RUN(*state,
                     "{'plant': {'model': {'inputs': {'u0': 0, 'u1': 0, 'u2': 0, 'u3': 0, 'u4': 0, 'u5': 0}, "
                     "'states': {%s}}},"
                     " 'study': {'type': 'analyze', 'outputs': ['x0', 'x1', 'x2', 'x3', 'x4', 'x5'], "
                     "'frequencies': {'min': 0.7, 'max': 7, 'points': 2}}}",
                     states);
        /* From arithmetic with 420 digits. */
        assert_near(result_number(r, "/controllability_rank"), 12, 0);
        assert_near(result_number(r, "/observability_rank"), 12, 0);
        assert_near(result_number(r, "/poles/0/0"), 12.51527726, 1e-5);
        assert_near(result_number(r, "/gain/0/0"), -0.01700034014, 2e-8);
        assert_near(result_number(r, "/rga/0/0"), 3.49812125, 5e-6);
        assert_near(result_number(r, "/frequency_response/magnitude/x0/u0/0"), 0.01686567963, 2e-8);
    }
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
        ARENA_TEST(six_pendulums_with_residue_keep_their_ranks),
        ARENA_TEST(a_pasted_matrix_keeps_its_gain_and_gets_no_zeros),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
