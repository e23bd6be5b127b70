/* What the emc controller finds before a run: structure, gains, zeros, curves, the admissible set, the
 * projection, and its refusals. */
#include "tests/unit/support/run.h"

#include <math.h>

#include <string.h>

#define FLAT \
    "'outputs': {'r1': '(1 - gamma_a)*h1 - gamma_a*S4/S1*h4', 'r2': '(1 - gamma_b)*h2 - gamma_b*S3/S2*h3'}"

static json_t *tanks(Arena *arena, double gamma_a, double gamma_b, const char *controller)
{
    /* One pole is enough to make the others the paper's. */
    const char *paper = strstr(controller, "'gain'") ? "'gain2': [0.01, 0.02]" : "'gain': 0.5";
    return json_text(arena,
                     "{'plant': {'model': 'four_tanks', 'parameters': {'gamma_a': %g, 'gamma_b': %g}},"
                     " 'time': {'duration': 2, 'step': 1}, 'setpoints': {'h1': 0.65, 'h2': 0.66},"
                     " 'controller': {'type': 'emc', %s%s%s}}",
                     gamma_a, gamma_b, paper, *controller ? ", " : "", controller);
}

static json_t *asking(Arena *arena, const json_t *definition, double h1, double h2)
{
    return patched(arena, definition, "{'setpoints': {'h1': %g, 'h2': %g}}", h1, h2);
}

static json_t *plant_with(Arena *arena, const char *input, const char *states)
{
    return json_text(arena,
                     "{'plant': {'model': {'inputs': {'u': {'initial': 0%s}}, 'states': {%s}}},"
                     " 'time': {'duration': 1, 'step': 0.01}, 'setpoints': {'y': 1}, 'controller': {'type': "
                     "'emc', 'gain': 0.5}}",
                     input, states);
}

static json_t *lag_with(Arena *arena, const char *input, const char *rate)
{
    return plant_with(arena, input, arena_format(arena, "'y': {'initial': 0, 'rate': '%s'}", rate));
}

/* The numbers of a list in the design, each within `share` of its expected value. */
static void assert_list(const Run *r, const char *list, size_t count, const double *expected, double share)
{
    assert_int_equal(json_array_size(json_at(r->result, arena_format(r->arena, "/design/%s", list))), count);
    for (size_t k = 0; k < count; k++)
        assert_near(result_number(r, arena_format(r->arena, "/design/%s/%zu", list, k)), expected[k],
                    share * fabs(expected[k]));
}

static void assert_figure(const Run *r, const char *pointer, double expected)
{
    assert_near(result_number(r, arena_format(r->arena, "/design/%s", pointer)), expected,
                1e-3 * fabs(expected));
}

static void the_lower_levels_have_degree_one_and_two_zeros(void **state)
{
    Run *r = run(*state, tanks(*state, 0.5, 0.6, ""));
    assert_figure(r, "degrees/h1", 1);
    assert_figure(r, "degrees/h2", 1);
    assert_list(r, "decoupling/0", 2, VALUES(0.5 / 0.06, 0), 1e-14);
    assert_list(r, "decoupling/1", 2, VALUES(0, 0.6 / 0.06), 1e-14);
    assert_figure(r, "setpoints/0/equilibrium/h3", 0.135434);
    assert_figure(r, "setpoints/0/equilibrium/h4", 0.657180);
    assert_figure(r, "setpoints/0/equilibrium/qa", 0.633418e-3);
    assert_figure(r, "setpoints/0/equilibrium/qb", 0.377774e-3);
    assert_list(r, "setpoints/0/zeros/0", 2, VALUES(-0.001012, 0), 1e-3);
    assert_list(r, "setpoints/0/zeros/1", 2, VALUES(-0.012302, 0), 1e-3);
    assert_true(json_is_true(json_at(r->result, "/design/setpoints/0/minimum_phase")));
}

static void effects_that_cancel_only_in_numbers_raise_the_degree(void **state)
{
    Run *r = run(*state, tanks(*state, 0.3, 0.4, FLAT));
    assert_figure(r, "degrees/r1", 2);
    assert_figure(r, "degrees/r2", 2);
    assert_list(r, "decoupling/0", 2, VALUES(-0.006966, 0.029709), 1e-4);
    assert_list(r, "decoupling/1", 2, VALUES(0.028052, -0.010466), 1e-4);
    assert_list(r, "unforced", 2, VALUES(-13.1807e-6, -6.5814e-6), 1e-4);
    assert_list(r, "setpoints/0/zeros", 0, NULL, 0);
}

