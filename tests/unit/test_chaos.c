/* The chaos study against closed forms, the expansions of Aliyev and Gatzke's two tanks, and Monte Carlo. */
#include "engine/math/sorted.h"
#include "engine/math/statistics/chaos_quantiles.h"
#include "engine/math/statistics/digest.h"
#include "engine/math/statistics/random.h"
#include "engine/model/evaluator.h"
#include "engine/model/transform/chaos_model.h"
#include "tests/unit/support/run.h"

#include <stdlib.h>

static json_t *filling(Arena *arena, const char *study)
{
    return patched(arena, example(arena, "two-tanks-chaos"),
                   "{'time': {'duration': 100, 'step': 5}, 'study': {'taylor': null, %s}}", study);
}

static json_t *one_state(Arena *arena, const char *state, const char *rest)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'a': 1, 'b': 1}, 'inputs': {'u': {'initial': 0}}, "
                     "'states': {'x': {%s}}}},"
                     "'study': {'type': 'chaos', 'order': 6}, %s}",
                     state, rest);
}

static void terms_are_ordered_and_orthogonal(void **arena)
{
    ChaosBasis basis =
        chaos_basis_new(*arena, (const bool[]){false, true, false}, 3, 2, (ChaosRule){5, false});
    const unsigned char degrees[] = {0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 2, 0, 0,
                                     1, 1, 0, 1, 0, 1, 0, 2, 0, 0, 1, 1, 0, 0, 2};
    assert_int_equal(basis.terms, 10);
    assert_memory_equal(basis.degrees, degrees, sizeof degrees);
    assert_all_near(10, basis.norms, VALUES(1, 1 / 3.0, 1, 1 / 3.0, 0.2, 1 / 3.0, 1 / 9.0, 2, 1 / 3.0, 0.2),
                    1e-15);
    for (int normal = 0; normal <= 1; normal++) {
        basis = chaos_basis_new(*arena, (const bool[]){normal}, 1, 12, (ChaosRule){20, false});
        for (size_t j = 0; j < 13 * 13; j++) {
            double sum = 0;
            for (size_t q = 0; q < 20; q++)
                sum += basis.projection[j / 13 * 20 + q] * basis.values[j % 13 * 20 + q];
            assert_near(sum * sqrt(basis.norms[j / 13] / basis.norms[j % 13]), j / 13 == j % 13, 1e-12);
        }
    }
}

/* The moments of a uniform germ are 1 / (k + 1), and those of a normal one 1 * 3 * ... * (k - 1). */
static void a_sparse_rule_is_exact_up_to_its_total_degree(void **arena)
{
    const bool normal[] = {false, true, false, true, false};
    const double moments[2][8] = {{1, 0, 1 / 3.0, 0, 0.2, 0, 1 / 7.0, 0}, {1, 0, 1, 0, 3, 0, 15, 0}};
    ChaosBasis powers = chaos_basis_new(*arena, normal, 5, 7, (ChaosRule){1, false});
    ChaosNodes nodes = chaos_nodes_new(*arena, (ChaosRule){4, true}, normal, NULL, 5);
    for (const unsigned char *power = powers.degrees; power < powers.degrees + 5 * powers.terms; power += 5) {
        double sum = 0, expected = 1;
        for (size_t q = 0; q < nodes.count; q++) {
            double product = nodes.weights[q];
            for (size_t d = 0; d < 5; d++)
                product *= pow(nodes.abscissae[q * 5 + d], power[d]);
            sum += product;
        }
        for (size_t d = 0; d < 5; d++)
            expected *= moments[normal[d]][power[d]];
        assert_near(sum, expected, 1e-12);
    }
    /* The centre; 2, 2 and 4 more on each axis; 4 + 4 + 4 in each plane; 8 for each triple of germs. */
    assert_int_equal(nodes.count, 1 + 5 * 8 + 10 * 12 + 10 * 8);
    assert_near(chaos_rule_size((ChaosRule){4, true}, 5), (double)nodes.count, 0);
}

