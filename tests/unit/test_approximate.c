/* The approximate study. Figures marked "thesis" are printed in Luta and Aarvåg's; the others are closed
 * forms, or come from an independent program. */
#include "tests/unit/support/run.h"

#include <math.h>

static const char *const criteria[] = {"iae", "ise", "itae", "itse", "iste"};

static double found(const Run *r, const char *part, const char *first, const char *second)
{
    return result_number(r, arena_format(r->arena, "/%s/%s/%s", part, first, second));
}

static void assert_score(const Run *r, const char *label, size_t criterion, double expected, double share)
{
    assert_near(found(r, "metrics", arena_format(r->arena, "h1.%s", label), criteria[criterion]), expected,
                share * expected);
}

static void assert_all_criteria(const Run *r, const char *label, const double *expected)
{
    for (size_t c = 0; c < COUNT_OF(criteria); c++)
        assert_score(r, label, c, expected[c], 2e-3);
}

static void assert_matrix(const Run *r, const char *pointer, size_t rows, size_t columns,
                          const double *expected, double tolerance)
{
    assert_int_equal(json_array_size(json_at(r->result, pointer)), rows);
    for (size_t k = 0; k < rows * columns; k++)
        assert_near(result_number(r, arena_format(r->arena, "%s/%zu/%zu", pointer, k / columns, k % columns)),
                    expected[k], tolerance);
}

/* The thesis's step test at the level 0.25 or 0.75. */
static json_t *thesis_step(Arena *arena, bool high)
{
    json_t *low = example(arena, "taylor-models-step");
    return !high
               ? low
               : patched(
                     arena, low,
                     "{'plant': {'initial': {'h1': 0.75, 'valve1': 0.3666}}, 'operating_point': {'h1': 0.75},"
                     "'inputs': {'valve1': {'steps': [[10, 0.3866]]}},"
                     "'study': {'model': {'parameters': {'h0': 0.75, 'v0': 0.3666, 'slope': 0.78}}}}");
}

static void the_step_test_gives_the_tables_of_the_thesis(void **arena)
{
    const char *labels[] = {"linear", "pq_a", "pq_b", "quadratic", "cubic", "fifth"};
    const double iae[2][6] = {{0.54638, 0.39043, 0.20247, 0.066824, 0.052571, 0.051707},
                              {1.1293, 0.84907, 0.32071, 0.071009, 0.039517, 0.03751}};
    const double cubic[2][5] = {{0.052571, 1.2066e-5, 7.4364, 0.0017891, 0.30999},
                                {0.039517, 6.9896e-6, 5.8743, 0.0011394, 0.20972}};
    const char *terms[] = {"h1", "valve1", "h1^2", "h1*valve1", "h1^3", "h1^2*valve1"};
    const double coefficients[2][6] = {
        {-0.0297167, -0.0525377, 0.0247639, -0.0875629, -0.0412731, 0.0729691},
        {-0.0111437, -0.0682848, 0.00348242, -0.0426780, -0.00217651, 0.0133369}};
    for (size_t high = 0; high < 2; high++) {
        Run *r = run(*arena, thesis_step(*arena, high));
        for (size_t k = 0; k < 6; k++) {
            assert_score(r, labels[k], 0, iae[high][k], 2e-3);
            assert_near(found(r, "models/cubic/coefficients", "h1", terms[k]) / coefficients[high][k], 1,
                        1e-5);
        }
        assert_all_criteria(r, "cubic", cubic[high]);
        assert_near(final_value(r, "h1"), high ? 0.645546 : 0.217790, 1e-6);
    }
}

