/* Taylor series against closed forms, and against the coefficients of Luta and Aarvåg's tank. */
#include "engine/model/equilibrium/operating_point.h"
#include "engine/model/transform/taylor.h"
#include "tests/unit/support/run.h"

#include <string.h>

/* dx/dt = rate and dy/dt = 0, from x = `x`, y = 0.7 and u = 0.4, with the parameter p = 2. */
static const Model *model_with(Arena *arena, const char *rate, double x)
{
    return plant_model(
        arena,
        json_text(arena,
                  "{'model': {'parameters': {'p': 2, 'none': 0}, 'inputs': {'u': {'initial': 0.4}},"
                  "'tables': {'bend': {'x': [0, 1, 2], 'y': [0, 1, 4]}},"
                  "'states': {'x': {'initial': %.17g, 'rate': '%s'}, 'y': {'initial': 0.7, 'rate': 0}}}}",
                  x, rate));
}

static Expansion expand(Arena *arena, const Model *model, const Point *point, size_t order,
                        Warnings *warnings)
{
    Expansion expansion;
    Error error;
    if (taylor_expand(arena, model, point, &(SeriesPlan){.order = order}, &expansion, warnings, &error))
        fail_msg("%s", error.message);
    return expansion;
}

static double coefficient(const Expansion *expansion, const char *name)
{
    Monomial monomial;
    size_t count = expansion->model->states.count + expansion->model->inputs.count;
    assert_int_equal(monomial_read(name, expansion->names, count, &monomial, NULL), STATUS_OK);
    for (size_t k = 0; k < expansion->rates[0].count; k++)
        if (monomial_compare(&expansion->rates[0].terms[k].monomial, &monomial) == 0)
            return expansion->rates[0].terms[k].coefficient;
    return 0;
}

static void monomials_are_listed_by_degree_then_by_falling_exponents(void **state)
{
    const char *names[] = {"a", "b", "c"},
               *expected[] = {"a", "b", "c", "a^2", "a*b", "a*c", "b^2", "b*c", "c^2", "a^3"};
    Monomials list = monomials_new(*state, 3, 1, 3);
    assert_int_equal(list.count, 19);
    assert_near(monomials_count(3, 3), 19, 0);
    for (size_t i = 0; i < COUNT_OF(expected); i++) {
        assert_string_equal(monomial_name(*state, &list.items[i], names), expected[i]);
        assert_int_equal(monomials_find(&list, &list.items[i]), i);
    }
    Monomial read;
    assert_int_equal(monomial_read(" c * a**2 ", names, 3, &read, NULL), STATUS_OK);
    assert_string_equal(monomial_name(*state, &read, names), "a^2*c");
    const char *wrong[] = {"", "a*", "a^", "a^0", "a^-1", "a^1.5", "d", "a b", "a^99999999999999999999"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_int_equal(monomial_read(wrong[i], names, 3, &read, NULL), STATUS_INVALID);
}

static void both_kinds_of_series_converge_to_every_function(void **state)
{
    const char *rates[] = {"exp(x*y)",
                           "log(x + y)",
                           "log10(x)",
                           "sin(x)*cos(y*x)",
                           "tan(x)",
                           "atan(3*x*y)",
                           "tanh(x - y)",
                           "sqrt(x + u)",
                           "x^1.2",
                           "x^y",
                           "p^x",
                           "(x - 0.5)^p",
                           "y/(x + u)",
                           "abs(x - 1)*sign(y)",
                           "min(x, y)*max(x*x, y)",
                           "ssqrt(x - 2)",
                           "bend(x + y)*x",
                           "if(x < y, x^3, abs(x - 0.5))"};
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        const Model *model = model_with(*state, rates[i], 0.5);
        Expansion expansion = expand(*state, model, &model->start, 8, NULL);
        Model polynomial = expansion_model(*state, &expansion), in_states;
        assert_int_equal(taylor_in_states(*state, model, &model->start, 8, &in_states, NULL, NULL),
                         STATUS_OK);
        Point near = point_copy(*state, model, &model->start);
        near.states[0] += 0.03;
        near.states[1] -= 0.02;
        double exact = model_evaluate(model, model->rates[0], &near);
        assert_near(model_evaluate(model, polynomial.rates[0], &near) +
                        model_evaluate(model, model->rates[0], &model->start),
                    exact, 2e-12);
        assert_near(model_evaluate(model, in_states.rates[0], &near), exact, 2e-12);
    }
}

