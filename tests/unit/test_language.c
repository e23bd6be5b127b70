/* The model language: functions, logic, ranges, matrices and models with no state. */
#include "engine/base/json.h"
#include "engine/model/evaluator.h"
#include "engine/model/transform/taylor.h"
#include "tests/unit/support/logs.h"
#include "tests/unit/support/run.h"

#include <math.h>
#include <string.h>

static const Model *with_rate(Arena *arena, const char *rate)
{
    return plant_model(arena, json_text(arena,
                                        "{'model': {'states': {'x': {'initial': 0.3, 'rate': '%s'},"
                                        " 'y': {'initial': -2.5, 'rate': 0}}}}",
                                        rate));
}

static void functions_and_logic_have_their_usual_values(void **arena)
{
    const struct {
        const char *text;
        double value;
    } cases[] = {
        {"asin(x)", asin(0.3)},
        {"acos(x)", acos(0.3)},
        {"atan2(x, y)", atan2(0.3, -2.5)},
        {"sinh(y)", sinh(-2.5)},
        {"cosh(y)", cosh(2.5)},
        {"erf(x)", erf(0.3)},
        {"floor(y)", -3},
        {"ceil(y)", -2},
        {"ceil(x)", 1},
        {"round(y)", -3},
        {"round(-y)", 3},
        {"round(x)", 0},
        {"mod(y, 2)", 1.5},
        {"mod(-y, -2)", -1.5},
        {"hypot(y, 6)", 6.5},
        {"clip(y, -1, 1)", -1},
        {"clip(x, -1, 1)", 0.3},
        {"clip(-y, -1, 1)", 1},
        {"x and y", 1},
        {"x > 0 and y > 0", 0},
        {"y > 0 or y", 1},
        {"not y", 0},
        {"not not y", 1},
        {"not x > 1 and y < 0", 1},
        {"x > 0 or x > 1 and y > 0", 1},
        {"3*not(y > 0)", 3},
        {"y > 0 and log(y) > 0", 0},
        {"sum(k=1..4, k*x)", 3},
        {"sum(k=3..2, nothing[k])", 0},
        {"sum(i=1..3, sum(j=1..i, j))", 10},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const Model *model = with_rate(*arena, cases[i].text);
        Tape *wide = model_tape_new(*arena, model, model->rates, 1, 6, false);
        tape_spread(wide, TAPE_ROW_STATES, 0.3);
        tape_spread(wide, TAPE_ROW_STATES + 1, -2.5);
        tape_run(wide);
        double value = model_evaluate(model, model->rates[0], &model->start);
        if (!(fabs(value - cases[i].value) < 1e-14 && fabs(wide->outputs[5] - cases[i].value) < 1e-14))
            fail_msg("%s is %g and in lanes %g, not %g", cases[i].text, value, wide->outputs[5],
                     cases[i].value);
    }
}

/* A series of order 6 is right to about 0.02^7, and central differences to 1e-9. */
static void slopes_and_series_of_the_functions_match_their_values(void **arena)
{
    const char *texts[] = {"asin(x)",   "acos(x*x)",   "atan2(x, y)",     "atan2(y, x)",
                           "sinh(x*y)", "cosh(x + y)", "erf(2*x)",        "hypot(x, y)",
                           "mod(y, x)", "x*floor(y)",  "clip(x*y, -1, 1)"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        const Model *model = with_rate(*arena, texts[i]);
        double centre = model_evaluate(model, model->rates[0], &model->start);
        model = with_rate(*arena, arena_format(*arena, "%s - (%.17g)", texts[i], centre));
        Point near = point_copy(*arena, model, &model->start);
        double slopes[4];
        evaluator_rate_slopes(evaluator_new(*arena, model), &near, slopes, NULL);
        for (size_t j = 0; j < 2; j++) {
            near.states[j] += 1e-5;
            double above = model_evaluate(model, model->rates[0], &near);
            near.states[j] -= 2e-5;
            assert_near(slopes[j], (above - model_evaluate(model, model->rates[0], &near)) / 2e-5, 1e-8);
            near.states[j] = model->start.states[j];
        }
        near.states[0] += 0.01;
        near.states[1] += 0.01;
        Model jets;
        Expansion expansion;
        assert_int_equal(taylor_in_states(*arena, model, &model->start, 6, &jets, NULL, NULL), STATUS_OK);
        assert_int_equal(
            taylor_expand(*arena, model, &model->start, &(SeriesPlan){.order = 6}, &expansion, NULL, NULL),
            STATUS_OK);
        Model series = expansion_model(*arena, &expansion);
        double exact = model_evaluate(model, model->rates[0], &near);
        assert_near(model_evaluate(&jets, jets.rates[0], &near), exact, 1e-12);
        assert_near(model_evaluate(&series, series.rates[0], &near), exact, 1e-12);
    }
}

