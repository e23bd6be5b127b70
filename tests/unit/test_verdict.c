/* The warning `not_settled`, on loops whose fate is known in closed form. */
#include "tests/unit/support/run.h"

#define LAG "'plant': {'model': {'parameters': {'k': 1}, 'inputs': {'u': 0}, 'states': {'y': 'k*u - y'}}}"
#define TIME(duration, step) "'time': {'duration': " #duration ", 'step': " #step "}"
#define PID(gains) "'controller': {'type': 'pid', 'loops': [{'output': 'y', 'input': 'u', " gains "}]}"
/* It cancels the lag, and leaves y' = r - y. */
#define GOOD_PI PID("'kp': 1, 'ti': 1")

static void assert_verdict(const Run *r, const char *variable, const char *words)
{
    assert_non_null(warning(r, "not_settled"));
    assert_string_equal(json_string_value(json_object_get(warning(r, "not_settled"), "variable")), variable);
    assert_text_has(json_object_get(warning(r, "not_settled"), "message"), words);
}

static void assert_settled(const Run *r)
{
    const json_t *found = warning(r, "not_settled");
    if (found)
        fail_msg("%s", json_string_value(json_object_get(found, "message")));
}

static void each_way_to_miss_is_named(void **arena)
{
    assert_verdict(RUN(*arena, "{" LAG "," TIME(20, 0.1) ", 'setpoints': {'y': 1}," PID("'kp': 1") "}"), "y",
                   "offset");
    assert_verdict(RUN(*arena, "{" LAG "," TIME(2, 0.01) ", 'setpoints': {'y': 1}," GOOD_PI "}"), "y",
                   "on its way");
    /* y' = y + 0.5 (1 - y) */
    assert_verdict(RUN(*arena, "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': 'y + u'}}}," TIME(
                                   50, 0.1) ", 'setpoints': {'y': 1}," PID("'kp': 0.5") "}"),
                   "y", "divergence");
    /* A delay of 1 allows a gain of 2.26; the bounds make a limit cycle of it. */
    assert_verdict(RUN(*arena,
                       "{" LAG "," TIME(60, 0.1) ", 'setpoints': {'y': 1}, 'actuators': {'u': {'delay': 1, "
                                                 "'min': -1, 'max': 3}}," PID("'kp': 4, 'ti': 3") "}"),
                   "y", "oscillation");
}

static void the_line_is_at_five_percent_of_the_step(void **arena)
{
    /* The offset is 1/(1 + kp) of a step from 100 to 101. */
    const char *format = "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': {'initial': 100, 'rate': "
                         "'u + 100 - y'}}}}," TIME(5, 0.01) ", 'setpoints': {'y': 101}," PID("'kp': 18") "}";
    json_t *definition = json_text(*arena, "%s", format);
    assert_verdict(run(*arena, definition), "y", "5.26 % of the step");
    assert_settled(run(*arena, patched(*arena, definition, "{" PID("'kp': 20") "}")));
}

static void it_does_not_cry_wolf(void **arena)
{
    static const char *const scenarios[] = {
        "'setpoints': {'y': 1}",
        "'setpoints': {'y': 0}",
        "'setpoints': {'y': 1}, 'sensors': {'y': {'noise': 0.3}}",
        "'setpoints': {'y': 0}, 'sensors': {'y': {'noise': 0.3}}",
        "'setpoints': {'y': 1.1}, 'sensors': {'y': {'quantum': 0.25}}",
        "'setpoints': {'y': 1}, 'actuators': {'u': {'quantum': 2}}",
        "'setpoints': {'y': 'sin(t)'}",
        "'setpoints': {'y': 't^2'}",
        "'setpoints': {'y': {'ramps': [[0, 0], [20, 0], [40, 1]]}}",
        "'setpoints': {'y': {'ramps': [[0, 0], [10, 1], [20, 0]]}}",
        "'setpoints': {'y': {'prbs': {'amplitude': 1, 'hold': 0.5}}}",
        "'setpoints': {'y': {'steps': [[0, 1], [34, 2]]}}",
        "'setpoints': {'y': {'steps': [[0, 1], [39.5, 2]]}}",
        "'setpoints': {'y': 1}, 'disturbances': {'y': {'steps': [[31, 1]]}}",
        "'setpoints': {'y': 1}, 'disturbances': {'y': {'steps': [[39, 1]]}}",
        "'setpoints': {'y': 0}, 'disturbances': {'y': {'steps': [[39, 1]]}}",
        "'setpoints': {'y': 1e-5}, 'disturbances': {'y': {'steps': [[30, 1]]}}",
        "'setpoints': {'y': 0}, 'disturbances': {'y': 'sin(t)'}",
        "'setpoints': {'y': 1}, 'disturbances': {'y': {'prbs': {'amplitude': 0.5, 'hold': 0.3}}}",
        "'setpoints': {'y': 1}, 'changes': {'k': {'drift': {'amplitude': 0.3, 'frequency': 0.2}}}",
    };
    for (size_t k = 0; k < COUNT_OF(scenarios); k++)
        assert_settled(RUN(*arena, "{" LAG "," TIME(40, 0.05) ", %s," GOOD_PI "}", scenarios[k]));
    assert_settled(RUN(*arena, "{" LAG "," TIME(40, 0.05) ", 'setpoints': {'y': 1}}"));
    assert_settled(
        RUN(*arena, "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': 'u - y + sin(t)'}}}," TIME(
                        40, 0.05) ", 'setpoints': {'y': 0}," GOOD_PI "}"));
}