static void with_exact_derivatives_only_the_full_models_keep_improving(void **arena)
{
    const char *labels[] = {"linear", "pq_a", "pq_b", "a2", "a3", "a5", "quadratic", "cubic", "fifth"};
    const double iae[2][9] = {
        {0.387386, 0.237415, 0.0692418, 0.0759651, 0.0894853, 0.0902902, 0.0185489, 0.000987867, 4.856e-6},
        {0.816799, 0.543876, 0.123554, 0.226358, 0.256883, 0.258808, 0.0437031, 0.00237046, 1.398e-5}};
    for (size_t high = 0; high < 2; high++) {
        double level = high ? 0.75 : 0.25;
        double flow = 10.7 / 60000 / (11.25 / 3600 * sqrt(0.0981 * (level + 0.05)));
        double valve = pow(log(1 + flow * (M_E - 1)), 1 / 1.2);
        Run *r = run(
            *arena,
            patched(
                *arena, example(*arena, "taylor-error-map"),
                "{'plant': {'initial': {'h1': %g, 'valve1': %.17g}}, 'operating_point': {'h1': %g},"
                "'inputs': {'valve1': {'steps': [[10, %.17g]]}}, 'study': {'error_map': null, 'models': {"
                "'pq_a': {'taylor': 2, 'affine': true, 'drop': 'valve1*h1'},"
                "'pq_b': {'taylor': 2, 'affine': true, 'drop': 'h1^2'}, 'a2': {'taylor': 2, 'affine': true},"
                "'a3': {'affine': true}, 'a5': {'taylor': 5, 'affine': true}}}}",
                level, valve, level, valve + 0.02));
        for (size_t k = 0; k < 9; k++)
            assert_score(r, labels[k], 0, iae[high][k], k == 8 ? 2e-2 : 2e-3);
        assert_near(final_value(r, "h1"), high ? 0.644958 : 0.217692, 1e-6);
        if (!high)
            assert_all_criteria(r, "cubic",
                                VALUES(0.000987867, 5.35888e-9, 0.165053, 9.56115e-7, 0.000181965));
    }
}

static void error_maps_have_the_counts_of_the_thesis(void **arena)
{
    /* The thesis prints 458 for 485, with which the counts would not add up to the grid. */
    const double higher_order_better[2][3] = {{579, 509, 388}, {485, 478, 437}};
    for (size_t high = 0; high < 2; high++) {
        double level = high ? 0.695 : 0.195, valve = high ? 0.255 : 0.405;
        Run *r =
            run(*arena,
                patched(*arena, thesis_step(*arena, high),
                        "{'time': null, 'inputs': null, 'plant': {'model': {'states': {'h1': {'rate':"
                        "'(0.0001783 - Cv*phi(valve1)*sqrt(h1 + 0.05))/0.01'}}}},"
                        "'study': {'models': {'pq_a': null, 'pq_b': null}, 'error_map': {'over': {"
                        "'h1': {'from': %g, 'to': %g, 'points': 21}, 'valve1': {'from': %g, 'to': %g}}}}}",
                        level, level + 0.1, valve, valve + 0.2));
        assert_int_equal(r->row_count, 0);
        for (size_t pair = 0; pair < 3; pair++) {
            const char *counts = arena_format(*arena, "%zu/counts", pair);
            double better = higher_order_better[high][pair];
            assert_near(found(r, "error_map/comparisons", counts, "b_better"), better, 0);
            assert_near(found(r, "error_map/comparisons", counts, "a_better"), 820 - better, 0);
            assert_near(found(r, "error_map/comparisons", counts, "tie"), 41, 0);
        }
    }
    Run *r =
        run(*arena, patched(*arena, example(*arena, "taylor-error-map"), "{'time': null, 'inputs': null}"));
    const char *labels[] = {"linear", "quadratic", "cubic", "fifth"};
    const double largest[] = {8.6452e-4, 4.7405e-5, 4.8117e-6, 6.640e-8};
    for (size_t k = 0; k < 4; k++)
        assert_near(found(r, "error_map", "largest", labels[k]) / largest[k], 1, 1e-3);
}

static void the_thresholds_sort_a_map_into_every_class(void **arena)
{
    /* The errors are x^2 and u^2. */
    Run *r = RUN(*arena, "{'plant': {'model': {'inputs': {'u': {'initial': 0}}, 'states': {'x': {'initial': "
                         "0, 'rate': 'u - x + x^2 + u^2'}}}},"
                         "'study': {'type': 'approximate', 'models': {'a': {'drop': 'x^2'}, 'b': {'drop': "
                         "'u^2'}}, 'error_map': {"
                         "'large': 2, 'not_applicable': 3, 'over': {'x': {'from': 0, 'to': 2, 'points': 3},"
                         "'u': {'from': 0, 'to': 3, 'points': 4}}}}}");
    assert_matrix(r, "/error_map/errors/b", 3, 4, VALUES(0, 1, 4, 9, 0, 1, 4, 9, 0, 1, 4, 9), 1e-14);
    assert_matrix(r, "/error_map/comparisons/0/classes", 3, 4, VALUES(2, 1, 0, 0, 3, 2, 0, 0, 4, 4, 5, 5), 0);
}

