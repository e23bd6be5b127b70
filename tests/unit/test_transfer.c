/* Models that are written as transfer functions. */
#include "engine/base/json.h"
#include "tests/unit/support/run.h"

#include <math.h>
#include <string.h>

static json_t *stepped(Arena *arena, const char *transfer, double duration)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'K': 2, 'lag': 4, 'none': 0}, 'transfer': '%s'}}, "
                     "'inputs': {'u': 1},"
                     " 'time': {'duration': %.17g, 'step': %.17g}}",
                     transfer, duration, duration / 4);
}

static size_t state_count(Arena *arena, const json_t *definition)
{
    return plant_model(arena, json_object_get(definition, "plant"))->states.count;
}

static void step_responses_match_their_partial_fractions(void **arena)
{
    double t = 3, w = sqrt(0.99);
    const struct {
        const char *text;
        size_t states;
        double value;
    } cases[] = {
        {"K/(lag*s+1)", 1, 2 * (1 - exp(-t / 4))},
        {"K/((lag*s+1)*(none*s+1))", 1, 2 * (1 - exp(-t / 4))},
        {"K*u/(lag*s+1)", 1, 2 * (1 - exp(-t / 4))},
        {"5", 0, 5},
        {"1/s^2", 2, t * t / 2},
        {"K*(1 + 1/(lag*s))", 1, 2 + t / 2},
        {"s/(s+1)", 1, exp(-t)},
        {"(1-2*s)/((5*s+1)*(3*s+1))", 2, 1 - 3.5 * exp(-t / 5) + 2.5 * exp(-t / 3)},
        {"1/(s^2+0.2*s+1)", 2, 1 - exp(-0.1 * t) * (cos(w * t) + 0.1 / w * sin(w * t))},
        {"1/(s^2+4)", 2, (1 - cos(2 * t)) / 4},
        {"(s^2+1)/((s+1)*(s+2))", 2, 0.5 - 2 * exp(-t) + 2.5 * exp(-2 * t)},
        {"1/(s+1) - 1/(s+2)", 2, 0.5 - exp(-t) + 0.5 * exp(-2 * t)},
        {"(3/(s+1))/(1 + 3/(s+1))", 1, 0.75 * (1 - exp(-4 * t))},
        {"1/(s-1)", 1, exp(t) - 1},
        {"(s+1)^-2", 2, 1 - exp(-t) * (1 + t)},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *definition = stepped(*arena, cases[i].text, t);
        Run *r = run(*arena, resolve(*arena, definition));
        if (!(fabs(final_value(r, "y") - cases[i].value) < 1e-6) ||
            state_count(*arena, definition) != cases[i].states)
            fail_msg("%s gives %.9g, not %.9g, with %zu states", cases[i].text, final_value(r, "y"),
                     cases[i].value, state_count(*arena, definition));
        for (size_t k = 0; k < r->column_count; k++)
            assert_null(strstr(r->columns[k].name, ".x"));
    }
}

/* n equal lags, as one power and multiplied out, on time scales far from 1. */
static void high_orders_are_accurate_at_any_time_scale(void **arena)
{
    const struct {
        size_t order;
        double lag;
    } cases[] = {{12, 1e4}, {12, 1e-5}, {20, 300}, {60, 1}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        size_t n = cases[i].order;
        double lag = cases[i].lag, sum = 0, term = 1, binomial = 1;
        const char *expanded = "1";
        for (size_t k = 1; k <= n; k++) {
            sum += term;
            term *= (double)n / (double)k;
            binomial *= (double)(n - k + 1) / (double)k;
            expanded = arena_format(*arena, "%s + %.17g*s^%zu", expanded, binomial * pow(lag, (double)k), k);
        }
        const char *texts[] = {arena_format(*arena, "1/(%g*s+1)^%zu", lag, n),
                               arena_format(*arena, "%.17g/(s+%.17g)^%zu", pow(lag, -(double)n), 1 / lag, n),
                               arena_format(*arena, "1/(%s)", expanded)};
        for (size_t k = 0; k < (n <= 20 ? 3 : 2); k++)
            assert_near(final_value(run(*arena, stepped(*arena, texts[k], (double)n * lag)), "y"),
                        1 - exp(-(double)n) * sum, 1e-7);
    }
}