static void the_rule_gives_the_triple_products_of_table_2(void **arena)
{
    const double expected[3][3][3] = {{{1, 0, 0}, {0, 1 / 3.0, 0}, {0, 0, 0.2}},
                                      {{0, 1, 0}, {1, 0, 0.4}, {0, 0.4, 0}},
                                      {{0, 0, 1}, {0, 2 / 3.0, 0}, {1, 0, 2 / 7.0}}};
    ChaosBasis basis =
        chaos_basis_new(*arena, (const bool[]){false}, 1, 2, (ChaosRule){chaos_default_points(2), false});
    for (size_t n = 0; n < 27; n++) {
        size_t k = n / 9, i = n / 3 % 3, j = n % 3;
        double sum = 0;
        for (size_t q = 0; q < basis.nodes; q++)
            sum += basis.projection[k * basis.nodes + q] * basis.values[i * basis.nodes + q] *
                   basis.values[j * basis.nodes + q];
        assert_near(sum, expected[k][i][j], 1e-14);
    }
}

/* With the states in the order h1.c0, h2.c0, h1.c1, h2.c1. */
static void the_expanded_linear_model_is_equation_68_as_corrected(void **arena)
{
    const Model *model = plant_model(*arena, json_text(*arena, "{'model': 'two_tanks'}"));
    Uncertainty uncertainty = {&(Distribution){false, 3, 0.3}, 1, (const char *[]){"k2"},
                               &(Symbol){KIND_PARAMETER, 2}};
    Chaos chaos;
    assert_int_equal(chaos_new(*arena, model, &uncertainty, &(NumberMap){0},
                               &(ChaosOptions){1, 1, {3, false}}, &chaos, NULL, NULL),
                     STATUS_OK);
    Model expanded = chaos_model(*arena, &chaos);
    Evaluator *evaluator = evaluator_new(*arena, &expanded);
    Point origin = {0, (double[4]){0}, (double[1]){0}, expanded.start.parameters};
    double a[16], b[4], constant[4];
    evaluator_rate_slopes(evaluator, &origin, a, b);
    evaluator_rates(evaluator, &origin, constant);
    assert_all_near(16, a,
                    VALUES(-3 / 8.0, 0, -1 / 80.0, 0, 3 / 16.0, -1 / 3.0, 1 / 160.0, 0, -3 / 80.0, 0,
                           -3 / 8.0, 0, 3 / 160.0, 0, 3 / 16.0, -1 / 3.0),
                    1e-9);
    assert_all_near(4, b, VALUES(1, 0, 0, 0), 1e-12);
    assert_all_near(4, constant, VALUES(-6, 0, -0.6, 0.3), 1e-8);
}

static void without_spread_it_gives_the_models_of_figure_2(void **arena)
{
    const char *taylor[] = {"null", "1", "2"}, *labels[] = {"", ".linear", ".quadratic"};
    Run *beside = run(*arena, example(*arena, "two-tanks-taylor"));
    const double expected[][2] = {{14.14065, 5.94812}, {13.54632, 4.74263}, {13.97495, 5.53509}};
    for (size_t k = 0; k < COUNT_OF(taylor); k++) {
        Run *r = run(*arena, patched(*arena, filling(*arena, "'order': 0, 'points': 1"),
                                     "{'study': {'taylor': %s}}", taylor[k]));
        assert_all_near(2, VALUES(value_at(r, "h1.mean", 5), value_at(r, "h2.mean", 5)), expected[k], 1e-4);
        for (size_t i = 0; i < 2; i++)
            assert_near(value_at(beside, arena_format(*arena, "h%zu%s", i + 1, labels[k]), 5), expected[k][i],
                        1e-4);
    }
}