static void free_responses_give_the_tables_of_the_thesis(void **arena)
{
    const double iae[4][5] = {{0.033946, 0.0010657, 9.2014e-5, 1.6684e-6, 1.8461e-7},
                              {0.47434, 0.085848, 0.023531, 0.0015259, 0.00084781},
                              {0.0339397, 0.00106552, 9.19968e-5, 1.66806e-6, 1.84575e-7},
                              {0.474251, 0.0858318, 0.0235265, 0.00152561, 0.000847652}};
    Run *runs[4];
    for (size_t k = 0; k < 4; k++) {
        json_t *definition = example(*arena, k % 2 ? "carleman-models-far" : "carleman-models-near");
        runs[k] = run(
            *arena, k < 2 ? definition
                          : patched(*arena, definition,
                                    "{'plant': {'model': 'valve_tank'}, 'operating_point': {'pump': 0.65}}"));
        /* Half the distance between the thesis's figures and the exact ones. */
        for (size_t order = 1; order <= 5; order++)
            assert_score(runs[k], arena_format(*arena, "c%zu", order), 0, iae[k][order - 1], 9e-5);
    }
    assert_all_criteria(runs[0], "c2", VALUES(0.0010657, 1.9028e-8, 0.032067, 4.1273e-7, 1.2094e-5));
    assert_all_criteria(runs[1], "c2", VALUES(0.085848, 1.0673e-4, 3.0072, 0.0026045, 0.087056));
    assert_true(found(runs[0], "metrics", "h1.c10", "iae") < 1e-9);
    assert_score(runs[1], "c10", 0, 2.9821e-7, 2e-3);
}

static void only_a_bilinear_lifting_gains_from_its_order_under_a_step(void **arena)
{
    const char *labels[] = {"c1", "c2", "c3", "c4", "c5", "c10"};
    const double iae[] = {3.24441, 4.08270, 0.689115, 0.399740, 0.113367, 1.71861e-4};
    json_t *definition =
        patched(*arena, example(*arena, "carleman-models-near"),
                "{'plant': {'initial': {'h1': 0.25}}, 'inputs': {'valve1': {'steps': [[10, 0.5359]]}}}");
    Run *linear = run(*arena, definition);
    definition = patched(*arena, definition, "{'inputs': {'valve1': {'steps': [[10, 0.4159]]}}}");
    for (size_t k = 0; k < 6; k++)
        definition =
            patched(*arena, definition, "{'study': {'models': {'%s': {'bilinear': true}}}}", labels[k]);
    Run *bilinear = run(*arena, definition);
    for (size_t k = 0; k < 6; k++) {
        assert_score(linear, labels[k], 0, 0.493813, 2e-3);
        assert_score(bilinear, labels[k], 0, iae[k], 2e-3);
    }
}

static void two_tanks_lift_to_the_reference_responses(void **arena)
{
    Run *r = RUN(
        *arena,
        "{'plant': {'model': 'valve_tanks', 'initial': {'h1': 0.3, 'h2': 0.16}}, 'time': {'duration': 50, "
        "'step': 5},"
        "'inputs': {'valve1': 0.5360404934635549}, 'operating_point': {'h1': 0.25, 'h2': 0.2, 'pump': 0.65},"
        "'study': {'type': 'approximate', 'models': {'cubic': {'affine': true}, 'l1': {'carleman': 1},"
        "'l2': {'carleman': 2}, 'l3': {'carleman': 3}, 'l4': {'carleman': 4}, 'b1': {'carleman': 1, "
        "'bilinear': true},"
        "'b2': {'carleman': 2, 'bilinear': true}, 'b3': {'carleman': 3, 'bilinear': true}}}}");
    const struct {
        const char *suffix;
        double h1, h2;
    } ends[] = {{"", -0.0158093, 0.0051274},    {".cubic", -0.0154335, 0.0049620},
                {".l1", -0.0155258, 0.0031191}, {".l2", -0.0151611, 0.0051399},
                {".l3", -0.0151680, 0.0051436}, {".b1", -0.0156011, 0.0038530},
                {".b2", -0.0154326, 0.0049978}, {".b3", -0.0154331, 0.0049766}};
    for (size_t k = 0; k < COUNT_OF(ends); k++) {
        assert_near(final_value(r, arena_format(*arena, "h1%s", ends[k].suffix)), 0.25 + ends[k].h1, 1e-6);
        assert_near(final_value(r, arena_format(*arena, "h2%s", ends[k].suffix)), 0.2 + ends[k].h2, 1e-6);
    }
    assert_matrix(r, "/models/l1/A", 2, 2, VALUES(-0.0297222, 0, 0.0165123, -0.0110082), 1e-7);
    assert_matrix(r, "/models/l1/B", 2, 3, VALUES(-0.0515474, 0.0516667, 0, 0.0286375, 0, -0.0318406), 1e-7);
    for (size_t order = 1; order <= 4; order++) {
        const char *label = arena_format(*arena, "l%zu", order);
        assert_near(found(r, "models", label, "size"), VALUES(2, 5, 9, 14)[order - 1], 0);
        assert_near(found(r, "models", label, "controllability_rank"), 2, 0);
    }
    Run *one = RUN(*arena, "{'plant': {'model': 'valve_tank'}, 'time': {'duration': 1, 'step': 1},"
                           "'study': {'type': 'approximate', 'models': {'c6': {'carleman': 6}}}}");
    assert_near(found(one, "models", "c6", "controllability_rank"), 1, 0);
}