static void entries_act_on_changes_and_mix_with_equations(void **arena)
{
    json_t *definition = json_text(
        *arena, "{'plant': {'initial': {'a': 4}, 'model': {'parameters': {'load': 1, 'V': 6},"
                " 'inputs': {'a': 1, 'b': 2}, 'states': {'x': {'initial': 7, 'rate': 'level'}}, 'terms': "
                "{'tau': 'V/3', 'w': 'a^2 + load'},"
                " 'transfer': {'level': {'expression': '(a - b)/(2*s)', 'initial': 20}, 'y': 'w/(tau*s+1)', "
                "'loop': '(s+2)/(s+1)*(b - loop)', 'seen': '3*x'}}},"
                " 'inputs': {'a': 5, 'b': 4}, 'changes': {'load': 2}, 'time': {'duration': 2, 'step': 1}}");
    Run *r = run(*arena, definition);
    assert_int_equal(state_count(*arena, definition), 4);
    assert_near(final_value(r, "level"), 19, 1e-9);
    assert_near(final_value(r, "seen"), 3 * 39, 1e-9);
    assert_near(final_value(r, "y"), 10 * (1 - exp(-1)), 1e-7);
    assert_near(final_value(r, "loop"), 2 * (2.0 / 3 - exp(-3) / 6), 1e-7);
}

static void a_transfer_function_may_read_a_field_and_an_algebraic_variable(void **arena)
{
    Run *r =
        RUN(*arena,
            "{'plant': {'model': {'inputs': {'u': 1}, 'grid': {'cells': 4}, 'fields': {'T': {'initial': 5, "
            "'rate': 'lagged'}},"
            " 'algebraic': {'q': {'guess': 1, 'equation': 'q^3 = u'}}, 'outputs': {'middle': 'at(T, 0.5)'},"
            " 'transfer': {'lagged': 'q/(s+1)', 'area': 'middle/s'}}}, 'inputs': {'u': 8}, 'time': "
            "{'duration': 2, 'step': 1}}");
    assert_near(final_value(r, "lagged"), 1 - exp(-2), 1e-7);
    assert_near(final_value(r, "middle"), 6 + exp(-2), 1e-7);
    assert_near(final_value(r, "area"), 1 - exp(-2), 1e-7);
}

/* The mean of K (1 - exp(-t)) over K. */
static void coefficients_follow_their_parameters(void **arena)
{
    Run *r = run(*arena, patched(*arena, stepped(*arena, "K/(s+1)", 1),
                                 "{'uncertainty': {'K': {'uniform': [2, 8]}}, 'study': {'type': 'chaos'}}"));
    assert_near(final_value(r, "y.mean"), 5 * (1 - exp(-1)), 1e-7);
    assert_near(final_value(r, "y.std"), sqrt(3) * (1 - exp(-1)), 1e-7);
}

static double lag_after(double gain, double lag, double elapsed)
{
    return elapsed > 0 ? gain * (1 - exp(-elapsed / lag)) : 0;
}

/* The closed loop has Luyben's PI gains. Its values are from the exact recursion, and from python-control. */
static void the_wood_berry_column_has_its_dead_times(void **arena)
{
    json_t *column = json_text(
        *arena,
        "{'plant': {'model': {'inputs': {'u1': 0, 'u2': 0, 'd': 0}, 'transfer': {"
        " 'y1': '12.8*exp(-s)/(16.7*s+1)*u1 - 18.9*exp(-3*s)/(21*s+1)*u2 + 3.8*exp(-8.1*s)/(14.9*s+1)*d',"
        " 'y2': '6.6*exp(-7*s)/(10.9*s+1)*u1 - 19.4*exp(-3*s)/(14.4*s+1)*u2 + "
        "4.9*exp(-3.4*s)/(13.2*s+1)*d'}}}}");
    Run *r =
        run(*arena, patched(*arena, column,
                            "{'inputs': {'u1': 1, 'u2': {'steps': [[20, 0.5]]}, 'd': {'steps': [[40, 1]]}},"
                            " 'time': {'duration': 100, 'step': 1}}"));
    for (int t = 0; t <= 100; t++) {
        assert_near(value_at(r, "y1", t),
                    lag_after(12.8, 16.7, t - 1) - lag_after(9.45, 21, t - 23) +
                        lag_after(3.8, 14.9, t - 48.1),
                    1e-6);
        assert_near(value_at(r, "y2", t),
                    lag_after(6.6, 10.9, t - 7) - lag_after(9.7, 14.4, t - 23) +
                        lag_after(4.9, 13.2, t - 43.4),
                    1e-6);
    }
    r = run(
        *arena,
        patched(*arena, column,
                "{'setpoints': {'y1': 1, 'y2': {'steps': [[80, 1]]}}, 'time': {'duration': 160, 'step': 0.5},"
                " 'controller': {'type': 'pid', 'loops': [{'output': 'y1', 'input': 'u1', 'kp': 0.375, 'ti': "
                "8.29},"
                " {'output': 'y2', 'input': 'u2', 'kp': -0.075, 'ti': 23.6}]}}"));
    assert_all_near(
        4,
        VALUES(value_at(r, "y1", 10), value_at(r, "y2", 10), value_at(r, "y1", 90), value_at(r, "y2", 160)),
        VALUES(1.129202, 0.59292155, 1.1582618, 0.89328634), 1e-6);
}