static void a_models_own_names_win(void **arena)
{
    Run *r =
        RUN(*arena,
            "{'plant': {'model': {'parameters': {'and': 2, 'or': 3, 'not': 5, 's': 7, 'sum': 11, 'mod': 13},"
            " 'tables': {'floor': {'x': [0, 1], 'y': [0, 100]}, 'sum': {'x': [0, 1], 'y': [0, 1000]}},"
            " 'outputs': {'a': 'not - and*or + s + sum + mod', 'b': 'floor(0.5) + sum(0.5)', 'c': 'and and "
            "or', 'd': 'mod(mod, 5)'}}},"
            " 'time': {'duration': 1, 'step': 1}}");
    assert_near(final_value(r, "a"), 30, 0);
    assert_near(final_value(r, "b"), 550, 0);
    assert_near(final_value(r, "c"), 1, 0);
    assert_near(final_value(r, "d"), 3, 0);
}

static void a_pulse_of_mod_between_samples_is_not_missed(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': {'states': {'x': 'mod(t, 7) < 0.001', 'y': 'floor(t/3)'}}},"
                         " 'time': {'duration': 100, 'step': 50}}");
    assert_near(final_value(r, "x"), 0.015, 1e-9);
    assert_near(final_value(r, "y"), 3 * 32 * 33 / 2.0 + 33, 1e-7);
}

static json_t *tanks(Arena *arena)
{
    return json_text(
        arena, "{'plant': {'model': {'parameters': {'n': 20}, 'inputs': {'feed': 0},"
               " 'states': {'c[1]': '(feed - c[1])*n/10', 'c[i=2..n]': '(c[i-1] - c[i])*n/10'},"
               " 'outputs': {'held': 'sum(i=1..n, c[i])*10/n'}}},"
               " 'inputs': {'feed': {'steps': [[0, 1], [10, 0]]}}, 'time': {'duration': 30, 'step': 1}}");
}

/* The step response of i equal lags, s time constants after the step. */
static double erlang(size_t i, double s)
{
    double sum = 0, term = 1;
    for (size_t k = 0; k < i; term *= s / (double)++k)
        sum += term;
    return s > 0 ? 1 - exp(-s) * sum : 0;
}

static void tanks_in_series_follow_the_erlang_distribution(void **arena)
{
    static const size_t counts[] = {20, 1, 5, 200};
    for (size_t k = 0; k < COUNT_OF(counts); k++) {
        size_t n = counts[k];
        json_t *definition = patched(*arena, tanks(*arena), "{'plant': {'parameters': {'n': %zu}}}", n);
        Run *r = run(*arena, resolve(*arena, definition));
        for (int t = 0; t <= 30; t += 5) {
            double held = 0, c = 0;
            for (size_t i = 1; i <= n; i++) {
                c = erlang(i, (double)n * t / 10) - erlang(i, (double)n * (t - 10) / 10);
                held += c * 10 / (double)n;
            }
            assert_near(value_at(r, arena_format(*arena, "c[%zu]", n), t), c, 1e-7);
            assert_near(value_at(r, "held", t), held, 1e-7);
        }
    }
}

