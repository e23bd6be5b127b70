/* NMPC on the expanded model: Figures 7 and 8 of Aliyev and Gatzke, with values from an independent
 * single-shooting program, and closed forms. Chance constraints are in tests/http/studies.test.mjs. */
#include "tests/unit/support/run.h"

#include <math.h>

static json_t *tracking(Arena *arena, const char *controller)
{
    return patched(arena, example(arena, "two-tanks-chaos-mean-limits"),
                   "{'controller': {'soft_limits': [], %s}}", controller);
}

static json_t *case_of(Arena *arena, size_t index)
{
    return index == 0   ? tracking(arena, "'moves': 3")
           : index == 1 ? example(arena, "two-tanks-chaos-mean-limits")
           : index == 2 ? example(arena, "two-tanks-chaos-spread-limits")
                        : tracking(arena, "'std_weights': {'h1': 2}");
}

static void limits_and_weights_on_mean_and_spread_give_figures_7_and_8(void **arena)
{
    /* The first input and cost; then h1, h2, F and the model's spread of h1 at the end. */
    const double rows[][6] = {{13.6545, 18.984, 19.5555, 10.9999, 13.2665, 2.3215},
                              {13.2563, 28.954, 18.0038, 10.1271, 12.7293, 2.1083},
                              {13.3956, 20.623, 16.4017, 9.2260, 12.1497, 1.9081},
                              {13.2211, 56.155, 17.7716, 9.9965, 12.6469, 2.0781}};
    for (size_t k = 0; k < COUNT_OF(rows); k++) {
        Run *r = run(*arena, case_of(*arena, k));
        assert_near(value_at(r, "F", 0), rows[k][0], 0.005);
        assert_near(value_at(r, "cost", 0), rows[k][1], 1e-3 * rows[k][1]);
        assert_all_near(4,
                        VALUES(final_value(r, "h1"), final_value(r, "h2"), final_value(r, "F"),
                               final_value(r, "h1.model_std")),
                        rows[k] + 2, 0.005);
        assert_near(result_number(r, "/solver/failures"), 0, 0);
        assert_true(k != 1 || result_number(r, "/metrics/h1/max") <= 18.01);
    }
}

static void the_exact_model_of_order_2_ends_nearby(void **arena)
{
    const double rows[][2] = {{13.2665, 2.2921}, {12.7293, 2.1103}, {12.1060, 1.9087}, {12.6995, 2.1004}};
    for (size_t k = 0; k < COUNT_OF(rows); k++) {
        Run *r = run(*arena, patched(*arena, case_of(*arena, k),
                                     "{'controller': {'chaos': {'order': 2, 'taylor': null}}}"));
        assert_all_near(2, VALUES(final_value(r, "F"), final_value(r, "h1.model_std")), rows[k], 0.005);
    }
}

/* x' = a - x + u from rest, with a = 1 +- 0.1: the spread settles at 0.1. */
static json_t *lag(Arena *arena, const char *controller)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'a': 1}, 'inputs': {'u': {'initial': 0}}, "
                     "'states': {'x': {'initial': 1, 'rate': 'a - x + u'}}}},"
                     "'time': {'duration': 20, 'step': 0.5}, 'setpoints': {'x': 0}, 'uncertainty': {'a': "
                     "{'normal': [1, 0.1]}},"
                     "'controller': {'type': 'nmpc', 'horizon': 6, 'weights': {'x': 1}, 'move_weights': "
                     "{'u': 0.1}, 'chaos': {'order': 1}, %s}}",
                     controller);
}

static void a_lower_limit_backs_off_by_the_spread_with_any_solver(void **arena)
{
    const char *solvers[] = {"sqp", "rti", "search"};
    for (size_t k = 0; k < COUNT_OF(solvers); k++) {
        Run *r = run(*arena,
                     patched(*arena,
                             lag(*arena, "'soft_limits': {'of': 'x', 'min': 0.5, 'std': 2, 'weight': 1000}"),
                             "{'controller': {'solver': '%s', 'moves': 1, 'budget': 100}}", solvers[k]));
        assert_near(final_value(r, "x"), 0.7 * 1000 / 1001, 2e-3);
        assert_near(value_at(r, "x.model_std", 1), 0.1 * (1 - exp(-1)), 1e-7);
    }
}

static void each_feedback_predicts_its_own_spread(void **arena)
{
    const char *kinds[] = {"parallel", "anchored", "reset", "ekf"};
    const double spreads[] = {0.1, 0, 0.1 * (1 - exp(-3)), 0.1 * (1 - exp(-3))}, offsets[] = {0, 0, NAN, 0};
    for (size_t k = 0; k < COUNT_OF(kinds); k++) {
        Run *r = run(*arena, patched(*arena, lag(*arena, "'substeps': 4"),
                                     "{'changes': {'a': 1.2}, 'controller': {'feedback': '%s'}}", kinds[k]));
        assert_near(final_value(r, "x.predicted_std"), spreads[k], 1e-6);
        assert_true(isnan(offsets[k]) ? final_value(r, "x") > 0.05 : fabs(final_value(r, "x")) < 1e-4);
    }
}

/* The study evaluates every node numerically; the controller's model is symbolic and leaves out what a
 * cascade cannot have. A heavy move weight keeps the input where it is. */
