/* The design of the carleman controller. Figures are closed forms, or come from an independent program, on
 * which two solvers agreed. */
#include "tests/unit/support/run.h"

#include <math.h>

static const char TANK[] = "{'plant': {'model': 'valve_tank'}, 'operating_point': {'h1': 0.25, 'pump': "
                           "0.65}, 'time': {'duration': 1, 'step': 0.5},"
                           "'controller': {'type': 'carleman', 'region': {'h1': 0.05}, 'input_bounds': "
                           "{'valve1': 0.45, 'pump': 0.2}}}";
static const char RIG[] =
    "{'plant': {'model': 'valve_tanks'}, 'operating_point': {'h1': 0.25, 'h2': 0.2, 'pump': 0.65},"
    "'time': {'duration': 1, 'step': 0.5}, 'controller': {'type': 'carleman', 'region': {'h1': 0.05, 'h2': "
    "0.05},"
    "'input_bounds': {'valve1': 0.45, 'pump': 0.2, 'valve2': 0.4}}}";
static const char PENDULUM[] = "{'plant': {'model': 'pendulum'}, 'time': {'duration': 1, 'step': 0.05},"
                               "'controller': {'type': 'carleman', 'region': {'x1': 0.3, 'x2': 0.3}}}";

static json_t *with(Arena *arena, const char *plant, const char *options)
{
    return patched(arena, json_text(arena, "%s", plant), "{'controller': {%s}}", options);
}

/* A plant of one state x and one input u within 1, which both start at 0. */
static json_t *scalar(Arena *arena, const char *rate, const char *options)
{
    return patched(
        arena,
        json_text(arena,
                  "{'plant': {'model': {'inputs': {'u': {'initial': 0, 'min': -1, 'max': 1}},"
                  "'states': {'x': {'initial': 0, 'rate': '%s'}}}}, 'time': {'duration': 1, 'step': 0.01},"
                  "'controller': {'type': 'carleman', 'order': 1}}",
                  rate),
        "{'controller': {%s}}", options);
}

static void assert_design(const Run *r, const char *name, double expected, double share)
{
    assert_near(result_number(r, arena_format(r->arena, "/design/%s", name)), expected,
                share * fabs(expected));
}

static bool is_certified(const Run *r)
{
    return json_is_true(json_at(r->result, "/design/certified"));
}

static void assert_fails(Arena *arena, const json_t *definition, Status status, const char *fragment)
{
    Run *r = try_run(arena, definition, NULL);
    assert_int_equal(r->status, status);
    assert_text_has(json_object_get(r->error, "message"), fragment);
}

static void the_lifted_form_allows_the_reference_decay_rates(void **arena)
{
    const struct {
        const char *plant, *options;
        double largest;
    } cases[] = {{TANK, "'order': 4, 'gamma': 0.05, 'even': 0.1", 0.02974},
                 {TANK, "'order': 1, 'gamma': 0.3", 0.5714},
                 {TANK, "'order': 3, 'gamma': 0.3", 0.03383},
                 {TANK, "'order': 4, 'gamma': 0.3", 0.03161},
                 {TANK, "'order': 4, 'gamma': 0.3, 'region': {'h1': 0.2}", 0.03067},
                 {RIG, "'order': 2, 'gamma': 0.2", 0.01164}};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Run *r = run(*arena, with(*arena, cases[k].plant,
                                  arena_format(*arena, "'form': 'lifted', %s", cases[k].options)));
        assert_design(r, "decay_max", cases[k].largest, 5e-3);
        assert_design(r, "decay", 0.9 * cases[k].largest, 5e-3);
        assert_true(result_number(r, "/design/margin") > 0);
    }
}

static json_t *thesis_box(Arena *arena, int order, double gamma)
{
    return with(arena, TANK,
                arena_format(arena, "'form': 'lifted', 'even': 0.1, 'order': %d, 'gamma': %g", order, gamma));
}

