/* Algebraic equations. */
#include "engine/base/json.h"
#include "tests/unit/support/run.h"

#include <math.h>

/* The reaction invariants of Hall, Henson and Seborg. */
static json_t *neutralisation(Arena *arena, double guess)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'acid': 16.6, 'buffer': 0.55}, 'inputs': {'base': "
                     "{'initial': 15.6, 'min': 0, 'max': 30}},"
                     " 'states': {'h': {'initial': 14, 'rate': '(acid + buffer + base - 8.75*sqrt(h))/207'},"
                     " 'wa': {'initial': -4.32e-4, 'rate': '(acid*(3e-3 - wa) + buffer*(-3e-2 - wa) + "
                     "base*(-3.05e-3 - wa))/(207*h)'},"
                     " 'wb': {'initial': 5.28e-4, 'rate': '(acid*(0 - wb) + buffer*(3e-2 - wb) + base*(5e-5 "
                     "- wb))/(207*h)'}},"
                     " 'algebraic': {'ph': {'guess': %g, 'equation':"
                     " 'wa + 10^(ph - 14) + wb*(1 + 2*10^(ph - 10.25))/(1 + 10^(6.35 - ph) + 10^(ph - "
                     "10.25)) = 10^(-ph)'}}}},"
                     " 'time': {'duration': 1200, 'step': 10}}",
                     guess);
}

/* The values are from SciPy's DOP853 with Brent's method, and from IDAS. */
static void the_charge_balance_gives_the_same_ph_from_any_guess(void **arena)
{
    static const double guesses[] = {7, 2, 12, -40};
    static const double table[][2] = {{0, 7.001617954},   {100, 7.856027985}, {120, 8.658027673},
                                      {600, 9.555780293}, {650, 7.230656311}, {1200, 6.123322481}};
    for (size_t k = 0; k < COUNT_OF(guesses); k++) {
        Run *r = run(*arena, patched(*arena, neutralisation(*arena, guesses[k]),
                                     "{'inputs': {'base': {'steps': [[60, 18], [600, 13]]}}}"));
        for (size_t i = 0; i < COUNT_OF(table); i++)
            assert_near(value_at(r, "ph", table[i][0]), table[i][1], 1e-5);
        assert_near(final_value(r, "wa"), -0.0002110825435, 1e-10);
    }
}

static void controllers_bring_the_ph_to_its_set_point(void **arena)
{
    static const char *const types[] = {"pid", "lqr", "nmpc", "qdmc"};
    for (size_t k = 0; k < COUNT_OF(types); k++) {
        Run *r = run(*arena, patched(*arena, neutralisation(*arena, 7),
                                     "{'setpoints': {'ph': 6.8}, 'controller': {'type': '%s'}}", types[k]));
        assert_near(final_value(r, "ph"), 6.8, 2e-3);
    }
    assert_refused(*arena,
                   patched(*arena, neutralisation(*arena, 7),
                           "{'setpoints': {'ph': 6.8}, 'controller': {'type': 'carleman'}}"),
                   "/controller", "use pid");
    assert_refused(
        *arena,
        patched(
            *arena, neutralisation(*arena, 7),
            "{'uncertainty': {'acid': {'normal': [16.6, 0.1]}}, 'study': {'type': 'chaos', 'taylor': 2}}"),
        "/study/taylor", "algebraic");
}

/* From the Test Set for IVP Solvers, once as published and once in a form that needs iteration. */
static void akzo_nobel_reaches_its_published_values(void **arena)
{
    static const char *const equations[] = {"115.83*y1*y4 - y6", "sinh(115.83*y1*y4) = sinh(y6)"};
    static const double published[] = {0.1150794920661702,    0.001203831471567715, 0.1611562887407974,
                                       0.0003656156421249283, 0.01708010885264404,  0.004873531310307455};
    for (size_t k = 0; k < COUNT_OF(equations); k++) {
        Run *r = RUN(*arena,
                     "{'plant': {'initial': {'y1': 0.444, 'y2': 0.00123, 'y4': 0.007}, 'model': {"
                     " 'terms': {'r1': '18.7*y1^4*sqrt(y2)', 'r2': '0.58*y3*y4', 'r3': '0.58/34.4*y1*y5', "
                     "'r4': '0.09*y1*y4^2', 'r5': '0.42*y6^2*sqrt(y2)'},"
                     " 'states': {'y1': '-2*r1 + r2 - r3 - r4', 'y2': '-0.5*r1 - r4 - 0.5*r5 + 3.3*(0.9/737 "
                     "- y2)', 'y3': 'r1 - r2 + r3',"
                     " 'y4': '-r2 + r3 - 2*r4', 'y5': 'r2 - r3 + r5'}, 'algebraic': {'y6': '%s'}}}, 'time': "
                     "{'duration': 180, 'step': 1}}",
                     equations[k]);
        assert_near(value_at(r, "y6", 0), 0.35999964, 1e-12);
        for (size_t i = 0; i < COUNT_OF(published); i++)
            assert_near(final_value(r, arena_format(*arena, "y%zu", i + 1)), published[i],
                        1e-6 * published[i]);
    }
}