static void the_controllers_expansion_of_a_cascade_is_the_studys(void **arena)
{
    json_t *open = patched(*arena, resolve(*arena, example(*arena, "two-tanks-sobol")),
                           "{'time': {'duration': 2, 'step': 1}, 'measured': null, 'study': {'order': 2, "
                           "'points': 3, 'variables': null},"
                           "'plant': {'model': {'outputs': {'flow': 'k2*sqrt(h1)'}}}}");
    const char *names[] = {"h1", "h2", "flow"}, *sparse[] = {"false", "true"};
    for (size_t n = 0; n < COUNT_OF(sparse); n++) {
        Run *study = run(*arena, patched(*arena, open, "{'study': {'sparse': %s}}", sparse[n]));
        Run *controlled = run(*arena, patched(*arena, open,
                                              "{'study': null, 'controller': {'type': 'nmpc', 'horizon': 1, "
                                              "'substeps': 1, 'chaos': {'points': 3, 'sparse': %s},"
                                              "'std_weights': {'h2': 1}, 'move_weights': {'F': 1e12}}}",
                                              sparse[n]));
        for (size_t k = 0; k < COUNT_OF(names); k++)
            assert_all_near(3, series(controlled, arena_format(*arena, "%s.model_std", names[k])),
                            series(study, arena_format(*arena, "%s.std", names[k])), 1e-6);
    }
}

/* A ball under a magnet, whose pole at 44 per second doubles any spread in three samples. */
static void an_unstable_plant_gets_a_horizon_over_which_its_spread_stays_small(void **arena)
{
    json_t *ball = json_text(
        *arena,
        "{'plant': {'model': {'parameters': {'m': 0.02}, 'inputs': {'i': {'initial': 0.99, 'min': 0, 'max': "
        "3}},"
        "'states': {'z': {'initial': 0.01, 'rate': 'v'}, 'v': {'initial': 0, 'rate': '9.81 - "
        "2e-5*i^2/(m*z^2)'}}}},"
        "'time': {'duration': 0.3, 'step': 0.005}, 'setpoints': {'z': 0.012}, 'operating_point': {'z': 0.01},"
        "'uncertainty': {'m': {'uniform': [0.019, 0.021]}}, 'changes': {'m': 0.0208},"
        "'controller': {'type': 'nmpc', 'chaos': {}, 'feedback': 'ekf', 'soft_limits': {'of': 'z', 'max': "
        "0.0121, 'std': 1}}}");
    Run *r = run(*arena, ball);
    assert_near(final_value(r, "z"), 0.012, 2e-5);
    assert_true(result_number(r, "/metrics/z/max") < 0.0121);
    assert_int_equal(json_array_size(r->warnings), 0);
    r = run(*arena, patched(*arena, ball,
                            "{'time': {'duration': 0.005}, 'controller': {'horizon': 18, 'solver': 'rti'}}"));
    assert_non_null(warning(r, "spread_grows"));
}

static void an_uncertain_start_that_feedback_erases_is_pointed_out(void **arena)
{
    json_t *start =
        patched(*arena, lag(*arena, "'moves': 6"), "{'uncertainty': {'a': null, 'x': {'normal': [1, 0.1]}}}");
    assert_null(warning(run(*arena, start), "no_spread"));
    assert_non_null(
        warning(run(*arena, patched(*arena, start, "{'controller': {'feedback': 'reset'}}")), "no_spread"));
}

static void the_resolved_definition_gives_the_same_run(void **arena)
{
    json_t *definition = lag(*arena, "'std_weights': {'x': 1}"), *resolved = resolve(*arena, definition);
    assert_string_equal(json_string_value(json_at(resolved, "/controller/feedback")), "parallel");
    assert_true(json_equal(resolved, resolve(*arena, resolved)));
    assert_same_series(run(*arena, definition), run(*arena, resolved));
}

static void a_spread_that_does_not_exist_is_refused(void **arena)
{
    const char *cases[][3] = {
        {"'uncertainty': null", "/controller/chaos", "something uncertain"},
        {"'controller': {'feedforward': 'a'}", "/controller/chaos", "something uncertain"},
        {"'controller': {'chaos': null, 'std_weights': {'x': 1}}", "/controller/std_weights", "chaos"},
        {"'controller': {'chaos': null, 'soft_limits': [{'of': 'x', 'max': 1, 'std': 1}]}",
         "/controller/soft_limits/0/std", "chaos"},
        {"'controller': {'soft_limits': [{'of': 'u', 'max': 1, 'std': 1}]}", "/controller/soft_limits/0/std",
         "no spread"},
        {"'controller': {'std_weights': {'x': -1}}", "/controller/std_weights/x", "at least 0"},
        {"'controller': {'adapt': {'parameters': 'a'}}", "/controller/chaos", "both adapted and uncertain"},
        {"'controller': {'chaos': {'order': 20}}, 'uncertainty': {'x': {'normal': [1, 1]}}, 'plant': "
         "{'model': {'states': {'y': 'x - y'}}}",
         "/controller/chaos/order", "limit of 400"},
        {"'controller': {'feedback': 'anchored'}, 'plant': {'model': {'states': {'x': {'rate': 'x - a + "
         "u'}}}}",
         "/controller/feedback", "unstable"},
    };
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*arena, patched(*arena, lag(*arena, "'moves': 6"), "{%s}", cases[k][0]), cases[k][1],
                       cases[k][2]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(limits_and_weights_on_mean_and_spread_give_figures_7_and_8),
        ARENA_TEST(the_exact_model_of_order_2_ends_nearby),
        ARENA_TEST(a_lower_limit_backs_off_by_the_spread_with_any_solver),
        ARENA_TEST(each_feedback_predicts_its_own_spread),
        ARENA_TEST(the_controllers_expansion_of_a_cascade_is_the_studys),
        ARENA_TEST(an_unstable_plant_gets_a_horizon_over_which_its_spread_stays_small),
        ARENA_TEST(an_uncertain_start_that_feedback_erases_is_pointed_out),
        ARENA_TEST(the_resolved_definition_gives_the_same_run),
        ARENA_TEST(a_spread_that_does_not_exist_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
