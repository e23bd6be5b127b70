/* Reading definitions: mistakes, defaults, MATLAB's forms, and equilibria. */
#include "engine/model/equilibrium/operating_point.h"
#include "tests/unit/support/run.h"

#include <math.h>
#include <string.h>

static json_t *tanks(Arena *arena, const char *changes)
{
    return patched(arena,
                   json_text(arena, "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 10, 'step': 1}}"),
                   "%s", changes);
}

static json_t *with_model(Arena *arena, const char *model)
{
    return json_text(arena, "{'plant': {'model': %s}, 'time': {'duration': 10, 'step': 1}}", model);
}

static void every_mistake_is_reported_at_once_with_the_nearest_name(void **arena)
{
    json_t *definition = json_text(
        *arena, "{'plant': {'model': {'parameters': {'k': 1}, 'states': {'level': {'rate': '-kk*level', "
                "'intial': 1}}}},"
                "'time': {'duration': 10, 'step': -1}, 'setpionts': {}, 'sensors': {'levle': {'noise': "
                "'0.1'}}, 'controller': {'type': 'nmpc', 'horizon': 2.5, 'weights': {'level': 1}},"
                "'study': {'type': 'simulat'}}");
    const char *expected[][2] = {
        {"/plant/model/states/level/rate", "at character 2: unknown name 'kk'; did you mean 'k'?"},
        {"/plant/model/states/level/intial", "did you mean 'initial'?"},
        {"/time/step", "must be above 0, not -1"},
        {"/setpionts", "did you mean 'setpoints'?"},
        {"/sensors/levle", "did you mean 'level'?"},
        {"/sensors/levle/noise", "must be a number, not the text"},
        {"/controller/horizon", "must be a whole number"},
        {"/controller/weights/level", "has a weight but no set point"},
        {"/study/type", "did you mean 'simulate'?"},
    };
    for (size_t i = 0; i < COUNT_OF(expected); i++)
        assert_int_equal(json_array_size(assert_refused(*arena, definition, expected[i][0], expected[i][1])),
                         COUNT_OF(expected));
}