static void the_box_of_the_thesis_is_infeasible_at_its_gamma(void **arena)
{
    for (int order = 2; order <= 4; order++)
        assert_refused(*arena, thesis_box(*arena, order, 0.1), "/controller/gamma",
                       "infeasible for any plant");
    for (int order = 2; order <= 4; order += 2) {
        double largest = order == 2 ? 0.0995 : 0.0845;
        assert_true(result_number(run(*arena, thesis_box(*arena, order, 0.995 * largest)), "/design/margin") >
                    0);
        assert_fails(*arena, thesis_box(*arena, order, 1.005 * largest), STATUS_INFEASIBLE,
                     "even at a decay rate of 0");
    }
}

static void designs_match_the_reference(void **arena)
{
    const struct {
        const char *plant, *options;
        double largest, norm, verified;
        const char *gain;
    } cases[] = {
        {TANK, "'form': 'lifted', 'order': 2, 'gamma': 0.3, 'decay': 0.04", 0.04114, 9.59111, 0.04209,
         "[[-0.1399, -11.317], [-0.3789, -11.116]]"},
        {PENDULUM, "'form': 'lifted', 'order': 1, 'gamma': 0.35, 'decay': 0.7", 0.9285, 6.83115, 0.6122,
         "[[-3.2924, -1.2]]"},
        /* The inequalities hold, and yet the plant does not decay. */
        {PENDULUM,
         "'form': 'lifted', 'order': 1, 'gamma': 0.35, 'decay': 0.3, 'region': {'x1': 0.7, 'x2': 0.7}",
         0.3952, 5.76465, -0.1372, "[[-1.644, -0.922]]"},
        {TANK, "'order': 1, 'gamma': 0.9, 'decay': 0.3", 0.6569, 1.15369, 0.2686, "[[4.6436], [-1.018]]"},
        {TANK, "'order': 3, 'gamma': 0.9, 'decay': 0.15, 'region': {'h1': 0.15}", 0.2096, 1.23381, 0.1286,
         "[[1.9311, -2.0059, 7.843], [-0.4014, 0.4728, -1.871]]"},
        {PENDULUM, "'order': 3, 'gamma': 0.35, 'decay': 0.7", 0.8779, 6.95330, 0.6976,
         "[[-3.0814, -1.4908, 0, 0, 0, -1.8219, -0.5603, 0, 0]]"},
        {RIG, "'order': 2, 'gamma': 0.6, 'decay': 0.15", 0.2145, 3.08798, 0.1310,
         "[[1.6274, -0.6108, -0.5905, 1.3215, -2.5189], [-0.7254, -0.7321, 1.6469, -0.4521, -1.7084],"
         "[1.7409, 3.839, 0.3015, -1.1952, 11.261]]"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Run *r = run(*arena, with(*arena, cases[k].plant, cases[k].options));
        assert_design(r, "decay_max", cases[k].largest, 5e-3);
        assert_design(r, "norm", cases[k].norm, 1e-3);
        assert_design(r, "verified_rate", cases[k].verified, 1e-2);
        assert_true(result_number(r, "/design/margin") > 0);
        assert_int_equal(is_certified(r), cases[k].verified > 0);
        assert_int_equal(warning(r, "not_certified") != NULL, cases[k].verified < 0);
        const json_t *gain = json_text(*arena, "%s", cases[k].gain);
        size_t columns = json_array_size(json_at(r->result, "/design/monomials"));
        assert_int_equal(columns, json_array_size(json_array_get(gain, 0)));
        for (size_t e = 0; e < json_array_size(gain) * columns; e++) {
            double expected =
                json_number_value(json_array_get(json_array_get(gain, e / columns), e % columns));
            assert_near(
                result_number(r, arena_format(*arena, "/design/gain/%zu/%zu", e / columns, e % columns)),
                expected, fmax(0.002, 5e-3 * fabs(expected)));
        }
    }
}

static void the_pendulum_stays_in_its_ellipse_and_decays_as_verified(void **arena)
{
    Run *r = run(*arena, patched(*arena, example(*arena, "carleman-pendulum"),
                                 "{'time': {'duration': 2, 'step': 0.001}}"));
    assert_near(final_value(r, "x1"), 0.02079, 5e-4);
    assert_near(final_value(r, "x2"), -0.13530, 5e-4);
    const double p11 = 3.0234, p12 = -2.1197, p22 = 5.8100;
    assert_design(r, "P/0/0", p11, 1e-3);
    assert_design(r, "P/0/1", p12, 1e-3);
    assert_design(r, "P/1/1", p22, 1e-3);
    assert_design(r, "extent/x2/1", 0.3 * sqrt(p22), 1e-3);
    for (size_t k = 0; k < 73; k++) {
        double x = result_number(r, arena_format(*arena, "/design/ellipses/0/x/%zu", k)) / 0.3;
        double y = result_number(r, arena_format(*arena, "/design/ellipses/0/y/%zu", k)) / 0.3;
        assert_near((p22 * x * x - 2 * p12 * x * y + p11 * y * y) / (p11 * p22 - p12 * p12), 1, 2e-3);
    }
    const double *t = series(r, "t"), *v = series(r, "lyapunov");
    for (size_t k = 0; k < r->row_count; k++)
        assert_true(v[k] <= exp(-2 * 0.69 * t[k]));
    /* The run is cut short while x1 is still 7 % of its start. */
    assert_int_equal(json_array_size(r->warnings), 1);
    assert_non_null(warning(r, "not_settled"));
}

static void the_search_over_gamma_finds_the_peak_between_poor_values(void **arena)
{
    assert_design(run(*arena, with(*arena, PENDULUM, "'order': 1, 'gamma': 0.25")), "decay_max", 0.152, 5e-3);
    assert_design(run(*arena, with(*arena, PENDULUM, "'order': 1, 'gamma': 0.6")), "decay_max", 0.279, 5e-3);
    Run *r = run(*arena, with(*arena, PENDULUM, "'order': 1"));
    assert_design(r, "gamma", 0.35, 0.14);
    assert_true(result_number(r, "/design/decay_max") > 0.835);
}

static void a_law_that_fails_the_check_gives_way_to_one_of_a_larger_gamma(void **arena)
{
    /* On the linear model the widest ellipse is the fastest, but it reaches where the plant is far from
     * linear. */
    Run *r =
        run(*arena, with(*arena, PENDULUM, "'order': 1, 'taylor': 1, 'region': {'x1': 0.63, 'x2': 0.63}"));
    assert_true(is_certified(r));
    Run *fastest =
        run(*arena, with(*arena, PENDULUM,
                         "'order': 1, 'taylor': 1, 'region': {'x1': 0.63, 'x2': 0.63}, 'gamma': 0.25"));
    assert_false(is_certified(fastest));
    assert_true(result_number(fastest, "/design/decay_max") > 1.05 * result_number(r, "/design/decay_max"));
}

/* With dx/dt = a x + b u and |u| <= 1 on |x| <= r, the fastest decay is b/r - a, and u = -(a + decay) x/b. */
static void a_linear_plant_has_the_closed_form_at_any_scale(void **arena)
{
    const double cases[][3] = {{1, 2, 0.5}, {1e4, 2e-3, 5e-8}, {-1e-5, 30, 1e6}};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        double a = cases[k][0], b = cases[k][1], r = cases[k][2], decay = 0.9 * (b / r - a);
        Run *found = run(*arena, patched(*arena,
                                         scalar(*arena, arena_format(*arena, "%g*x + %g*u", a, b),
                                                arena_format(*arena, "'region': {'x': %g}", r)),
                                         "{'time': {'step': 1}}"));
        assert_design(found, "decay_max", b / r - a, 3e-4);
        assert_design(found, "verified_rate", decay, 3e-4);
        assert_design(found, "gain/0/0", -(a + decay) / b, 3e-4);
    }
}