/* The monomials x, y and x^2 are closed under these equations, so order 2 is exact while u is 0. */
static json_t *closed_lifting(Arena *arena)
{
    return json_text(arena,
                     "{'plant': {'model': {'inputs': {'u': {'initial': 0}}, 'outputs': {'sum': 'x + 2*y'},"
                     "'states': {'x': {'initial': 1, 'rate': '-x'}, 'y': {'initial': 0, 'rate': 'x^2 - 3*y + "
                     "(5 + 7*x)*u'}}}},"
                     "'time': {'duration': 2, 'step': 0.5, 'tolerance': 1e-11},"
                     "'study': {'type': 'approximate', 'models': {'c': {'carleman': 2, 'bilinear': true}}}}");
}

static void a_lifting_has_the_matrices_of_the_product_rule(void **arena)
{
    Run *r = run(*arena, closed_lifting(*arena));
    assert_true(json_equal(json_at(r->result, "/models/c/monomials"),
                           json_text(*arena, "['x', 'y', 'x^2', 'x*y', 'y^2']")));
    assert_matrix(r, "/models/c/A", 5, 5,
                  VALUES(-1, 0, 0, 0, 0, 0, -3, 1, 0, 0, 0, 0, -2, 0, 0, 0, 0, 0, -4, 0, 0, 0, 0, 0, -6),
                  1e-9);
    assert_matrix(r, "/models/c/B", 5, 1, VALUES(0, 5, 0, 0, 0), 1e-9);
    assert_matrix(r, "/models/c/N/u", 5, 5,
                  VALUES(0, 0, 0, 0, 0, 7, 0, 0, 0, 0, 0, 0, 0, 0, 0, 5, 0, 7, 0, 0, 0, 10, 0, 14, 0), 1e-9);
    assert_near(found(r, "models", "c", "controllability_rank"), 1, 0);
    assert_near(final_value(r, "sum.c"), exp(-2) + 2 * (exp(-4) - exp(-6)), 1e-9);
}

static void models_get_the_inputs_that_reach_the_plant_but_not_its_faults(void **arena)
{
    json_t *definition = json_text(
        *arena, "{'plant': {'model': {'inputs': {'u': {'initial': 0, 'max': 1.5}}, 'states': {'x': "
                "{'initial': 0, 'rate': 'u - x'}}}},"
                "'time': {'duration': 8, 'step': 0.25}, 'inputs': {'u': 'sin(3*t)'}, 'setpoints': {'x': 1},"
                "'actuators': {'u': {'delay': 0.3, 'rate_limit': 2}}, 'study': {'type': 'approximate'},"
                "'controller': {'type': 'pid', 'start': 2, 'loops': [{'output': 'x', 'input': 'u', 'kp': 2, "
                "'ti': 1}]}}");
    assert_true(found(run(*arena, definition), "metrics", "x.linear", "max_error") < 1e-9);
    Run *disturbed = run(*arena, patched(*arena, definition, "{'disturbances': {'x': 0.2}}"));
    assert_near(found(disturbed, "metrics", "x.linear", "max_error"), 0.2 * (1 - exp(-8)), 1e-6);
}

static void a_distributed_plant_is_expanded_cell_by_cell(void **arena)
{
    /* The exchanger is linear, so its models are exact. */
    Run *r = RUN(*arena,
                 "{'plant': {'model': 'heat_exchanger', 'cells': 4}, 'inputs': {'Tw': 1},"
                 "'time': {'duration': 2, 'step': 0.1, 'tolerance': 1e-10}, 'study': {'type': 'approximate',"
                 "'models': {'cubic': {}, 'lifted': {'carleman': 2, 'bilinear': true}}}}");
    assert_true(final_value(r, "T_out") > 0.1);
    assert_true(found(r, "metrics", "T_out.cubic", "max_error") < 1e-8);
    assert_true(found(r, "metrics", "T_out.lifted", "max_error") < 1e-8);
}