/* Skogestad and Morari's column A. The values are from CVODES and SciPy's Radau. */
static void column_a_has_its_steady_state_gains_and_step_response(void **arena)
{
    json_t *column = json_text(
        *arena,
        "{'plant': {'initial': 'steady', 'model': {'parameters': {'F': 1, 'z': 0.5, 'M': 0.5, 'n': 41, 'nf': "
        "21},"
        " 'inputs': {'L': 2.70629, 'V': 3.20629},"
        " 'terms': {'y[i=1..n-1]': '1.5*x[i]/(1 + 0.5*x[i])', 'down[i=2..n]': 'if(i <= nf, L + F, L)'},"
        " 'states': {'x[1]': {'initial': 0.5, 'rate': '(down[2]*x[2] - V*y[1] - (L + F - V)*x[1])/M'},"
        " 'x[i=2..n-1]': {'initial': 0.5, 'rate': '(down[i+1]*x[i+1] - down[i]*x[i] + V*(y[i-1] - y[i]) + (i "
        "== nf)*F*z)/M'},"
        " 'x[n]': {'initial': 0.5, 'rate': 'V*(y[n-1] - x[n])/M'}}}}}");
    Run *r = run(*arena, patched(*arena, column,
                                 "{'inputs': {'L': 2.7333529}, 'time': {'duration': 100, 'step': 10}}"));
    assert_near(value_at(r, "x[1]", 0), 0.01000004039, 1e-6);
    assert_near(value_at(r, "x[41]", 0), 0.9899999596, 1e-6);
    assert_near(value_at(r, "x[11]", 50), 0.2487514721, 1e-6);
    assert_near(value_at(r, "x[21]", 100), 0.5788049199, 1e-6);
    r = run(*arena, patched(*arena, column, "{'study': {'type': 'analyze', 'outputs': ['x[41]', 'x[1]']}}"));
    assert_near(result_number(r, "/gain/0/0"), 0.8754035, 1e-5);
    assert_near(result_number(r, "/gain/1/1"), -1.0982438, 1e-5);
}

static void ranges_work_in_every_section(void **arena)
{
    json_t *definition = json_text(
        *arena,
        "{'plant': {'model': {"
        " 'parameters': {'w[i=1..n]': 'i/n', 'n': 3, 'k': [1, 2, 4], 'm': {'value': [[1, 2], [3, 4]]}},"
        " 'inputs': {'u[i=1..n]': 'k[i]'}, 'initial': {'x[2]': 10},"
        " 'states': {'x[i=1..n]': {'initial': 'w[i]', 'rate': 'u[i] + if(i > 1, 0*x[i-1], 0) + if(i < n, "
        "0*x[i+1], 0)'}},"
        " 'terms': {'q[i=1..2][j=i..2]': 'm[i][j]*x[j]'}, 'outputs': {'q[i=1..2][2]': 'q[i][2]', 'f': "
        "'curve[2](0.5)'},"
        " 'tables': {'curve[1..2]': {'x': [0, 1], 'y': [0, 8]}},"
        " 'algebraic': {'r[i=1..n]': {'guess': 1, 'equation': 'r[i]^2 = x[i]'}}, 'transfer': {'g[i=1..n]': "
        "'i/s*u[i]'}}},"
        " 'inputs': {'u[3]': 5}, 'time': {'duration': 1, 'step': 1}}");
    Run *r = run(*arena, definition);
    assert_near(final_value(r, "x[1]"), 1 / 3.0 + 1, 1e-12);
    assert_near(final_value(r, "q[1][2]"), 2 * 12, 1e-12);
    assert_near(final_value(r, "q[2][2]"), 4 * 12, 1e-12);
    assert_near(final_value(r, "r[3]"), sqrt(6), 1e-12);
    assert_near(final_value(r, "g[3]"), 3, 1e-12);
    assert_near(final_value(r, "f"), 4, 0);
    r = run(*arena, patched(*arena, definition,
                            "{'plant': {'parameters': {'n': 4, 'k': [1, 2, 3, 7], 'm[1][2]': 1}}}"));
    assert_near(final_value(r, "x[4]"), 8, 1e-12);
    assert_near(final_value(r, "q[1][2]"), 12, 1e-12);
}

static void reading_a_range_takes_memory_in_proportion(void **arena)
{
    size_t used[2];
    for (size_t k = 0; k < 2; k++) {
        json_t *definition =
            patched(*arena, tanks(*arena), "{'plant': {'parameters': {'n': %d}}}", k ? 1000 : 125);
        size_t before = arena_used(*arena);
        plant_model(*arena, json_object_get(definition, "plant"));
        used[k] = arena_used(*arena) - before;
    }
    assert_true(used[1] < 10 * used[0]);
}