static void a_given_gain_is_checked_on_the_plant_with_its_limits(void **arena)
{
    /* The least rate is at the edge: 2 - x^2 while u = -2 x is within 1, and 1/x - x^2 beyond. */
    Run *small = run(*arena, scalar(*arena, "x^3 + u", "'gain': -2, 'region': {'x': 0.4}"));
    assert_design(small, "verified_rate", 2 - 0.16, 1e-6);
    assert_true(is_certified(small));
    Run *large = run(*arena, scalar(*arena, "x^3 + u", "'gain': -2, 'region': {'x': 1.25}"));
    assert_design(large, "verified_rate", 0.8 - 1.25 * 1.25, 1e-6);
    assert_false(is_certified(large));
    assert_non_null(warning(large, "not_certified"));
}

static void with_no_options_it_brings_the_plant_to_its_set_points(void **arena)
{
    Run *r = RUN(
        *arena,
        "{'plant': {'model': 'two_tanks'}, 'setpoints': {'h2': 12}, 'time': {'duration': 200, 'step': 0.1},"
        "'controller': {'type': 'carleman'}}");
    assert_true(is_certified(r));
    assert_near(final_value(r, "h2"), 12, 1e-6);
}

static void it_designs_on_its_own_model_and_drives_only_its_inputs(void **arena)
{
    Run *r = RUN(
        *arena,
        "{'plant': {'model': {'parameters': {'b': 1}, 'inputs': {'d': {'initial': 3}, 'u': {'initial': 0, "
        "'min': -1, 'max': 1}},"
        "'states': {'x': {'initial': 0, 'rate': 'x + b*u + d - 3'}}}}, 'time': {'duration': 1, 'step': 0.01},"
        "'inputs': {'d': {'steps': [[0.5, 3.1]]}}, 'controller': {'type': 'carleman', 'order': 1, 'inputs': "
        "['u'],"
        "'model': {'parameters': {'b': 2}}, 'region': {'x': 0.2}, 'decay': 5}}");
    assert_design(r, "gain/0/0", -3, 1e-4);
    assert_non_null(warning(r, "certificate_limited"));
    assert_near(final_value(r, "d"), 3.1, 0);
    assert_near(final_value(r, "x"), 0.05 * (1 - exp(-1)), 5e-4);
    assert_text_has(json_object_get(warning(r, "off_operating_point"), "variable"), "d");
}