static void a_series_in_the_states_keeps_inputs_parameters_and_time_exact(void **state)
{
    const Model *model = model_with(*state, "exp(u*t) - p^3*sqrt(x)", 4);
    Model second;
    assert_int_equal(taylor_in_states(*state, model, &model->start, 2, &second, NULL, NULL), STATUS_OK);
    Point far = {1.5, (double[]){9, 0}, (double[]){2}, (double[]){3, 0}};
    assert_near(model_evaluate(&second, second.rates[0], &far), exp(3) - 27 * (2 + 5.0 / 4 - 25.0 / 64),
                1e-12);
}

static void the_tank_has_the_exact_coefficients(void **state)
{
    const char *names[] = {"h1",          "valve1",   "h1^2",        "h1*valve1", "h1^3",
                           "h1^2*valve1", "valve1^2", "h1*valve1^2", "valve1^3",  "pump"};
    const double expected[2][10] = {{-0.0297222, -0.0515474, 0.0247685, -0.0859124, -0.0412809, 0.0715936,
                                     -0.0370844, -0.0618073, -0.0148343, 0.0516667},
                                    {-0.0111458, -0.0675368, 0.00348307, -0.0422105, -0.00217692, 0.0131908,
                                     -0.0515700, -0.0322313, -0.0155450, 0.0516667}};
    const Model *model = plant_model(*state, json_text(*state, "{'model': 'valve_tank'}"));
    for (size_t s = 0; s < 2; s++) {
        NumberMap conditions = {(double[]){s ? 0.75 : 0.25, 0.65}, 2, (const char *[]){"h1", "pump"}, NULL};
        Point point;
        assert_int_equal(operating_point_find(*state, model, &conditions, &point, NULL), STATUS_OK);
        Expansion expansion = expand(*state, model, &point, 3, NULL);
        assert_int_equal(expansion.rates[0].count, COUNT_OF(names));
        for (size_t k = 0; k < COUNT_OF(names); k++)
            assert_near(coefficient(&expansion, names[k]) / expected[s][k], 1, 1e-5);
    }
}

static void a_knot_takes_the_right_segment_even_if_rounding_falls_short_of_it(void **state)
{
    const Model *model = model_with(*state, "bend(x)", 1 - 1e-13);
    Warnings *warnings = warnings_new(*state);
    Expansion expansion = expand(*state, model, &model->start, 3, warnings);
    assert_near(coefficient(&expansion, "x"), 3, 0);
    assert_text_has(json_object_get(json_array_get(warnings_json(warnings), 0), "message"),
                    "other side the slope is 1");
}

static void a_point_without_a_series_is_refused_with_the_cause(void **state)
{
    const char *cases[][2] = {{"sqrt(x)", "sqrt is taken of 0"},
                              {"x^0.3", "root"},
                              {"x^1.2", "order 2 is not finite"},
                              {"abs(x)", "kink"},
                              {"max(x, 0)", "kink"},
                              {"abs(y - 0.7 + 1e-15)", "kink"},
                              {"if(x > 0, 1, 2)", "switch"},
                              {"1/x", "not finite"},
                              {"sin(t) - x", "time"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const Model *model = model_with(*state, cases[i][0], 0);
        Error error;
        Expansion expansion;
        assert_int_equal(
            taylor_expand(*state, model, &model->start, &(SeriesPlan){.order = 2}, &expansion, NULL, &error),
            STATUS_UNSUITABLE);
        assert_non_null(strstr(error.message, cases[i][1]));
        assert_non_null(strstr(error.message, "'x'"));
        Model in_states;
        assert_int_equal(taylor_in_states(*state, model, &model->start, 2, &in_states, NULL, NULL),
                         strcmp(cases[i][1], "time") == 0 ? STATUS_OK : STATUS_UNSUITABLE);
    }
}

static void a_kink_that_does_not_act_is_no_obstacle(void **state)
{
    const Model *model = model_with(*state, "none*sqrt(x) + if(y > 0, 3*x, abs(x)) + sqrt(x - 1)", 0);
    Expansion expansion = expand(*state, model, &model->start, 3, NULL);
    assert_int_equal(expansion.rates[0].count, 1);
    assert_near(coefficient(&expansion, "x"), 3, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(monomials_are_listed_by_degree_then_by_falling_exponents),
        ARENA_TEST(both_kinds_of_series_converge_to_every_function),
        ARENA_TEST(a_series_in_the_states_keeps_inputs_parameters_and_time_exact),
        ARENA_TEST(the_tank_has_the_exact_coefficients),
        ARENA_TEST(a_knot_takes_the_right_segment_even_if_rounding_falls_short_of_it),
        ARENA_TEST(a_point_without_a_series_is_refused_with_the_cause),
        ARENA_TEST(a_kink_that_does_not_act_is_no_obstacle),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