static void the_reactor_has_mixed_degrees(void **state)
{
    Run *r = run(*state, patched(*state, example(*state, "reactor-emc"), "{'time': {'duration': 0.01}}"));
    assert_figure(r, "degrees/log_Ca", 1);
    assert_figure(r, "degrees/Tr", 2);
    assert_list(r, "decoupling/0", 2, VALUES(2, 0), 1e-5);
    assert_list(r, "decoupling/1", 2, VALUES(208.986, -2.09), 1e-5);
    assert_list(r, "unforced", 2, VALUES(-1.99993, -146.310), 1e-5);
}

static void gains_follow_from_the_poles(void **state)
{
    Run *r = run(*state, tanks(*state, 0.5, 0.6, ""));
    assert_list(r, "gains/l", 3, VALUES(0.23, 0.017, 4e-4), 1e-14);
    assert_list(r, "gains/m", 5, VALUES(0.155, 7.75e-3, 1.55e-4, 1.24e-6, 3.2e-9), 1e-14);
    assert_figure(r, "gains/k1", 2e-4);
    assert_figure(r, "gains/k2", 0.03);
}

/* At 1, 10 and 100 mHz. */
static void assert_curve(const Run *r, const char *curve, const double *expected)
{
    const json_t *frequencies = json_at(r->result, "/design/frequencies");
    size_t found = 0;
    for (size_t k = 0; k < json_array_size(frequencies) && found < 3; k++)
        if (fabs(log10(json_number_value(json_array_get(frequencies, k))) + 3 - (double)found) < 1e-9)
            assert_figure(r, arena_format(r->arena, "channels/%s/%zu", curve, k), expected[found++]);
    assert_int_equal(found, 3);
}

static void the_curves_of_degree_one_match_the_reference(void **state)
{
    Run *r = run(*state, tanks(*state, 0.5, 0.6, ""));
    assert_curve(r, "h1/sensitivity", VALUES(0.000895, 0.3916, 1.3183));
    assert_curve(r, "h1/complementary", VALUES(1.0002, 1.3510, 0.3419));
    assert_figure(r, "channels/h2/sensitivity_peak", 1.402);
    assert_figure(r, "channels/h2/complementary_peak", 1.454);
    assert_list(r, "channels/h1/robustness_by_delay", 5, VALUES(0.2396, 0.4733, 0.6966, 0.9070, 1.1034),
                1e-3);
}

static void the_curves_of_degree_two_match_the_reference(void **state)
{
    Run *r = run(*state, tanks(*state, 0.3, 0.4, FLAT));
    assert_curve(r, "r1/sensitivity", VALUES(0.19145, 1.4544, 0.9993));
    assert_curve(r, "r1/complementary", VALUES(1.1528, 0.4742, 0.001053));
    assert_figure(r, "channels/r2/sensitivity_peak", 1.741);
    assert_figure(r, "channels/r2/complementary_peak", 1.844);
    assert_list(r, "channels/r1/robustness_by_delay", 5, VALUES(0.0415, 0.0830, 0.1245, 0.1659, 0.2073),
                1e-3);
    assert_true(json_is_null(json_at(r->result, "/design/channels/r1/bandwidth")));
}

static double radius_with_delay(Arena *arena, const json_t *definition, double delay)
{
    return result_number(run(arena, patched(arena, definition, "{'actuators': {'u': {'delay': %g}}}", delay)),
                         "/design/setpoints/0/spectral_radius");
}

/* The margin comes from the curves and the radius from the law's own code, so each checks the other. */
static void an_integrator_is_stable_just_up_to_the_delay_margin(void **state)
{
    json_t *integrator = lag_with(*state, "", "u");
    assert_near(radius_with_delay(*state, integrator, 0), 1 - 0.05, 1e-6);
    assert_near(radius_with_delay(*state, integrator, 0.04), 0.9816, 1e-4);
    assert_near(radius_with_delay(*state, integrator, 0.05), 1.0034, 1e-4);
    integrator =
        patched(*state, integrator, "{'controller': {'predictor': [0.01, 0.01, 0.03], 'gain': 0.2}}");
    double margin = result_number(run(*state, integrator), "/design/channels/y/delay_margin");
    assert_true(radius_with_delay(*state, integrator, margin) < 1);
    assert_true(radius_with_delay(*state, integrator, margin + 0.01) > 1);
}