static void a_wrong_scenario_is_refused_at_its_place(void **arena)
{
    const char *cases[][3] = {
        {"{'plant': {'model': 'two_tank'}}", "/plant/model", "did you mean 'two_tanks'?"},
        {"{'plant': 'two_tanks'}", "/plant", "such as {\"model\": \"two_tanks\"}"},
        {"{'plant': {'parameters': {'h1': 1}}}", "/plant/parameters/h1",
         "'h1' is a state, but a parameter is needed"},
        {"{'plant': {'initial': {'h1': -1}}}", "/plant/initial/h1", "below its min"},
        {"{'plant': {'initial': 'stedy'}}", "/plant/initial", "did you mean 'steady'?"},
        {"{'time': null}", "/time", "missing"},
        {"{'time': {'step': 3}}", "/time/duration", "such as 9 or 12"},
        {"{'time': {'step': 1e-9}}", "/time", "the limit is"},
        {"{'inputs': {'F': 'h1*t'}}", "/inputs/F", "depends on 'h1'"},
        {"{'inputs': {'F': {'steps': [[2, 1], [1, 2]]}}}", "/inputs/F/steps/1", "must rise"},
        {"{'inputs': {'F': {'steps': [[2, 1, 3]]}}}", "/inputs/F/steps/0", "must have 2 items"},
        {"{'inputs': {'F': {'steps': [[0, 1]], 'ramps': [[0, 1]]}}}", "/inputs/F", "exactly one"},
        {"{'inputs': {'a/b~': 1}}", "/inputs/a~1b~0", "unknown input"},
        {"{'actuators': {'F': {'min': 30}}}", "/actuators/F/min", "above max (20)"},
        {"{'measured': ['h1', 'h1']}", "/measured/1", "twice"},
        {"{'measured': 'h1', 'sensors': {'h2': {}}}", "/sensors/h2", "not in /measured"},
        {"{'uncertainty': {'k2': {'uniform': [3, 2]}}}", "/uncertainty/k2/uniform", "must be below"},
        {"{'controller': {}}", "/controller/type", "missing"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(*arena, tanks(*arena, cases[i][0]), cases[i][1], cases[i][2]);
    assert_refused(*arena, json_text(*arena, "[1]"), "", "must be an object");
}

static void a_wrong_model_is_refused_at_its_place(void **arena)
{
    const char *cases[][3] = {
        {"{'states': {'x': {'initial': 1}}}", "/states/x/rate", "missing"},
        {"{'states': {'x': 'a'}, 'terms': {'a': 'b', 'b': 'x*c', 'c': 'a'}}", "/terms/a", "a -> b -> c -> a"},
        {"{'states': {'x': '1'}, 'parameters': {'x': 1}}", "/states/x", "already declared"},
        {"{'states': {'t': '1'}}", "/states/t", "already means time"},
        {"{'states': {'my level': '1'}}", "/states/my level", "letters"},
        {"{'states': {'x': {'rate': '1', 'initial': 'y'}, 'y': '1'}}", "/states/x/initial", "depends on 'y'"},
        {"{'states': {'x': {'rate': '1', 'min': 1}}}", "/states/x/initial", "below its min"},
        {"{'states': {'x': 'f(x)'}, 'tables': {'f': {'x': [0, 0], 'y': [1, 2]}}}", "/tables/f/x/1",
         "must rise"},
        {"{'states': {'x': 'f(x)'}, 'tables': {'f': {'x': [0, 1], 'y': [1, 2, 3]}}}", "/tables/f/y",
         "x has 2"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(*arena, with_model(*arena, cases[i][0]),
                       arena_format(*arena, "/plant/model%s", cases[i][1]), cases[i][2]);
}

static void terms_come_in_any_order_and_initial_values_follow_parameters(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': {'parameters': {'a': 1}, 'outputs': {'y': 'q + 1', 'q': 'q'}, "
                         "'terms': {'q': '2*r', 'r': 'x', 'h0': '3*a'},"
                         "'states': {'x': {'initial': 'h0', 'rate': '0*y'}}}, 'parameters': {'a': 2}}, "
                         "'time': {'duration': 1, 'step': 1}}");
    assert_all_near(3, VALUES(final_value(r, "x"), final_value(r, "q"), final_value(r, "y")),
                    VALUES(6, 12, 13), 0);
}

static void matlabs_lone_values_and_empty_lists_are_understood(void **arena)
{
    json_t *written = tanks(*arena, "{'tags': 'one', 'measured': 'h2', 'sensors': [], 'controller': [], "
                                    "'plant': {'parameters': []}, 'inputs': {'F': {'steps': [5, 9]}}}");
    json_t *plain =
        tanks(*arena, "{'tags': ['one'], 'measured': ['h2'], 'inputs': {'F': {'steps': [[5, 9]]}}}");
    assert_true(json_equal(resolve(*arena, written), resolve(*arena, plain)));
}

static void a_controllers_model_inherits_what_it_does_not_override(void **arena)
{
    json_t *definition =
        tanks(*arena, "{'plant': {'parameters': {'k2': 6, 'k3': 6}}, 'setpoints': {'h2': 4}, 'controller': "
                      "{'type': 'nmpc', 'model': {'parameters': {'k3': 2}}}}");
    Run *r = run(*arena, definition);
    assert_all_near(2,
                    VALUES(result_number(r, "/design/operating_point/h1"),
                           result_number(r, "/design/operating_point/h2")),
                    VALUES(4, 36), 1e-9);
    assert_same_series(r, run(*arena, resolve(*arena, definition)));
}

static void equilibria_are_not_sought_where_a_root_is_flat(void **arena)
{
    json_t *tanks = json_text(
        *arena, "{'plant': {'model': {'inputs': {'u': 2}, 'states': {"
                "'a': {'initial': 4, 'rate': 'u - sqrt(a)'},"
                "'b': {'initial': 1, 'rate': 'sqrt(a) - sqrt(4*b)'}}}}, 'time': {'duration': 1, 'step': 1}}");
    Run *low =
        run(*arena, patched(*arena, tanks, "{'operating_point': {'b': 0.01}, 'study': {'type': 'analyze'}}"));
    assert_near(result_number(low, "/operating_point/a"), 0.04, 1e-12);
    assert_near(result_number(low, "/operating_point/u"), 0.2, 1e-12);
    Run *drained = run(*arena, patched(*arena, tanks,
                                       "{'plant': {'initial': 'steady', 'model': {'inputs': {'u': 0},"
                                       "'states': {'a': {'rate': 'u - sqrt(a - 1)'}, 'b': null}}}}"));
    assert_near(value_at(drained, "a", 0), 1, 1e-7);
}

/* The lower tank is asked to stand above the upper one's start, and the pump is dead at half its range. */
static void a_distant_operating_point_is_approached_in_strides(void **arena)
{
    Run *r = RUN(*arena, "{'plant': {'model': {'inputs': {'u': {'initial': 0, 'min': 0, 'max': 1}},"
                         "'tables': {'pump': {'x': [0.6, 1], 'y': [0, 8]}}, 'states': {"
                         "'a': {'initial': 4, 'min': 0, 'rate': 'pump(u) - sqrt(a - b)'},"
                         "'b': {'initial': 2, 'min': 0, 'rate': 'sqrt(a - b) - sqrt(b)'}}}},"
                         "'operating_point': {'b': 16}, 'study': {'type': 'analyze'}}");
    assert_near(result_number(r, "/operating_point/a"), 32, 1e-9);
    assert_near(result_number(r, "/operating_point/u"), 0.8, 1e-9);
}

static void a_steady_start_is_the_equilibrium_of_the_nominal_model(void **arena)
{
    Run *r =
        run(*arena,
            tanks(*arena, "{'plant': {'initial': 'steady', 'parameters': {'k2': 2}}, 'changes': {'k3': 3}}"));
    assert_all_near(3, VALUES(value_at(r, "h1", 0), value_at(r, "h2", 0), final_value(r, "h1")),
                    VALUES(36, 9, 36), 1e-9);
    const struct {
        const char *model;
        double x;
    } cases[] = {
        {"{'states': {'y': {'min': 0, 'rate': '1e-4 - 2e-4*sqrt(y)'}, 'x': {'min': 0, 'rate': '2e-4*sqrt(y) "
         "- 1e-3*sqrt(x)'}}}",
         0.01},
        {"{'states': {'x': {'initial': 4, 'rate': 'y - x'}, 'y': {'initial': 0, 'rate': '(x - y)/3'}}}", 1},
        {"{'states': {'x': {'initial': 0.9, 'rate': 'x*(x - 1)'}}}", 1},
        {"{'states': {'x': {'initial': 2, 'min': 0, 'rate': '-sqrt(x)'}}}", 0},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_near(value_at(run(*arena, patched(*arena, with_model(*arena, cases[i].model),
                                                 "{'plant': {'initial': 'steady'}}")),
                             "x", 0),
                    cases[i].x, 1e-8);
    assert_refused(
        *arena,
        patched(*arena, with_model(*arena, "{'states': {'x': '0.1'}}"), "{'plant': {'initial': 'steady'}}"),
        "/plant/initial", "'x' does not vanish");
}

static Point point_of(Arena *arena, const char *plant, const char **names, double *values, size_t count)
{
    Point point;
    Error error;
    if (operating_point_find(arena, plant_model(arena, json_text(arena, "{'model': '%s'}", plant)),
                             &(NumberMap){values, count, names, NULL}, &point, &error))
        fail_msg("%s", error.message);
    return point;
}

static void an_operating_point_solves_for_what_is_left_free(void **arena)
{
    /* Table 3.3 of Luta and Aarvåg, solved exactly. */
    assert_near(
        point_of(*arena, "valve_tank", (const char *[]){"h1", "pump"}, (double[]){0.75, 0.65}, 2).inputs[0],
        0.366788, 1e-6);
    Point point = point_of(*arena, "four_tanks", (const char *[]){"h1", "h2"}, (double[]){0.5, 0.6}, 2);
    double o1 = 1.31e-4 * sqrt(2 * 9.81 * 0.5), o2 = 1.51e-4 * sqrt(2 * 9.81 * 0.6);
    assert_all_near(2, point.inputs, VALUES((0.4 * o1 - 0.6 * o2) / -0.3, (0.3 * o2 - 0.7 * o1) / -0.3),
                    1e-14);
    assert_all_near(2, point_of(*arena, "tclab", (const char *[]){"T1", "T2"}, (double[]){51, 41}, 2).states,
                    VALUES(30, 20), 1e-9);
    assert_near(
        point_of(*arena, "two_tanks", (const char *[]){"h1", "h2", "F"}, (double[]){25, 14.0625, 15}, 3)
            .inputs[0],
        15, 0);
    assert_refused(*arena, tanks(*arena, "{'operating_point': {'h1': 25, 'h2': 9}}"), "/operating_point",
                   "does not vanish");
    assert_refused(*arena, tanks(*arena, "{'operating_point': {'h1': 100}}"), "/operating_point",
                   "needs F = 30");
}

static void assert_documented(const json_t *schema, const json_t *root)
{
    const char *key = NULL;
    json_t *value = NULL;
    const char *reference = json_string_value(json_object_get(schema, "$ref"));
    if (reference)
        assert_true(json_is_object(json_at(root, reference + 1)));
    json_object_foreach (json_object_get(schema, "properties"), key, value)
        if (!json_object_get(value, "description") && !json_object_get(value, "const"))
            fail_msg("the option '%s' has no help", key);
    json_object_foreach ((json_t *)schema, key, value)
        assert_documented(value, root);
    for (size_t i = 0; i < json_array_size(schema); i++)
        assert_documented(json_array_get(schema, i), root);
}

static void the_schema_explains_every_option_and_has_no_loose_reference(void **arena)
{
    json_t *schema = arena_keep(*arena, engine_schema());
    assert_true(json_array_size(json_at(schema, "/$defs/controller/oneOf")) >= 3);
    assert_documented(schema, schema);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(every_mistake_is_reported_at_once_with_the_nearest_name),
        ARENA_TEST(a_wrong_scenario_is_refused_at_its_place),
        ARENA_TEST(a_wrong_model_is_refused_at_its_place),
        ARENA_TEST(terms_come_in_any_order_and_initial_values_follow_parameters),
        ARENA_TEST(matlabs_lone_values_and_empty_lists_are_understood),
        ARENA_TEST(a_controllers_model_inherits_what_it_does_not_override),
        ARENA_TEST(equilibria_are_not_sought_where_a_root_is_flat),
        ARENA_TEST(a_distant_operating_point_is_approached_in_strides),
        ARENA_TEST(a_steady_start_is_the_equilibrium_of_the_nominal_model),
        ARENA_TEST(an_operating_point_solves_for_what_is_left_free),
        ARENA_TEST(the_schema_explains_every_option_and_has_no_loose_reference),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