static void what_the_certificate_does_not_cover_is_a_warning(void **arena)
{
    const char *cases[][2] = {
        {"{'plant': {'initial': {'x': 0.9}}}", "outside_region"},
        {"{'setpoints': {'x': {'steps': [[0.5, 0.1]]}}, 'operating_point': {'x': 0}}", "setpoint_ignored"},
        {"{'time': {'duration': 2, 'step': 2}}", "unstable_design"},
        {"{'actuators': {'u': {'delay': 0.9}}}", "unstable_design"},
        {"{'actuators': {'u': {'rate_limit': 1}}}", "certificate_limited"},
        {"{'actuators': {'u': {'delay': 0.01}}}", "certificate_limited"},
        {"{'sensors': {'x': {'delay': 0.01}}}", "certificate_limited"}};
    json_t *definition = scalar(*arena, "x + 2*u", "'region': {'x': 0.5}");
    assert_int_equal(json_array_size(run(*arena, definition)->warnings), 0);
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_non_null(warning(run(*arena, patched(*arena, definition, "%s", cases[k][0])), cases[k][1]));
}

static void a_state_that_leaves_the_checked_set_is_told_from_one_that_began_outside(void **arena)
{
    const char *cases[][2] = {{"{'plant': {'initial': {'x': 0.9}}}", "wider region"},
                              {"{'disturbances': {'x': 3}}", "began inside"}};
    json_t *definition = scalar(*arena, "x + 2*u", "'region': {'x': 0.5}");
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Run *r = run(*arena, patched(*arena, definition, "%s", cases[k][0]));
        assert_text_has(json_object_get(warning(r, "outside_region"), "message"), cases[k][1]);
    }
}