static void expansions_of_every_order_match_figures_3_and_4(void **arena)
{
    static const struct {
        const char *taylor;
        size_t order;
        double early[4], coefficients[5], std;
    } rows[] = {
        {"1", 1, {13.59161, 4.73017, 1.29984, 0.28168}, {16.10702, -3.21070}, 1.85370},
        {"1", 2, {13.59163, 4.73016, 1.30149, 0.28222}, {16.10731, -3.21932, 0.21462}, 1.86115},
        {"2", 1, {14.02966, 5.52233, 1.22392, 0.22734}, {16.16138, -3.22261}, 1.86058},
        {"2", 2, {14.02970, 5.52232, 1.22680, 0.22813}, {16.16304, -3.24907, 0.32587}, 1.88150},
        {"null", 1, {14.19834, 5.93645, 1.21821, 0.21096}, {16.16064, -3.21285}, 1.85494},
        {"null", 2, {14.19834, 5.93646, 1.22154, 0.21173}, {16.16161, -3.23868, 0.32239}, 1.87540},
        {"null",
         4,
         {14.19834, 5.93646, 1.22155, 0.21173},
         {16.16162, -3.23882, 0.32463, -0.02603, 0.00185},
         1.87558},
    };
    for (size_t k = 0; k < COUNT_OF(rows); k++) {
        Run *r =
            run(*arena, patched(*arena, filling(*arena, "'quantiles': false"),
                                "{'study': {'order': %zu, 'taylor': %s}}", rows[k].order, rows[k].taylor));
        assert_all_near(4,
                        VALUES(value_at(r, "h1.mean", 5), value_at(r, "h2.mean", 5), value_at(r, "h1.std", 5),
                               value_at(r, "h2.std", 5)),
                        rows[k].early, 1e-4);
        for (size_t j = 0; j <= rows[k].order; j++) {
            assert_near(final_value(r, arena_format(*arena, "h1.c%zu", j)), rows[k].coefficients[j], 1e-4);
            assert_near(result_number(r, arena_format(*arena, "/coefficients/h1/%zu", j)),
                        rows[k].coefficients[j], 1e-4);
        }
        assert_all_near(3,
                        VALUES(final_value(r, "h1.std"), final_value(r, "h2.mean"), final_value(r, "h2.std")),
                        VALUES(rows[k].std, 9, 0), 1e-4);
        assert_true(json_is_null(json_at(r->result, "/sobol/h2/first/k2")));
        assert_true(!warning(r, "order_too_low") == (rows[k].order > 1));
    }
}

static void chaos_and_monte_carlo_meet_the_closed_form_and_each_other(void **arena)
{
    const double a = 2.7, b = 3.3, mean = 144 / (a * b),
                 square = pow(12, 4) * (pow(a, -3) - pow(b, -3)) / (3 * (b - a));
    const char *names[] = {"h1.mean", "h1.std", "h1.p05", "h1.p50", "h1.p95",
                           "h2.mean", "h2.std", "h2.p05", "h2.p95"};
    const double exact[] = {
        mean, sqrt(square - mean * mean), pow(12 / 3.27, 2), 16, pow(12 / 2.73, 2), 9, 0, 9, 9};
    Run *chaos = run(*arena, filling(*arena, "'order': 6"));
    Run *sampled =
        run(*arena,
            filling(*arena, "'type': 'monte_carlo', 'order': null, 'runs': 2000, 'sampling': 'stratified'"));
    for (size_t k = 0; k < COUNT_OF(names); k++) {
        assert_near(final_value(chaos, names[k]), exact[k], 1e-6);
        assert_near(final_value(sampled, names[k]), exact[k], 1e-3);
        assert_all_near(chaos->row_count, series(chaos, names[k]), series(sampled, names[k]), 1e-3);
    }
}