static json_t *with_equations(Arena *arena, const char *rate, const char *equations)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'k': 1}, 'inputs': {'u': 1}, 'states': {'x': "
                     "{'initial': 1, 'rate': '%s'}},"
                     " 'algebraic': {%s}}}, 'time': {'duration': 4, 'step': 1}}",
                     rate, equations);
}

static const char COUPLED[] = "'a': {'guess': 2, 'equation': 'a^3 + b^3 = 9*x^3'}, 'b': {'guess': 0.1, "
                              "'equation': 'a*b*exp(2*b - a) = 2*x^2'}";

/* The solution is a = 2 x and b = x. */
static void coupled_equations_are_solved_and_differentiated_together(void **arena)
{
    json_t *definition = with_equations(*arena, "u - k*(a + b)", COUPLED);
    assert_near(final_value(run(*arena, definition), "a"), 2 * (1 + 2 * exp(-12)) / 3, 1e-7);
    assert_near(
        final_value(
            run(*arena, patched(*arena, definition,
                                "{'plant': {'parameters': {'k': 1e7}}, 'inputs': {'u': '1.5e7*(1 + t)'}}")),
            "b"),
        2.5, 1e-6);
    Run *r = run(*arena, patched(*arena, definition,
                                 "{'time': null, 'study': {'type': 'analyze', 'outputs': ['a']}}"));
    assert_near(result_number(r, "/A/0/0"), -3, 1e-9);
    assert_near(result_number(r, "/C/0/0"), 2, 1e-9);
    static const char *const studies[] = {"'chaos', 'order': 6",
                                          "'monte_carlo', 'runs': 200, 'sampling': 'stratified'"};
    for (size_t i = 0; i < COUNT_OF(studies); i++) {
        r = run(
            *arena,
            patched(
                *arena, definition,
                "{'time': {'duration': 8}, 'uncertainty': {'k': {'uniform': [1, 2]}}, 'study': {'type': %s}}",
                studies[i]));
        assert_near(final_value(r, "b.mean"), log(2) / 3, 1e-5);
    }
}

/* A rotation by t, whose pivots pass through zero. */
static void linear_equations_choose_their_pivots_as_they_go(void **arena)
{
    Run *r = run(*arena,
                 with_equations(*arena, "a", "'a': 'sin(t)*a + cos(t)*b = 1', 'b': 'cos(t)*a = sin(t)*b'"));
    assert_near(value_at(r, "b", 0), 1, 1e-14);
    assert_near(final_value(r, "x"), 2 - cos(4), 1e-7);
}

static void the_guess_and_the_bounds_choose_the_root(void **arena)
{
    const struct {
        const char *entry;
        double value;
    } cases[] = {
        {"{'guess': -3, 'equation': 'a^2 = 4*u'}", -6},
        {"{'min': 0, 'equation': 'a^2 = 4*u'}", 6},
        {"{'max': 0, 'equation': 'a^2 = 4*u'}", -6},
        {"'a*abs(a) = 1 - u'", -sqrt(8)},
        {"'log(a) = -3*u'", exp(-27)},
        {"{'guess': 50, 'equation': 'atan(a - u)'}", 9},
        {"{'guess': 1e-7, 'equation': '1e-14/a - a = 1e-3*u'}", 1e-14 / 9e-3},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Run *r =
            run(*arena,
                patched(*arena, with_equations(*arena, "0", arena_format(*arena, "'a': %s", cases[i].entry)),
                        "{'inputs': {'u': {'steps': [[2, 9]]}}}"));
        assert_near(value_at(r, "a", 2), cases[i].value, 1e-9 * fabs(cases[i].value));
    }
}