static void the_bounds_of_a_state_limit_the_certificate(void **arena)
{
    json_t *cart = patched(
        *arena, scalar(*arena, "v", "'region': {'x': 0.3, 'v': 0.3}, 'gamma': 0.5"),
        "{'plant': {'model': {'states': {'v': {'initial': 0, 'rate': 'u'}}}}, 'operating_point': {'x': 0}}");
    json_t *long_track = patched(*arena, cart, "{'plant': {'model': {'states': {'x': {'max': 0.61}}}}}");
    json_t *short_track = patched(*arena, cart, "{'plant': {'model': {'states': {'x': {'max': 0.29}}}}}");
    assert_null(warning(run(*arena, long_track), "certificate_limited"));
    assert_text_has(json_object_get(warning(run(*arena, short_track), "certificate_limited"), "message"),
                    "max of 'x'");
    assert_refused(*arena, patched(*arena, short_track, "{'operating_point': {'x': 0.3}}"),
                   "/operating_point", "stays between");
}

/* The input starts in the dead zone, and the middle of its range lies there too. */
static void an_operating_point_is_found_on_either_side_of_a_dead_zone(void **arena)
{
    json_t *valve = scalar(*arena, "x + max(u - 0.1, 0) + min(u + 0.1, 0)", "'region': {'x': 0.05}");
    for (int side = -1; side <= 1; side += 2) {
        Run *r = run(*arena, patched(*arena, valve, "{'operating_point': {'x': %g}}", 0.4 * side));
        assert_design(r, "operating_point/u", -0.5 * side, 1e-9);
    }
}