static void nothing_hides_an_offset(void **arena)
{
    static const char *const scenarios[] = {
        "'setpoints': {'y': 1}, 'sensors': {'y': {'noise': 0.2}}",
        "'setpoints': {'y': 1}, 'actuators': {'u': {'quantum': 0.01}}",
        "'setpoints': {'y': 0}, 'disturbances': {'y': {'steps': [[10, 1]]}}",
        "'setpoints': {'y': 0}, 'disturbances': {'y': 1}, 'sensors': {'y': {'noise': 0.01}}",
        "'setpoints': {'y': 1}, 'disturbances': {'y': '0.1*sin(3*t)'}",
        "'setpoints': {'y': {'ramps': [[0, 0], [10, 1]]}}",
        "'setpoints': {'y': '1 - exp(-t)'}",
        "'setpoints': {'y': {'steps': [[0, 1], [39.9, 2]]}}",
        "'setpoints': {'y': 1}, 'disturbances': {'y': {'steps': [[5, 100], [8, 0]]}}",
        "'setpoints': {'y': {'steps': [[20, 1], [23.9, 2], [27.8, 3], [31.7, 4], [35.6, 5], [39.5, 6]]}}",
    };
    for (size_t k = 0; k < COUNT_OF(scenarios); k++)
        assert_verdict(RUN(*arena, "{" LAG "," TIME(40, 0.05) ", %s," PID("'kp': 1") "}", scenarios[k]), "y",
                       "offset");
}

static void divergence_is_found_whatever_the_set_point_does(void **arena)
{
    static const char *const scenarios[] = {
        "'setpoints': {'y': 'sin(t)'}",
        "'setpoints': {'y': {'prbs': {'amplitude': 1, 'hold': 0.5}}}",
        "'setpoints': {'y': 0}, 'sensors': {'y': {'noise': 0.001}}",
        "'setpoints': {'y': 0}, 'disturbances': {'y': 'sin(t)'}",
    };
    for (size_t k = 0; k < COUNT_OF(scenarios); k++)
        assert_verdict(RUN(*arena,
                           "{" LAG
                           "," TIME(40, 0.05) ", 'actuators': {'u': {'delay': 1}}, %s," PID("'kp': 5") "}",
                           scenarios[k]),
                       "y", "divergence");
}

static void a_little_stirring_does_not_excuse_a_limit_cycle(void **arena)
{
    /* A delay of 1 allows a gain of 2.26. The bounds keep the swing at about 0.6. */
    json_t *cycling = json_text(
        *arena, "{" LAG "," TIME(60, 0.05) ", 'setpoints': {'y': 1}, 'actuators': {'u': {'delay': 1, 'min': "
                                           "0, 'max': 2}}," PID("'kp': 2.6, 'ti': 3") "}");
    static const char *const stirrings[] = {
        "{'actuators': {'u': {'quantum': 0.001}}}",
        "{'disturbances': {'y': '0.001*sin(t)'}}",
        "{'setpoints': {'y': 0}, 'actuators': {'u': {'min': -1, 'max': 1}}, 'sensors': {'y': {'noise': "
        "0.001}}}",
        "{'setpoints': {'y': '0.02*sin(t)'}, 'actuators': {'u': {'min': -1, 'max': 1}}}",
    };
    for (size_t k = 0; k < COUNT_OF(stirrings); k++) {
        json_t *stirred = patched(*arena, cycling, "%s", stirrings[k]);
        assert_verdict(run(*arena, stirred), "y", "oscillation");
        assert_settled(run(*arena, patched(*arena, stirred, "{" PID("'kp': 0.5, 'ti': 1") "}")));
    }
}