/* The angle of a point that goes round and round has a root in every turn. */
static void a_run_follows_its_root_and_ends_where_that_does(void **arena)
{
    json_t *turning = with_equations(*arena, "5 + 1e-3*sin(a - x)",
                                     "'a': {'guess': 1.2, 'equation': 'sin(a)*cos(x) = cos(a)*sin(x)'}");
    assert_near(final_value(run(*arena, patched(*arena, turning, "{'time': {'step': 0.2}}")), "a"), 21, 1e-7);
    Run *r = try_run(
        *arena, with_equations(*arena, "0.5 + 1e-9*a", "'a': {'guess': -2, 'equation': 'a^3 - 3*a = x'}"),
        NULL);
    assert_int_not_equal(r->status, STATUS_OK);
    assert_text_has(json_object_get(r->error, "message"), "t = 2");
    assert_text_has(json_object_get(r->error, "message"), "equation of 'a'");
}

static void the_equations_hold_after_an_event(void **arena)
{
    Run *r = run(*arena,
                 patched(*arena, with_equations(*arena, "3*a^2", "'a': {'guess': 1, 'equation': 'a^3 = x'}"),
                         "{'plant': {'model': {'events': {'drop': {'when': 'a > 3.5', 'set': {'x': 8}}}}}}"));
    assert_near(result_number(r, "/events/drop/times/0"), 2.5, 1e-7);
    assert_near(value_at(r, "a", 3), 2.5, 1e-7);
}

static void a_system_with_no_single_solution_is_refused_by_name(void **arena)
{
    static const char *const cases[][3] = {
        {"'a': 'x = u'", "/a", "'a' depends on no algebraic variable"},
        {"'a': 'a = x', 'b': 'a^3 = u', 'c': 'c = b'", "/b", "'a' and 'b' depend on only 1"},
        {"'a': '0.1*a + 0.2*b = x', 'b': '0.3*a + 0.6*b = 3*x'", "/a", "'a' and 'b' are singular"},
        {"'a': 'a*b = x', 'b': '2*a*b = 2*x'", "/a", "singular"},
        {"'a': '(k - 1)*a = x'", "/a", "singular"},
        {"'a': 'a^2 = -x'", "/a", "no solution"},
        {"'a': {'min': 0, 'equation': 'a = -x'}", "/a/equation", "no solution"},
        {"'a': 'a = x = u'", "/a", "the one '='"},
        {"'a': {'min': 0, 'guess': -1, 'equation': 'a = x'}", "/a/guess", "within"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *definition = with_equations(*arena, "a", cases[i][0]);
        assert_refused(*arena, definition, arena_format(*arena, "/plant/model/algebraic%s", cases[i][1]),
                       cases[i][2]);
    }
}

/* The lower branch of a^3 - 3 a = x ends at x = 2, which is passed at t = asin(2/3)/pi. */
static void a_root_does_not_jump_over_two_folds(void **arena)
{
    const double steps[] = {0.1, 0.25, 0.5};
    for (size_t k = 0; k < COUNT_OF(steps); k++) {
        json_t *definition = json_text(*arena,
                                       "{'plant': {'model': {'states': {'x': '3*pi*cos(pi*t)'}, 'algebraic': "
                                       "{'a': {'guess': -2, 'equation': 'a^3 - 3*a = x'}}}},"
                                       "'time': {'duration': 1, 'step': %g}}",
                                       steps[k]);
        Run *r = run(*arena, definition);
        assert_true(isnan(value_at(r, "a", 0.5)) && warning(r, "output_not_finite"));
        r = try_run(*arena, patched(*arena, definition, "{'plant': {'model': {'states': {'w': 'a'}}}}"),
                    NULL);
        assert_text_has(json_object_get(r->error, "message"), "t = 0.2322");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_charge_balance_gives_the_same_ph_from_any_guess),
        ARENA_TEST(controllers_bring_the_ph_to_its_set_point),
        ARENA_TEST(akzo_nobel_reaches_its_published_values),
        ARENA_TEST(coupled_equations_are_solved_and_differentiated_together),
        ARENA_TEST(linear_equations_choose_their_pivots_as_they_go),
        ARENA_TEST(the_guess_and_the_bounds_choose_the_root),
        ARENA_TEST(a_run_follows_its_root_and_ends_where_that_does),
        ARENA_TEST(the_equations_hold_after_an_event),
        ARENA_TEST(a_system_with_no_single_solution_is_refused_by_name),
        ARENA_TEST(a_root_does_not_jump_over_two_folds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