static void a_normal_parameter_takes_hermite_polynomials(void **arena)
{
    Run *r = run(
        *arena,
        patched(
            *arena, filling(*arena, "'order': 3"),
            "{'plant': {'initial': null}, 'uncertainty': {'k2': {'uniform': null, 'normal': [3, 0.15]}}}"));
    assert_all_near(5,
                    VALUES(final_value(r, "h1.c0"), final_value(r, "h1.c1"), final_value(r, "h1.c2"),
                           final_value(r, "h1.c3"), final_value(r, "h1.std")),
                    VALUES(16.12153, -1.62446, 0.12303, -0.00810, 1.63387), 1e-4);
    assert_all_near(3, VALUES(final_value(r, "h1.p05"), final_value(r, "h1.p50"), final_value(r, "h1.p95")),
                    VALUES(13.664, 15.998, 18.999), 0.01);
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void three_germs_share_the_variance_by_sobol_indices(void **arena)
{
    const char *outputs[] = {"h1", "h2"}, *germs[] = {"k2", "k3", "h1"};
    const double bands[][4] = {{14.22669, 1.12201, 12.524, 16.073}, {6.85309, 0.57249, 5.943, 7.824}};
    const double first[][3] = {{0.91615, 0, 0.08298}, {0.25545, 0.60670, 0.13682}};
    const double total[][3] = {{0.91702, 0, 0.08385}, {0.25619, 0.60745, 0.13739}};
    for (size_t n = 0; n < 4; n++) {
        Run *r =
            run(*arena, patched(*arena, example(*arena, "two-tanks-sobol"),
                                "{'time': {'duration': 3, 'step': 3}, 'study': {'order': %zu}}", 2 + n / 2));
        size_t i = n % 2;
        const char *statistics[] = {"mean", "std", "p05", "p95"};
        for (size_t k = 0; k < 4; k++)
            assert_near(result_number(r, arena_format(*arena, "/final/%s/%s", outputs[i], statistics[k])),
                        bands[i][k], k < 2 ? 1e-4 : 0.01);
        for (size_t d = 0; d < 3; d++) {
            assert_near(result_number(r, arena_format(*arena, "/sobol/%s/first/%s", outputs[i], germs[d])),
                        first[i][d], 1e-4);
            assert_near(final_value(r, arena_format(*arena, "%s.sobol.total.%s", outputs[i], germs[d])),
                        total[i][d], 1e-4);
        }
        assert_near(value_at(r, "h1.sobol.first.h1", 0), 1, 1e-12);
    }
}

static void quantiles_are_those_of_the_sorted_values(void **arena)
{
    ChaosBasis basis = chaos_basis_new(*arena, (const bool[]){true}, 1, 3, (ChaosRule){4, false});
    ChaosQuantiles *quantiles = chaos_quantiles_new(*arena, &basis);
    const double cases[][4] = {{1, -2, 0.01, 0.001}, {0, 0, 1, 0}, {5, 0.3, -1, 0.7}},
                 probabilities[] = {0.05, 0.5, 0.95};
    double *values = NEW(*arena, double, CHAOS_QUANTILE_POINTS), found[3];
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        const double *c = cases[k];
        for (size_t i = 0; i < CHAOS_QUANTILE_POINTS; i++) {
            double x = normal_quantile(((double)i + 0.5) / CHAOS_QUANTILE_POINTS);
            values[i] = c[0] + c[1] * x + c[2] * (x * x - 1) + c[3] * (x * x * x - 3 * x);
        }
        qsort(values, CHAOS_QUANTILE_POINTS, sizeof *values, compare_doubles);
        chaos_quantiles_find(quantiles, c, probabilities, 3, found);
        for (size_t q = 0; q < 3; q++)
            assert_near(found[q], sorted_quantile(values, 1, CHAOS_QUANTILE_POINTS, probabilities[q]), 1e-12);
    }
}

/* x = exp(-a t) with a normal is log-normal, and so is its square. */
static void outputs_and_initial_values_that_follow_a_parameter_are_expanded(void **arena)
{
    Run *r = run(*arena, patched(*arena,
                                 one_state(*arena, "'initial': '2*b', 'rate': '-a*x'",
                                           "'time': {'duration': 2, 'step': 1}"),
                                 "{'plant': {'model': {'outputs': {'y': 'x^2'}}}, 'uncertainty': {'a': "
                                 "{'normal': [1, 0.1]}, 'b': {'uniform': [0, 2]}}}"));
    double mean = 2 * exp(-2 + 0.02), square = 4 * (4 / 3.0) * exp(-4 + 0.08);
    assert_near(final_value(r, "x.mean"), mean, 1e-8);
    assert_near(final_value(r, "y.mean"), square, 1e-8);
    assert_near(final_value(r, "x.std"), sqrt(square - mean * mean), 1e-8);
}

/* x = exp(-t * sum of a_d) is log-normal. With s_d^2 for the variance of a_d, the first-order indices are
 * (exp(s_d^2) - 1) / (exp(sum of s_d^2) - 1) at t = 1. */
static void a_dozen_uncertain_parameters_take_a_sparse_grid(void **arena)
{
    json_t *definition = one_state(*arena, "'initial': 1, 'rate': '0'", "'time': {'duration': 1, 'step': 1}");
    const char *rate = "0";
    double variance = 0;
    for (int d = 1; d <= 12; d++) {
        rate = arena_format(*arena, "%s - a%d*x", rate, d);
        variance += pow(0.003 * d, 2);
        definition = patched(
            *arena, definition,
            "{'plant': {'model': {'parameters': {'a%d': 0.1}, 'states': {'x': {'rate': '%s'}}}},"
            "'uncertainty': {'a%d': {'normal': [0.1, %g]}}, 'study': {'order': 2, 'quantiles': false}}",
            d, rate, d, 0.003 * d);
    }
    json_t *resolved = resolve(*arena, definition);
    assert_true(json_is_true(json_at(resolved, "/study/sparse")));
    Run *r = run(*arena, definition);
    double mean = exp(-1.2 + variance / 2);
    assert_near(final_value(r, "x.mean"), mean, 1e-7);
    assert_near(final_value(r, "x.std"), mean * sqrt(expm1(variance)), 1e-6);
    assert_near(result_number(r, "/sobol/x/first/a12"), expm1(0.036 * 0.036) / expm1(variance), 1e-4);
    assert_same_series(r, run(*arena, resolved));
    assert_refused(*arena, patched(*arena, definition, "{'study': {'sparse': false}}"), "/study/order",
                   "531441 nodes");
}