static void the_bandwidth_inequality_is_advice(void **state)
{
    json_t *delayed =
        patched(*state, tanks(*state, 0.5, 0.6, "'advice': {'drift_frequency': 0.001, 'drift_density': 2}"),
                "{'sensors': {'h1': {'delay': 1, 'quantum': 0.0013}},"
                " 'actuators': {'qa': {'delay': 1}, 'qb': {'delay': 3}}}");
    Run *r = run(*state, delayed);
    double own_pole = 1.31e-4 * sqrt(2 * 9.81 * 0.65) / (2 * 0.06 * 0.65) / (2 * M_PI),
           excess = 1 + 0.23 / 0.5;
    double for_drift = 0.001 * cbrt(excess * 2 * sqrt(0.5) / 0.0013);
    assert_figure(r, "channels/h1/bandwidth/predictor", 12.2e-3);
    assert_figure(r, "channels/h1/bandwidth/upper", 43.6e-3);
    assert_figure(r, "channels/h2/bandwidth/upper", 19.4e-3);
    assert_figure(r, "channels/h1/bandwidth/for_settling", 3.98e-3);
    assert_figure(r, "channels/h1/bandwidth/for_pole_error", own_pole * cbrt(excess * 0.2 * 3));
    assert_figure(r, "channels/h1/bandwidth/lower", for_drift);
    assert_true(json_is_true(json_at(r->result, "/design/channels/h1/bandwidth/satisfied")));
    r = run(*state, patched(*state, delayed, "{'controller': {'advice': {'settling_time': 20}}}"));
    assert_true(json_is_false(json_at(r->result, "/design/channels/h1/bandwidth/satisfied")));
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void a_mode_that_no_output_shows_is_in_the_zero_dynamics(void **state)
{
    Run *r =
        run(*state, plant_with(*state, "",
                               "'y': {'initial': 0, 'rate': 'u'}, 'w': {'initial': 0, 'rate': '2*w - y'}"));
    assert_list(r, "setpoints/0/zeros/0", 2, VALUES(2, 0), 1e-12);
    assert_text_has(json_object_get(warning(r, "unstable_zero_dynamics"), "message"), "real part 2");
}

static void a_cart_that_may_rest_anywhere_has_a_zero_at_the_origin(void **state)
{
    Run *r =
        run(*state,
            plant_with(*state, "", "'y': {'initial': 0, 'rate': 'u'}, 'x': {'initial': 0, 'rate': 'y - 1'}"));
    assert_list(r, "setpoints/0/zeros/0", 2, VALUES(0, 0), 0);
    assert_non_null(warning(r, "unstable_zero_dynamics"));
}

/* The least room that the closed-form equilibrium leaves to a limit or a guard, as a share of its range. */
static double room_at(double gamma_a, double gamma_b, double h1, double h2)
{
    double o1 = 1.31e-4 * sqrt(2 * 9.81 * h1), o2 = 1.51e-4 * sqrt(2 * 9.81 * h2),
           beta = gamma_a + gamma_b - 1;
    double qa = (gamma_b * o1 - (1 - gamma_b) * o2) / beta, qb = (gamma_a * o2 - (1 - gamma_a) * o1) / beta;
    double h3 = pow((1 - gamma_b) * qb / 0.927e-4, 2) / (2 * 9.81),
           h4 = pow((1 - gamma_a) * qa / 0.882e-4, 2) / (2 * 9.81);
    const double shares[] = {h1 / 1.36, h2 / 1.36, h3 / 1.3, h4 / 1.3, qa * 3600 / 3.26, qb * 3600 / 4};
    double room = INFINITY;
    for (size_t k = 0; k < COUNT_OF(shares); k++)
        room = fmin(room, fmin(shares[k], 1 - shares[k]));
    return room;
}

static double area_of(const json_t *set)
{
    const json_t *xs = json_object_get(set, "x"), *ys = json_object_get(set, "y");
    double twice = 0;
    for (size_t k = 1; k < json_array_size(xs); k++)
        twice += json_number_value(json_array_get(xs, k - 1)) * json_number_value(json_array_get(ys, k)) -
                 json_number_value(json_array_get(xs, k)) * json_number_value(json_array_get(ys, k - 1));
    return fabs(twice) / 2;
}

static void assert_outline(Arena *arena, double gamma_a, double gamma_b)
{
    enum { GRID = 400 };
    const json_t *set = json_at(run(arena, tanks(arena, gamma_a, gamma_b, ""))->result, "/design/admissible");
    const json_t *xs = json_object_get(set, "x"), *ys = json_object_get(set, "y");
    double counted = 0, cell = 1.36 / GRID;
    for (size_t k = 1; k < json_array_size(xs); k++) {
        double x = json_number_value(json_array_get(xs, k)), y = json_number_value(json_array_get(ys, k));
        /* A tank that is empty but for 1e-7 of its height passes the root of that as a flow. */
        assert_near(room_at(gamma_a, gamma_b, x, y), 0, 4e-4);
        assert_true(json_is_string(json_array_get(json_object_get(set, "limits"), k)));
    }
    for (int i = 0; i < GRID; i++)
        for (int j = 0; j < GRID; j++)
            counted += room_at(gamma_a, gamma_b, (i + 0.5) * cell, (j + 0.5) * cell) > 0 ? cell * cell : 0;
    assert_near(area_of(set), counted, 0.01 * counted);
}

static void the_admissible_set_is_that_of_the_closed_form(void **state)
{
    assert_outline(*state, 0.5, 0.6);
    assert_outline(*state, 0.3, 0.4);
    assert_outline(*state, 0.51, 0.51);
    assert_outline(*state, 0.48, 0.48);
}

/* Each level rests at the square of its flow, so the set is the unit square. */
static void a_set_is_found_far_below_the_max_of_its_states(void **state)
{
    Run *r = RUN(
        *state,
        "{'plant': {'model': {'inputs': {'u': {'initial': 0.5, 'min': 0, 'max': 1}, 'v': {'initial': 0.5, "
        "'min': 0, 'max': 1}}, 'states': {'x': {'initial': 0.5, 'min': 0, 'max': 1000, 'rate': 'u - "
        "sqrt(x)'}, 'y': {'initial': 0.5, 'min': 0, 'max': 1000, 'rate': 'v - sqrt(y)'}}}}, 'time': "
        "{'duration': 0.1, 'step': 0.01}, 'setpoints': {'x': 0.5, 'y': 0.4}, 'controller': {'type': 'emc', "
        "'gain': 0.5}}");
    assert_near(area_of(json_at(r->result, "/design/admissible")), 1, 1e-3);
}

/* With y = u and x = v + 2 sin(3 u) at rest, the set is a wavy band that no one point sees all of. */
static void a_winding_set_is_followed_and_an_open_one_cut_off(void **state)
{
    json_t *wavy = patched(*state, lag_with(*state, ", 'min': -2, 'max': 2", "u - y"),
                           "{'plant': {'model': {'inputs': {'v': {'initial': 0, 'min': -0.1, 'max': 0.1}},"
                           " 'states': {'x': {'initial': 0, 'min': -3, 'max': 3, 'rate': 'v + 2*sin(3*y) - "
                           "x'}}}}, 'setpoints': {'x': 0.3}}");
    const json_t *set = json_at(run(*state, wavy)->result, "/design/admissible");
    assert_near(area_of(set), 4 * 0.2, 0.02);
    set = json_at(
        run(*state, patched(*state, wavy, "{'plant': {'model': {'inputs': {'u': {'max': null}}}}}"))->result,
        "/design/admissible");
    size_t open = 0;
    for (size_t k = 0; k < json_array_size(json_object_get(set, "limits")); k++)
        open += json_is_null(json_array_get(json_object_get(set, "limits"), k));
    assert_true(open > 0);
}

static Run *assert_projected(Arena *arena, const json_t *definition, double h1, double h2)
{
    Run *r = run(arena, patched(arena, definition, "{'controller': {'project': true}}"));
    assert_near(result_number(r, "/design/setpoints/0/used/h1"), h1, 1e-4);
    assert_near(result_number(r, "/design/setpoints/0/used/h2"), h2, 1e-4);
    assert_near(final_value(r, "h1.projected"), h1, 1e-4);
    assert_near(final_value(r, "h2.projected"), h2, 1e-4);
    return r;
}

static void set_points_are_projected_on_the_nearest_that_can_be_held(void **state)
{
    json_t *wide = tanks(*state, 0.5, 0.6, "");
    Run *r = assert_projected(*state, asking(*state, wide, 0.9, 0.75), 0.8593, 0.7828);
    assert_text_has(json_object_get(warning(r, "setpoint_projected"), "message"),
                    "(h1 = 0.9, h2 = 0.75) became (h1 = 0.859");
    assert_null(
        warning(assert_projected(*state, asking(*state, wide, 0.5, 0.75), 0.5, 0.75), "setpoint_projected"));
    assert_projected(*state, asking(*state, tanks(*state, 0.51, 0.51, ""), 0.5, 0.75), 0.6693, 0.5416);
    assert_projected(*state, asking(*state, tanks(*state, 0.48, 0.48, FLAT), 0.3, 0.3), 0.3208, 0.2761);
}

static void the_counts_of_outputs_set_points_and_inputs_must_agree(void **state)
{
    assert_refused(*state, tanks(*state, 0.5, 0.6, "'outputs': {'h1': 'h1'}"), "/controller/outputs",
                   "1 ('h1') for 2 ('qa', 'qb')");
    assert_refused(*state, tanks(*state, 0.5, 0.6, "'inputs': ['qb']"), "/controller",
                   "2 ('h1', 'h2') for 1 ('qb')");
    assert_refused(*state, patched(*state, tanks(*state, 0.5, 0.6, FLAT), "{'setpoints': {'h2': null}}"),
                   "/controller", "as many set points");
    assert_refused(*state, patched(*state, tanks(*state, 0.5, 0.6, FLAT), "{'setpoints': null}"),
                   "/controller", "nothing to control");
}

static void unsuitable_outputs_are_refused_by_name(void **state)
{
    json_t *dependent = tanks(*state, 0.5, 0.6, "'outputs': {'h1': 'h1', 'h4': 'h4'}");
    assert_refused(*state, dependent, "/controller/outputs/h4",
                   "singular at the initial state: the inputs cannot move 'h4'");
    assert_refused(*state, dependent, "/controller/outputs/h4", "the input 'qb' acts directly on no output");
    const char *const cases[][3] = {{"r", "qb", "contains the input 'qb'"},
                                    {"r", "h5", "h5"},
                                    {"r", "log(h2 - 1)", "'r' is not a finite number"},
                                    {"r", "S1", "degree of 'r' exceeds 2"},
                                    {"r.x", "h2", "name is a letter"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*state,
                       patched(*state, dependent, "{'controller': {'outputs': {'h4': null, '%s': '%s'}}}",
                               cases[k][0], cases[k][1]),
                       arena_format(*state, "/controller/outputs/%s", cases[k][0]), cases[k][2]);
    assert_refused(*state,
                   plant_with(*state, "",
                              "'y': {'initial': 0, 'rate': 'v'}, 'v': {'initial': 0, 'rate': 'a'}, 'a': "
                              "{'initial': 0, 'rate': 'u'}"),
                   "/controller", "degree of 'y' exceeds 2");
    assert_refused(*state, lag_with(*state, "", "y*u"), "/controller", "cannot move 'y'");
}

static void an_input_must_enter_linearly_over_its_range(void **state)
{
    const char *const bent[] = {"u^2 - y",     "max(u - 1, 0)", "sign(u)",
                                "u + (u > 3)", "min(u, 4.5)",   "if(abs(u - 1.7) < 0.01, 0, u)"};
    for (size_t k = 0; k < COUNT_OF(bent); k++)
        assert_refused(*state, lag_with(*state, ", 'min': 0, 'max': 5", bent[k]), "/controller",
                       "not control-affine: the input 'u' does not enter the rate of 'y'");
    assert_refused(*state, lag_with(*state, "", "min(u, 1000)"), "/controller", "not control-affine");
    assert_refused(*state,
                   patched(*state, lag_with(*state, "", "u*v"),
                           "{'plant': {'model': {'inputs': {'v': {'initial': 1}}, 'states': {'x': "
                           "{'initial': 0, 'rate': 'v'}}}}, 'setpoints': {'x': 1}}"),
                   "/controller", "the input 'v' does not enter the rate of 'y'");
    Run *r = run(*state, patched(*state, lag_with(*state, ", 'min': 0, 'max': 5", "2*max(u - 1, 0) - y"),
                                 "{'actuators': {'u': {'min': 1}}, 'plant': {'initial': {'u': 1}}}"));
    assert_list(r, "decoupling/0", 1, VALUES(2), 0);
    assert_list(r, "unforced", 1, VALUES(-2), 0);
}

static void the_cells_of_a_fine_grid_must_be_measured(void **state)
{
    assert_refused(*state,
                   json_text(*state,
                             "{'plant': {'model': 'heat_exchanger'}, 'time': {'duration': 1, 'step': 0.01},"
                             " 'setpoints': {'T_out': 0.5}, 'controller': {'type': 'emc', 'gain': 0.5}}"),
                   "/controller", "the cells of the field 'T' are not measured");
}

static void poles_must_be_stable_and_complete(void **state)
{
    const char *const cases[][3] = {{"'gain': 2", "/controller/gain", "2"},
                                    {"'predictor': [0.1, 0, 0.1]", "/controller/predictor/1", "0"},
                                    {"'predictor2': [0.1, 0.1, 0.1]", "/controller/predictor2", "5"},
                                    {"'gain2': [0.1, 2.5]", "/controller/gain2/1", "2"},
                                    {"'smoothing': 2", "/controller/smoothing", "2"},
                                    {"'correction': -0.1", "/controller/correction", "0"},
                                    {"'advice': {'drift_density': 1}", "/controller/advice", "both"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*state, tanks(*state, 0.5, 0.6, cases[k][0]), cases[k][1], cases[k][2]);
}

static void a_set_point_with_no_equilibrium_is_refused_only_if_one_is_needed(void **state)
{
    const char *later = "{'setpoints': {'h1': {'steps': [[1, 0.1]]}}}";
    assert_refused(*state, patched(*state, tanks(*state, 0.5, 0.6, FLAT), "%s", later), "/controller",
                   "h1 = 0.1, h2 = 0.66 at t = 1 has no equilibrium");
    Run *r = run(*state, patched(*state, tanks(*state, 0.5, 0.6, ""), "%s", later));
    assert_true(json_is_false(json_at(r->result, "/design/setpoints/1/admissible")));
    assert_text_has(json_object_get(warning(r, "no_equilibrium"), "message"), "h1 = 0.1, h2 = 0.66");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_lower_levels_have_degree_one_and_two_zeros),
        ARENA_TEST(effects_that_cancel_only_in_numbers_raise_the_degree),
        ARENA_TEST(the_reactor_has_mixed_degrees),
        ARENA_TEST(gains_follow_from_the_poles),
        ARENA_TEST(the_curves_of_degree_one_match_the_reference),
        ARENA_TEST(the_curves_of_degree_two_match_the_reference),
        ARENA_TEST(an_integrator_is_stable_just_up_to_the_delay_margin),
        ARENA_TEST(the_bandwidth_inequality_is_advice),
        ARENA_TEST(a_mode_that_no_output_shows_is_in_the_zero_dynamics),
        ARENA_TEST(a_cart_that_may_rest_anywhere_has_a_zero_at_the_origin),
        ARENA_TEST(the_admissible_set_is_that_of_the_closed_form),
        ARENA_TEST(a_set_is_found_far_below_the_max_of_its_states),
        ARENA_TEST(a_winding_set_is_followed_and_an_open_one_cut_off),
        ARENA_TEST(set_points_are_projected_on_the_nearest_that_can_be_held),
        ARENA_TEST(the_counts_of_outputs_set_points_and_inputs_must_agree),
        ARENA_TEST(unsuitable_outputs_are_refused_by_name),
        ARENA_TEST(an_input_must_enter_linearly_over_its_range),
        ARENA_TEST(the_cells_of_a_fine_grid_must_be_measured),
        ARENA_TEST(poles_must_be_stable_and_complete),
        ARENA_TEST(a_set_point_with_no_equilibrium_is_refused_only_if_one_is_needed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