static void dead_times_delay_the_step_response(void **arena)
{
    assert_near(final_value(run(*arena, stepped(*arena, "exp(-s)/s", 10)), "y"), 9, 1e-7);
    assert_near(final_value(run(*arena, stepped(*arena, "(1-2*s)*exp(-s)/((5*s+1)*(3*s+1))", 10)), "y"),
                0.54592156, 1e-7);
    assert_near(final_value(run(*arena, stepped(*arena, "(1 - exp(-lag*s))/s", 10)), "y"), 4, 1e-7);
    Run *r = run(*arena, stepped(*arena, "K*exp(-s*lag)", 10));
    assert_all_near(5, series(r, "y"), VALUES(0, 0, 2, 2, 2), 1e-12);
    /* By the method of steps, y' = 1 - y(t - 1) from t = 1 on gives y(3) = 2 - 1/2. */
    assert_near(final_value(run(*arena, stepped(*arena, "exp(-s)/s*(u - y)", 3)), "y"), 1.5, 1e-7);
}

/* y[k] = 1.2 y[k-1] - 0.5 y[k-2] + u[k-2] + 0.3 u[k-3] */
static void with_a_period_the_variable_is_z(void **arena)
{
    static const char *const models[] = {"'transfer': '(z^-2 + 0.3*z^-3)/(1 - 1.2/z + 0.5*z^-2)'",
                                         "'transfer': '(z + 0.3)/(z*(z^2 - 1.2*z + 0.5))'",
                                         "'linear': {'A': [[1.2, 1, 0], [-0.5, 0, 1], [0, 0, 0]], 'B': [0, "
                                         "1, 0.3], 'C': [1, 0, 0], 'inputs': 'u', 'outputs': 'y'}"};
    double y[13] = {0};
    for (size_t k = 2; k < COUNT_OF(y); k++)
        y[k] = 1.2 * y[k - 1] - 0.5 * y[k - 2] + (k > 2 ? 1.3 : 1);
    for (size_t i = 0; i < COUNT_OF(models); i++) {
        Run *r = RUN(*arena,
                     "{'plant': {'model': {'period': 0.5, %s}}, 'inputs': {'u': 1}, 'time': {'duration': 6, "
                     "'step': 0.5}}",
                     models[i]);
        assert_all_near(COUNT_OF(y), series(r, "y"), y, 1e-12);
    }
    assert_refused(*arena,
                   json_text(*arena, "{'plant': {'model': {'period': 1, 'transfer': 'z^2/(z-0.5)'}}}"),
                   "/plant/model/transfer", "not causal");
}

static void mistakes_are_refused_at_their_entry(void **arena)
{
    static const char *const cases[][2] = {
        {"(s+1)^2/(s+2)", "improper"},
        {"exp(2*s)/(s+1)", "not causal"},
        {"1/(exp(-s)*(s+1))", "not causal"},
        {"u*u/(s+1)", "linear in its signals"},
        {"sin(u)/(s+1)", "linear in its signals"},
        {"1/(u*s+1)", "linear in its signals"},
        {"1/(sqrt(s)+1)", "ratio of polynomials"},
        {"1/(s^1.5+1)", "ratio of polynomials"},
        {"exp(-s^2)", "ratio of polynomials"},
        {"1/(s + exp(-s))", "write the loop out"},
        {"(u + 1)/(s+1)", "must multiply a signal"},
        {"1/(none*s)", "not a finite number"},
        {"1/(s+1)^100000", "limit"},
        {"1/(z-0.5)", "period"},
        {"u - 0.5*exp(-s)*y", "add a lag"},
        {"u + y", "singular"},
        {"e^(-s)/(s+1)", "Write exp(x)"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(*arena, stepped(*arena, cases[i][0], 1), "/plant/model/transfer", cases[i][1]);
    assert_refused(*arena, patched(*arena, stepped(*arena, "1/(none*s+1)", 1), "{'changes': {'none': 1}}"),
                   "/changes/none", "cannot vary");
}

static json_t *two_entries(Arena *arena, const char *first, const char *second)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'K': 2}, 'inputs': {'u': 3}, 'transfer': {'a': "
                     "'%s*u', 'b': '%s*u'}}},"
                     "'inputs': {'u': 4}, 'time': {'duration': 3, 'step': 1}}",
                     first, second);
}