static void signals_changes_and_actuators_act_on_the_expansion(void **arena)
{
    Run *r = run(*arena,
                 one_state(*arena, "'initial': 0, 'rate': 'a + b*u'",
                           "'time': {'duration': 4, 'step': 1}, 'uncertainty': {'a': {'uniform': [0, 3]}},"
                           "'inputs': {'u': {'ramps': [[0, 0], [4, 4]]}}, 'actuators': {'u': {'delay': 0.5}},"
                           "'changes': {'a': {'steps': [[1.5, 7]]}, 'b': 2}, 'disturbances': {'x': {'steps': "
                           "[[3.25, 4]]}}"));
    assert_near(final_value(r, "x.mean"), 1.5 * 1.5 + 7 * 2.5 + 3.5 * 3.5 + 3, 1e-7);
    assert_near(final_value(r, "x.std"), 1.5 * 1.5 / sqrt(3), 1e-8);
    assert_near(final_value(r, "u"), 3.5, 1e-9);
}

/* Explicit steps would take minutes. */
static void a_stiff_expansion_is_integrated_implicitly(void **arena)
{
    Run *r = run(
        *arena,
        one_state(*arena, "'initial': 0, 'rate': '1e7*(1e4 - a*x)'",
                  "'time': {'duration': 100, 'step': 50}, 'uncertainty': {'a': {'uniform': [0.9, 1.1]}}"));
    assert_near(final_value(r, "x.mean"), 1e4 * log(1.1 / 0.9) / 0.2, 1e-5);
}

static void doubts_reach_the_user(void **arena)
{
    const char *wide = "'time': {'duration': 10, 'step': 5}, 'uncertainty': {'a': {'normal': [1, 0.5]}}";
    Run *r = run(*arena, one_state(*arena, "'initial': 0, 'max': 0.5, 'rate': 'a*cos(a*t)'", wide));
    assert_text_has(json_object_get(warning(r, "order_too_low"), "message"), "'x'");
    assert_non_null(warning(r, "band_out_of_bounds"));
    assert_non_null(warning(r, "node_changes_sign"));
    r = try_run(*arena, one_state(*arena, "'initial': 0, 'rate': 'log(a) - x'", wide), NULL);
    assert_int_equal(r->status, STATUS_NOT_FINITE);
    assert_text_has(json_object_get(r->error, "message"), "at the node where a = -1.59");
}

/* In the first four, symmetry makes the terms of order 2 vanish. The first is Ishigami's function. */
static void convergence_is_judged_against_the_model(void **arena)
{
    static const char ISHIGAMI[] = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)";
    const struct {
        const char *rate;
        size_t order;
        bool is_too_low;
    } cases[] = {{ISHIGAMI, 2, true},         {"a^3", 2, true},
                 {"a*b*c", 2, true},          {"tanh(5*a)", 2, true},
                 {"cos(a)", 1, true},         {"1e7*(a^3 - y)", 2, true},
                 {ISHIGAMI, 10, false},       {"a^3", 3, false},
                 {"a*b + c^2", 2, false},     {"a + b", 1, false},
                 {"1e7*(a^2 - y)", 2, false}, {"1 - y", 2, false}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *definition =
            json_text(*arena,
                      "{'plant': {'model': {'parameters': {'a': 0, 'b': 0, 'c': 0}, 'states': {'y': '%s'}}},"
                      " 'time': {'duration': 1, 'step': 1}, 'study': {'type': 'chaos', 'order': %zu, "
                      "'quantiles': false}}",
                      cases[i].rate, cases[i].order);
        for (const char *name = "abc"; *name; name++)
            definition = patched(*arena, definition, "{'uncertainty': {'%c': {'uniform': [%.17g, %.17g]}}}",
                                 *name, -M_PI, M_PI);
        Run *r = run(*arena, definition);
        if (!warning(r, "order_too_low") == cases[i].is_too_low)
            fail_msg("%s is misjudged at order %zu", cases[i].rate, cases[i].order);
        /* Of x^3 = 3/5 P1 + 2/5 P3, the part that is left out has sqrt(4/21) of the rest's spread. */
        if (i == 1)
            assert_near(result_number(r, "/error/y"), sqrt(4.0 / 21), 0.01);
    }
}