static void an_output_that_sticks_far_from_a_moving_set_point_is_found(void **arena)
{
    assert_verdict(
        RUN(*arena, "{" LAG "," TIME(40, 0.05) ", 'setpoints': {'y': 'sin(t/5)'}, 'actuators': {'u': {'min': "
                                               "-21, 'max': 21}}," PID("'kp': -2, 'ti': 1") "}"),
        "y", "offset");
}

static Run *with_state(Arena *arena, const char *rate)
{
    return RUN(
        arena,
        "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': 'u - y', 'w': 'y', 'z': '%s'}}}," TIME(
            40, 0.05) ", 'setpoints': {'y': 1}," GOOD_PI "}",
        rate);
}

static void a_state_runs_away_if_it_grows_exponentially(void **arena)
{
    assert_verdict(with_state(*arena, "0.1*z + y"), "z", "runs away");
    assert_verdict(with_state(*arena, "z + 1e-6*y"), "z", "runs away");
    assert_verdict(with_state(*arena, "exp(0.3*t)*sin(t)"), "z", "runs away");
    assert_settled(with_state(*arena, "w"));
    assert_settled(with_state(*arena, "w^2"));
    assert_settled(with_state(*arena, "(y - z)/200"));
    assert_settled(with_state(*arena, "100*(t > 39)"));
}

static void an_output_without_weight_is_not_judged(void **arena)
{
    json_t *definition = json_text(
        *arena,
        "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': 'u - y', 'z': 'y - z'}}}," TIME(
            30,
            0.25) ", 'setpoints': {'y': 1, 'z': 3}, 'controller': {'type': 'nmpc', 'weights': {'z': 0}}}");
    assert_settled(run(*arena, definition));
    assert_non_null(warning(run(*arena, patched(*arena, definition, "{'controller': {'weights': null}}")),
                            "not_settled"));
}

static void studies_count_the_runs_that_have_not_settled(void **arena)
{
    /* The offset 1/(1 + 10 k) is above 5 % for k < 1.9, which is 9 of the 20 slices from 1 to 3. */
    json_t *definition =
        json_text(*arena, "{" LAG "," TIME(3, 0.01) ", 'setpoints': {'y': 1}," PID("'kp': 10") "}");
    Run *r = run(*arena, patched(*arena, definition,
                                 "{'uncertainty': {'k': {'uniform': [1, 3]}},"
                                 "'study': {'type': 'monte_carlo', 'runs': 20, 'sampling': 'stratified'}}"));
    assert_near(result_number(r, "/not_settled/count"), 9, 0);
    assert_verdict(r, "y", "in 9 of 20 runs");
    r = run(*arena, patched(*arena, definition,
                            "{'study': {'type': 'sweep', 'vary': {'/controller/loops/0/kp': [5, 10, 30]}}}"));
    assert_near(result_number(r, "/not_settled"), 2, 0);
    assert_verdict(r, "y", "in run 0");
    r = run(*arena, patched(*arena, definition,
                            "{'study': {'type': 'tune', 'vary': {'/controller/loops/0/kp': [1, 5]}, "
                            "'metric': 'y.iae', 'budget': 10}}"));
    assert_verdict(r, "y", "in the best run");
    assert_near(result_number(r, "/not_settled"), result_number(r, "/evaluations"), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(each_way_to_miss_is_named),
        ARENA_TEST(the_line_is_at_five_percent_of_the_step),
        ARENA_TEST(it_does_not_cry_wolf),
        ARENA_TEST(nothing_hides_an_offset),
        ARENA_TEST(divergence_is_found_whatever_the_set_point_does),
        ARENA_TEST(a_little_stirring_does_not_excuse_a_limit_cycle),
        ARENA_TEST(an_output_that_sticks_far_from_a_moving_set_point_is_found),
        ARENA_TEST(a_state_runs_away_if_it_grows_exponentially),
        ARENA_TEST(an_output_without_weight_is_not_judged),
        ARENA_TEST(studies_count_the_runs_that_have_not_settled),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