static void a_model_that_blows_up_is_a_warning_and_has_no_score(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': {'states': {'x': {'initial': 3, 'rate': '-tanh(x)'}}}},"
                         "'time': {'duration': 5, 'step': 0.1}, 'operating_point': {'x': 0}, 'study': "
                         "{'type': 'approximate'}}");
    assert_text_has(json_object_get(warning(r, "model_diverged"), "message"), "'cubic'");
    assert_true(isnan(final_value(r, "x.cubic")));
    assert_true(json_is_null(json_at(r->result, "/metrics/x.cubic/iae")));
    assert_near(final_value(r, "x.linear"), 3 * exp(-5), 1e-6);
}

static void the_resolved_definition_gives_the_same_series(void **arena)
{
    json_t *definition = patched(*arena, thesis_step(*arena, false), "{'time': {'step': 10}}");
    assert_same_series(run(*arena, definition), run(*arena, resolve(*arena, definition)));
}

static void mistakes_are_refused_where_they_are(void **arena)
{
    const char *cases[][3] = {
        {"'models': {'mean': {}}", "/study/models/mean", "cannot be a label"},
        {"'models': {'a.b': {}}", "/study/models/a.b", "letters, digits"},
        {"'reference': 'plnt'", "/study/reference", "plant"},
        {"'models': {'c': {'affine': false}}", "/study/models/c/affine", "must be true"},
        {"'models': {'c': {'carleman': null}}", "/study/models/c/bilinear", "lifted"},
        {"'models': {'c': {'drop': ['x*w']}}", "/study/models/c/drop/0", "w"},
        {"'model': 'pendulum'", "/study/model", "nothing can be compared"},
        {"'models': {'c': {'model': {'states': {'x': {'initial': 0, 'rate': '-abs(x)'}}}}}",
         "/study/models/c", "kink"},
        {"'error_map': {'over': {'x': {'from': 1, 'to': 0}, 'u': {'from': 0, 'to': 1}}}",
         "/study/error_map/over/x", "below"}};
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_refused(*arena, patched(*arena, closed_lifting(*arena), "{'study': {%s}}", cases[k][0]),
                       cases[k][1], cases[k][2]);
    assert_refused(*arena, patched(*arena, closed_lifting(*arena), "{'time': null}"), "/time", "missing");
    assert_refused(
        *arena,
        patched(*arena, closed_lifting(*arena),
                "{'plant': {'model': 'hda_reactor'}, 'study': {'models': {'c': {'carleman': 3}}}}"),
        "/study/models/c/carleman", "lower the order");
}

static void a_label_may_not_hide_a_series_of_the_controller(void **arena)
{
    json_t *open_loop = json_text(
        *arena, "{'plant': {'model': 'pendulum'}, 'time': {'duration': 1, 'step': 0.01}, 'setpoints': {'x1': "
                "0}, 'study': {'type': 'approximate', 'models': {'reference': {}}}}");
    assert_near(final_value(run(*arena, open_loop), "x1.reference"), 0, 0);
    Run *r = try_run(*arena, patched(*arena, open_loop, "{'controller': {'type': 'emc'}}"), NULL);
    assert_int_equal(r->status, STATUS_INVALID);
    assert_text_has(json_object_get(r->error, "message"), "'x1.reference'");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_step_test_gives_the_tables_of_the_thesis),
        ARENA_TEST(with_exact_derivatives_only_the_full_models_keep_improving),
        ARENA_TEST(error_maps_have_the_counts_of_the_thesis),
        ARENA_TEST(the_thresholds_sort_a_map_into_every_class),
        ARENA_TEST(free_responses_give_the_tables_of_the_thesis),
        ARENA_TEST(only_a_bilinear_lifting_gains_from_its_order_under_a_step),
        ARENA_TEST(two_tanks_lift_to_the_reference_responses),
        ARENA_TEST(a_lifting_has_the_matrices_of_the_product_rule),
        ARENA_TEST(models_get_the_inputs_that_reach_the_plant_but_not_its_faults),
        ARENA_TEST(a_distributed_plant_is_expanded_cell_by_cell),
        ARENA_TEST(a_model_that_blows_up_is_a_warning_and_has_no_score),
        ARENA_TEST(the_resolved_definition_gives_the_same_series),
        ARENA_TEST(mistakes_are_refused_where_they_are),
        ARENA_TEST(a_label_may_not_hide_a_series_of_the_controller),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