static void entries_share_the_poles_that_do_not_die_away(void **arena)
{
    double t = 3;
    const struct {
        const char *first, *second;
        size_t states;
        double a, b;
    } cases[] = {
        {"1/(s-1)", "K*exp(-s)/(2 - 2*s)", 1, exp(t) - 1, 1 - exp(t - 1)},
        {"(s+1)*(s+2)/s^2", "1/s^3", 3, 1 + 3 * t + t * t, t * t * t / 6},
        {"(s^2+s+1)/(s*(s+1))", "K/s", 2, t + exp(-t), 2 * t},
        {"s/(s^2+4)", "1/(s^2+4)", 2, sin(2 * t) / 2, (1 - cos(2 * t)) / 4},
        {"1/(s+1)", "K/(s+1)", 2, 1 - exp(-t), 2 - 2 * exp(-t)},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *definition = two_entries(*arena, cases[i].first, cases[i].second);
        assert_int_equal(state_count(*arena, definition), cases[i].states);
        Run *r = run(*arena, definition);
        assert_all_near(2, VALUES(final_value(r, "a"), final_value(r, "b")), VALUES(cases[i].a, cases[i].b),
                        1e-6);
    }
    Run *r = run(*arena, patched(*arena, two_entries(*arena, "1/s", "K/s"),
                                 "{'changes': {'K': {'steps': [[1, 5]]}}}"));
    assert_near(final_value(r, "b"), 2 * 1 + 5 * 2, 1e-9);
}

static void a_pendulum_on_a_cart_is_held_from_its_two_transfer_functions(void **arena)
{
    Run *r = run(*arena, patched(*arena, two_entries(*arena, "-1/(s^2-10)", "(s^2-9)/(s^2*(s^2-10))"),
                                 "{'inputs': null, 'setpoints': {'b': 1}, 'controller': {'type': 'lqr'},"
                                 "'time': {'duration': 30, 'step': 0.02}}"));
    assert_all_near(2, VALUES(1 + final_value(r, "a"), final_value(r, "b")), VALUES(1, 1), 1e-4);
}

/* The change of exp(-t) through 1/(s + 1) is (1 + t) exp(-t) - 1. */
static void a_state_may_be_called_s_but_no_parameter(void **arena)
{
    json_t *definition = json_text(
        *arena, "{'plant': {'model': {'states': {'s': {'initial': 1, 'rate': '-s'}}, 'terms': {'S': 's'},"
                "'transfer': {'y': 'S/(s+1)'}}}, 'time': {'duration': 2, 'step': 1}}");
    assert_near(final_value(run(*arena, definition), "y"), 3 * exp(-2) - 1, 1e-8);
    assert_refused(*arena,
                   patched(*arena, definition, "{'plant': {'model': {'transfer': {'y': 's/(s+1)'}}}}"),
                   "/plant/model/transfer/y", "second name");
    assert_refused(
        *arena,
        patched(*arena, stepped(*arena, "s/(s+1)", 1), "{'plant': {'model': {'parameters': {'s': 1}}}}"),
        "/plant/model/transfer", "another name");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(step_responses_match_their_partial_fractions),
        ARENA_TEST(high_orders_are_accurate_at_any_time_scale),
        ARENA_TEST(entries_act_on_changes_and_mix_with_equations),
        ARENA_TEST(a_transfer_function_may_read_a_field_and_an_algebraic_variable),
        ARENA_TEST(coefficients_follow_their_parameters),
        ARENA_TEST(the_wood_berry_column_has_its_dead_times),
        ARENA_TEST(dead_times_delay_the_step_response),
        ARENA_TEST(with_a_period_the_variable_is_z),
        ARENA_TEST(mistakes_are_refused_at_their_entry),
        ARENA_TEST(entries_share_the_poles_that_do_not_die_away),
        ARENA_TEST(a_pendulum_on_a_cart_is_held_from_its_two_transfer_functions),
        ARENA_TEST(a_state_may_be_called_s_but_no_parameter),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