static void limits_are_checked_between_samples_and_for_every_variable(void **state)
{
    /* With a damping of 0.2, y peaks near 1.53 at t = 1.6, and no sample is above 1.3. */
    json_t *ringing = json_text(
        *state,
        "{'plant': {'model': {'parameters': {'k': 4}, 'states': {'y': 'v', 'v': 'k*(1 - y) - 0.8*v'}}},"
        " 'time': {'duration': 5, 'step': 2.5}, 'uncertainty': {'k': {'uniform': [3.9, 4.1]}},"
        " 'limits': {'y': {'max': 1.3}}, 'study': {'type': 'chaos'}}");
    Run *r = run(*state, ringing);
    assert_text_has(json_object_get(warning(r, "limit_violated"), "message"), "32 of 32");
    json_t *fine = patched(*state, ringing, "{'time': {'step': 0.1}, 'study': {'variables': ['v']}}");
    assert_non_null(warning(run(*state, fine), "limit_violated"));
    assert_int_equal(
        json_array_size(run(*state, patched(*state, fine, "{'limits': {'y': {'max': 1.6}}}"))->warnings), 0);
}

static void what_cannot_be_expanded_is_refused(void **arena)
{
    const char *cases[][3] = {
        {"'uncertainty': null", "/study", "something uncertain"},
        {"'uncertainty': {'F': {'uniform': [1, 2]}}", "/uncertainty/F", "an input"},
        {"'uncertainty': {'k2': {'uniform': [3, 3]}}", "/uncertainty/k2/uniform", "below"},
        {"'uncertainty': {'k3': {'normal': [3, 0]}}", "/uncertainty/k3/normal", "above 0"},
        {"'study': {'order': -1}", "/study/order", "at least 0"},
        {"'study': {'order': 3, 'points': 3}", "/study/points", "more than the order"},
        {"'study': {'order': 12}, 'uncertainty': {'k3': {'normal': [4, 1]}, 'A1': {'normal': [4, 1]}, 'A2': "
         "{'normal': [4, 1]}}",
         "/study/order", "nodes"},
        {"'study': {'taylor': 2}, 'operating_point': {'F': 0, 'h1': 0, 'h2': 0}", "/study/taylor", "h1"},
        {"'setpoints': {'h2': 9}, 'controller': {'type': 'pid'}", "/study/type", "monte_carlo"},
    };
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*arena, patched(*arena, filling(*arena, "'order': 2"), "{%s}", cases[k][0]),
                       cases[k][1], cases[k][2]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(terms_are_ordered_and_orthogonal),
        ARENA_TEST(a_sparse_rule_is_exact_up_to_its_total_degree),
        ARENA_TEST(the_rule_gives_the_triple_products_of_table_2),
        ARENA_TEST(the_expanded_linear_model_is_equation_68_as_corrected),
        ARENA_TEST(without_spread_it_gives_the_models_of_figure_2),
        ARENA_TEST(expansions_of_every_order_match_figures_3_and_4),
        ARENA_TEST(chaos_and_monte_carlo_meet_the_closed_form_and_each_other),
        ARENA_TEST(a_normal_parameter_takes_hermite_polynomials),
        ARENA_TEST(three_germs_share_the_variance_by_sobol_indices),
        ARENA_TEST(quantiles_are_those_of_the_sorted_values),
        ARENA_TEST(outputs_and_initial_values_that_follow_a_parameter_are_expanded),
        ARENA_TEST(a_dozen_uncertain_parameters_take_a_sparse_grid),
        ARENA_TEST(signals_changes_and_actuators_act_on_the_expansion),
        ARENA_TEST(a_stiff_expansion_is_integrated_implicitly),
        ARENA_TEST(doubts_reach_the_user),
        ARENA_TEST(convergence_is_judged_against_the_model),
        ARENA_TEST(limits_are_checked_between_samples_and_for_every_variable),
        ARENA_TEST(what_cannot_be_expanded_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