static void what_cannot_work_is_refused_at_once_with_a_remedy(void **arena)
{
    const char *cases[][4] = {
        {PENDULUM, "'form': 'lifted', 'order': 2, 'gamma': 0.05", "/controller/form", "pointwise"},
        {PENDULUM, "'form': 'lifted', 'order': 2, 'gamma': 0.2", "/controller/form", "pointwise"},
        {PENDULUM, "'form': 'lifted', 'order': 2, 'gamma': 0.4", "/controller/form", "pointwise"},
        {TANK, "'form': 'lifted', 'order': 4, 'decay': 0.096", "/controller/decay", "0.0594"},
        {PENDULUM, "'gamma': 0.71", "/controller/gamma", "0.7071"},
        {RIG, "'form': 'lifted', 'order': 4", "/controller/order", "lower the order"},
        {RIG, "'form': 'lifted', 'order': 3", "/controller/order", "pointwise"},
        {"{'plant': {'model': 'four_tanks'}, 'time': {'duration': 1, 'step': 1}}",
         "'type': 'carleman', 'order': 3", "/controller/order", "would take about"},
        {"{'plant': {'model': 'heat_exchanger'}, 'time': {'duration': 1, 'step': 1}}", "'type': 'carleman'",
         "/controller", "at most 8 states"},
        {PENDULUM, "'order': 9", "/controller/order", "lower the order"},
        {TANK, "'inputs': ['pump']", "/controller/input_bounds/valve1", "does not drive"},
        {RIG, "'gain': [[1, 2]]", "/controller/gain", "3 driven inputs"},
        {PENDULUM, "'gain': [[1, 2, 3]]", "/controller/gain/0", "5 numbers"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*arena, with(*arena, cases[k][0], cases[k][1]), cases[k][2], cases[k][3]);
    const char *rates[][3] = {{"1 + x^2 + u^2", "/operating_point", "equilibrium"},
                              {"u - abs(x)", "/controller", "kink"},
                              {"u - sqrt(x)", "/controller", "sqrt"},
                              {"u - x*(2 + sin(t))", "/controller", "time"},
                              {"x + u^2", "/controller", "not stabilisable"}};
    for (size_t k = 0; k < COUNT_OF(rates); k++)
        assert_refused(*arena, scalar(*arena, rates[k][0], ""), rates[k][1], rates[k][2]);
    json_t *pendulum = with(*arena, PENDULUM, "");
    assert_refused(*arena, patched(*arena, pendulum, "{'actuators': {'u': {'min': 0}}}"), "/operating_point",
                   "limit");
}

static void a_design_that_fails_says_what_would_work(void **arena)
{
    assert_fails(*arena, with(*arena, TANK, "'order': 1, 'gamma': 0.9, 'decay': 0.7"), STATUS_INFEASIBLE,
                 "0.656");
    assert_fails(*arena, scalar(*arena, "x + u", "'region': {'x': 1.01}"), STATUS_INFEASIBLE,
                 "smaller region");
    assert_fails(*arena, scalar(*arena, "u - log(1 + x)", "'region': {'x': 1.5}"), STATUS_NOT_FINITE,
                 "smaller region");
}

static bool stop_at_once(void *context, double share)
{
    (void)context, (void)share;
    return false;
}

static bool note_columns(void *began, const Column *columns, size_t count)
{
    (void)columns, (void)count;
    return *(bool *)began = true;
}

static void a_long_design_can_be_cancelled(void **arena)
{
    bool began = false;
    Outcome outcome;
    assert_int_equal(
        engine_run(with(*arena, RIG, "'order': 4"), NULL,
                   &(RunSink){.context = &began, .columns = note_columns, .progress = stop_at_once},
                   &outcome),
        STATUS_CANCELLED);
    outcome_release(&outcome);
    assert_false(began);
}

static void it_runs_in_every_study_and_from_its_resolved_definition(void **arena)
{
    json_t *base =
        patched(*arena, scalar(*arena, "x + 2*u", "'region': {'x': 0.5}, 'gamma': 0.9, 'decay': 2"),
                "{'plant': {'initial': {'x': 0.3}}, 'setpoints': {'x': 0}}");
    Run *alone = run(*arena, base);
    assert_same_series(alone, run(*arena, resolve(*arena, base)));
    Run *drawn =
        run(*arena, patched(*arena, base,
                            "{'uncertainty': {'x': {'uniform': [0.2, 0.4]}},"
                            "'study': {'type': 'monte_carlo', 'runs': 8, 'sampling': 'stratified'}}"));
    assert_near(final_value(drawn, "x.mean"), final_value(alone, "x"), 1e-9);
    Run *swept = run(
        *arena, patched(*arena, base, "{'study': {'type': 'sweep', 'vary': {'/controller/decay': [2, 9]}}}"));
    assert_near(result_number(swept, "/runs/0/metrics/x/iae"), result_number(alone, "/metrics/x/iae"), 0);
    assert_text_has(json_at(swept->result, "/runs/1/error/message"), "infeasible");
    Run *tuned = run(*arena, patched(*arena, base,
                                     "{'study': {'type': 'tune', 'vary': {'/controller/decay': [1, 2.5]},"
                                     "'metric': 'x.iae', 'budget': 12}}"));
    assert_near(result_number(tuned, "/best/definition/controller/decay"), 2.5, 0.05);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_lifted_form_allows_the_reference_decay_rates),
        ARENA_TEST(the_box_of_the_thesis_is_infeasible_at_its_gamma),
        ARENA_TEST(designs_match_the_reference),
        ARENA_TEST(the_pendulum_stays_in_its_ellipse_and_decays_as_verified),
        ARENA_TEST(the_search_over_gamma_finds_the_peak_between_poor_values),
        ARENA_TEST(a_law_that_fails_the_check_gives_way_to_one_of_a_larger_gamma),
        ARENA_TEST(a_linear_plant_has_the_closed_form_at_any_scale),
        ARENA_TEST(a_given_gain_is_checked_on_the_plant_with_its_limits),
        ARENA_TEST(with_no_options_it_brings_the_plant_to_its_set_points),
        ARENA_TEST(it_designs_on_its_own_model_and_drives_only_its_inputs),
        ARENA_TEST(what_the_certificate_does_not_cover_is_a_warning),
        ARENA_TEST(a_state_that_leaves_the_checked_set_is_told_from_one_that_began_outside),
        ARENA_TEST(the_bounds_of_a_state_limit_the_certificate),
        ARENA_TEST(an_operating_point_is_found_on_either_side_of_a_dead_zone),
        ARENA_TEST(what_cannot_work_is_refused_at_once_with_a_remedy),
        ARENA_TEST(a_design_that_fails_says_what_would_work),
        ARENA_TEST(a_long_design_can_be_cancelled),
        ARENA_TEST(it_runs_in_every_study_and_from_its_resolved_definition),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