static void mistakes_in_ranges_are_refused_once_at_their_place(void **arena)
{
    static const char *const cases[][3] = {
        {"'states': {'c[i=1..9]': '-c[i+1]'}", "/states/c[i=1..9]",
         "with i = 9: the index of c[10] is out of range"},
        {"'states': {'c[i=1..9]': 'd'}", "/states/c[i=1..9]", "unknown name 'd'"},
        {"'states': {'c[1..3]': 0, 'c[i=2..9]': 0}", "/states/c[i=2..9]", "'c[2]' is already declared"},
        {"'states': {'c[1]': 'c'}", "/states/c[1]", "needs an index"},
        {"'states': {'c[1]': 0, 'c': 0}", "/states/c", "family"},
        {"'states': {'x': 0, 'c[i=1..2.5]': 0}", "/states/c[i=1..2.5]", "whole number"},
        {"'states': {'x': 0, 'c[i=1:3]': 0}", "/states/c[i=1:3]", "two points"},
        {"'states': {'x': 0, 'c[i=1..1e9]': 0}", "/states/c[i=1..1e9]", "the limit is 1000"},
        {"'states': {'x': 0, 'c[1..1e9][1..0]': 0}", "/states/c[1..1e9][1..0]", "limit"},
        {"'states': {'x': 'sum(i=1..1e9, i)'}", "/states/x", "limit"},
        {"'states': {'x': 'sum(i=1..x, i)'}", "/states/x", "only numbers, parameters"},
        {"'states': {'x': 'sum(x)'}", "/states/x", "sum(i=1..n"},
        {"'states': {'i': 0, 'c[i=1..2]': 'i'}", "/states/c[i=1..2]", "another name"},
        {"'parameters': {'k': [1, 'a']}, 'states': {'x': 0}", "/parameters/k/1", "a number"},
        {"'inputs': {'u': 0}, 'states': {'x': 'u(t-3) - x'}", "/states/x", "delay(u, 3)"},
        {"'inputs': {'u': 0}, 'states': {'x': 'G(s)*u'}", "/states/x", "'transfer'"},
        {"'states': {'x': 'x > 0 && x < 1'}", "/states/x", "'and'"},
        {"'linear': {'A': [[1, 2]]}", "/linear/A/0", "one number per state"},
        {"'linear': {'A': [[0, 1], [0, 0]], 'B': [[1], [2], [3]]}", "/linear/B", "one row per state"},
        {"'linear': {'A': -1, 'states': ['a', 'b']}", "/linear/states", "2 names"},
        {"'linear': {'A': -1}, 'states': {'x1': '-x1'}", "/states/x1", "already has its equation"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *definition =
            json_text(*arena, "{'plant': {'model': {%s}}, 'time': {'duration': 1, 'step': 1}}", cases[i][0]);
        json_t *errors = assert_refused(*arena, definition,
                                        arena_format(*arena, "/plant/model%s", cases[i][1]), cases[i][2]);
        assert_int_equal(json_array_size(errors), 1);
    }
    assert_refused(*arena, patched(*arena, tanks(*arena), "{'changes': {'n': 5}}"), "/changes/n",
                   "cannot vary");
    assert_refused(*arena, patched(*arena, tanks(*arena), "{'uncertainty': {'n': {'uniform': [5, 9]}}}"),
                   "/uncertainty/n", "cannot vary");
}

/* p'' = -4 p + f with f = 1 and p(0) = 1 gives p = 1/4 + 3/4 cos(2 t). */
static void matrices_give_states_inputs_and_outputs(void **arena)
{
    json_t *definition = json_text(
        *arena,
        "{'plant': {'model': {'parameters': {'k': 4}, 'states': {'p': {'initial': 1, 'unit': 'm'}, 'area': "
        "'y1'},"
        " 'linear': {'A': [[0, 1], ['-k', 0]], 'B': [0, 1], 'C': [2, 0], 'D': 3, 'states': ['p', 'v']}}},"
        " 'inputs': {'u1': 1}, 'time': {'duration': 2, 'step': 1}}");
    Run *r = run(*arena, definition);
    assert_near(final_value(r, "p"), 0.25 + 0.75 * cos(4), 1e-7);
    assert_near(final_value(r, "y1"), 3.5 + 1.5 * cos(4), 1e-7);
    assert_near(final_value(r, "area"), 7 + 0.75 * sin(4), 1e-7);
    assert_same_series(r, run(*arena, resolve(*arena, definition)));
}

/* The log is x[1] = 3 exp(-t) and x[2] = 5 exp(-t/2). */
static void a_fitted_model_keeps_the_values_of_its_elements(void **arena)
{
    static const char *const parameters[] = {"'k': [2, 2]", "'k[i=1..2]': {'value': 'i', 'unit': '1/s'}"};
    json_t *logs = json_text(*arena, "{'log': {'t': [], 'x[1]': [], 'x[2]': []}}"),
           *data = json_object_get(logs, "log");
    for (int t = 0; t <= 5; t++) {
        json_array_append_new(json_object_get(data, "t"), json_real(t));
        json_array_append_new(json_object_get(data, "x[1]"), json_real(3 * exp(-t)));
        json_array_append_new(json_object_get(data, "x[2]"), json_real(5 * exp(-0.5 * t)));
    }
    for (size_t i = 0; i < COUNT_OF(parameters); i++) {
        Run *fit = try_run(
            *arena,
            json_text(*arena,
                      "{'plant': {'model': {'parameters': {%s}, 'states': {'x[i=1..2]': '-k[i]*x[i]'}},"
                      " 'initial': {'x[1]': 3, 'x[2]': 4}}, 'study': {'type': 'identify', 'starts': 1, "
                      "'fit': {'k[1]': {}, 'k[2]': {}, 'x[2]': {}},"
                      " 'data': {'dataset': 'log', 'columns': {'x[1]': 'x[1]', 'x[2]': 'x[2]'}}}}",
                      parameters[i]),
            library_of(*arena, logs));
        assert_int_equal(fit->status, STATUS_OK);
        json_t *definition = json_text(*arena, "{'plant': {}, 'time': {'duration': 2, 'step': 1}}");
        json_object_set(json_object_get(definition, "plant"), "model", json_object_get(fit->result, "model"));
        Run *r = run(*arena, definition);
        assert_near(final_value(r, "x[1]"), 3 * exp(-2), 1e-5);
        assert_near(final_value(r, "x[2]"), 5 * exp(-1), 1e-5);
    }
}

static void a_model_needs_no_state(void **arena)
{
    json_t *definition = json_text(
        *arena,
        "{'plant': {'model': {'parameters': {'k': 2}, 'inputs': {'u': 1}, 'outputs': {'y': 'k*u^2'}}},"
        " 'time': {'duration': 60, 'step': 1}}");
    assert_near(final_value(run(*arena, patched(*arena, definition, "{'inputs': {'u': 't/20'}}")), "y"), 18,
                1e-12);
    assert_near(result_number(
                    run(*arena, patched(*arena, definition, "{'time': null, 'study': {'type': 'analyze'}}")),
                    "/gain/0/0"),
                4, 1e-12);
    static const char *const studies[] = {"'chaos'", "'monte_carlo', 'runs': 64"};
    for (size_t i = 0; i < COUNT_OF(studies); i++) {
        Run *r = run(*arena, patched(*arena, definition,
                                     "{'uncertainty': {'k': {'uniform': [1, 5]}}, 'study': {'type': %s}}",
                                     studies[i]));
        assert_near(final_value(r, "y.mean"), 3, i ? 0.5 : 1e-9);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(functions_and_logic_have_their_usual_values),
        ARENA_TEST(slopes_and_series_of_the_functions_match_their_values),
        ARENA_TEST(a_models_own_names_win),
        ARENA_TEST(a_pulse_of_mod_between_samples_is_not_missed),
        ARENA_TEST(tanks_in_series_follow_the_erlang_distribution),
        ARENA_TEST(column_a_has_its_steady_state_gains_and_step_response),
        ARENA_TEST(ranges_work_in_every_section),
        ARENA_TEST(reading_a_range_takes_memory_in_proportion),
        ARENA_TEST(mistakes_in_ranges_are_refused_once_at_their_place),
        ARENA_TEST(matrices_give_states_inputs_and_outputs),
        ARENA_TEST(a_fitted_model_keeps_the_values_of_its_elements),
        ARENA_TEST(a_model_needs_no_state),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
