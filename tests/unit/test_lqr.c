/* The lqr controller: gains from closed forms, offsets, delays, observers and refusals. */
#include "engine/math/dense.h"
#include "tests/unit/support/run.h"

#include <math.h>

static json_t *plant_with(Arena *arena, const char *states)
{
    return json_text(
        arena,
        "{'plant': {'model': {'parameters': {'load': 0}, 'inputs': {'u': {'initial': 0}}, 'states': {%s}}},"
        " 'time': {'duration': 60, 'step': 0.1}, 'setpoints': {'y': 1}, 'controller': {'type': 'lqr'}}",
        states);
}

/* At a step of 1 its Riccati equation has the golden ratio for a solution. */
static json_t *integrator(Arena *arena)
{
    return patched(arena, plant_with(arena, "'y': {'initial': 0, 'rate': 'u + load'}"),
                   "{'time': {'duration': 300, 'step': 1}, 'controller': {'weights': {'y': 1}, "
                   "'input_weights': {'u': 1}}}");
}

static json_t *two_lags(Arena *arena)
{
    return plant_with(
        arena, "'x': {'initial': 0, 'rate': 'u + load - x'}, 'y': {'initial': 0, 'rate': '(2*x - y)/3'}");
}

#define GOLDEN_GAIN ((sqrt(5) - 1) / 2)

static void an_integrator_gets_the_golden_gain(void **state)
{
    Run *r = run(*state, integrator(*state));
    assert_near(result_number(r, "/design/gain/0/0"), GOLDEN_GAIN, 1e-13);
    assert_near(result_number(r, "/design/sampled_poles/0/0"), 1 - GOLDEN_GAIN, 1e-13);
    assert_near(result_number(r, "/design/poles/0/0"), log(1 - GOLDEN_GAIN), 1e-12);
    assert_near(value_at(r, "y", 3), 1 - pow(1 - GOLDEN_GAIN, 3), 1e-9);
}

static void a_double_integrator_sampled_fast_gets_the_continuous_gain(void **state)
{
    Run *r =
        run(*state,
            patched(*state,
                    plant_with(*state, "'y': {'initial': 0, 'rate': 'v'}, 'v': {'initial': 0, 'rate': 'u'}"),
                    "{'time': {'duration': 0.1, 'step': 1e-4}, 'controller': {'weights': {'y': 16}, "
                    "'input_weights': {'u': 1}}}"));
    assert_near(result_number(r, "/design/gain/0/0"), 4, 1e-3);
    assert_near(result_number(r, "/design/gain/0/1"), sqrt(8), 1e-3);
}

static void integral_action_removes_the_offset_of_a_load(void **state)
{
    json_t *loaded = patched(*state, integrator(*state), "{'changes': {'load': 0.1}}");
    assert_near(final_value(run(*state, loaded), "y"), 1, 1e-8);
    loaded = patched(*state, loaded, "{'controller': {'integral': false}}");
    assert_near(final_value(run(*state, loaded), "y"), 1 + 0.1 / GOLDEN_GAIN, 1e-8);
    Run *told = run(*state, patched(*state, loaded, "{'controller': {'feedforward': ['load']}}"));
    assert_near(value_at(told, "y", 3), 1 - pow(1 - GOLDEN_GAIN, 3), 1e-9);
}

static void taking_over_a_stable_plant_gives_no_bump(void **state)
{
    json_t *late = patched(*state, two_lags(*state), "{'inputs': {'u': 0.2}, 'controller': {'start': 5}}");
    Run *r = run(*state, late);
    assert_near(value_at(r, "u", 5), 0.2, 1e-12);
    assert_near(final_value(r, "y"), 1, 1e-6);
    Run *stepped = run(*state, patched(*state, late, "{'setpoints': {'y': {'steps': [[5, 1]]}}}"));
    assert_true(value_at(stepped, "u", 5) > 1);
    Run *drifting = run(*state, patched(*state, integrator(*state), "{'controller': {'start': 5}}"));
    assert_near(value_at(drifting, "u", 5), GOLDEN_GAIN, 1e-12);
}

/* The model is exact, so the readings add nothing to what the load tells. */
static void feedforward_is_not_disturbed_by_a_slow_sensor(void **state)
{
    json_t *loaded = patched(*state, integrator(*state),
                             "{'setpoints': {'y': 0}, 'changes': {'load': {'steps': [[10, 1]]}},"
                             "'actuators': {'u': {'delay': 2}}, 'controller': {'feedforward': 'load'}}");
    Run *late = run(*state, patched(*state, loaded, "{'sensors': {'y': {'delay': 3}}}"));
    assert_near(value_at(late, "y", 12), 2, 1e-9);
    assert_near(value_at(late, "y", 17), 2 * pow(1 - GOLDEN_GAIN, 5), 1e-9);
}

static void a_slow_sensor_does_not_misjudge_a_plant_that_starts_in_motion(void **state)
{
    json_t *falling = patched(*state, plant_with(*state, "'y': {'initial': 0.5, 'rate': 'y + u'}"),
                              "{'actuators': {'u': {'delay': 0.2}}, 'controller': {'weights': {'y': 1}, "
                              "'input_weights': {'u': 1}}}");
    Run *late = run(*state, patched(*state, falling, "{'sensors': {'y': {'delay': 0.5}}}"));
    assert_all_near(100, series(late, "u"), series(run(*state, falling), "u"), 1e-7);
}

static void a_known_delay_only_shifts_the_response(void **state)
{
    json_t *base =
        patched(*state, two_lags(*state),
                "{'measured': ['y'], 'controller': {'weights': {'y': 9}, 'input_weights': {'u': 1}}}");
    Run *prompt = run(*state, base);
    Run *late = run(
        *state, patched(*state, base, "{'actuators': {'u': {'delay': 5}}, 'sensors': {'y': {'delay': 7}}}"));
    assert_all_near(500, series(late, "y") + 50, series(prompt, "y"), 1e-7);
    assert_near(result_number(late, "/design/prediction"), 12, 1e-12);
}

static void uneven_delays_do_not_lose_an_unstable_plant(void **state)
{
    Run *r = run(
        *state,
        patched(
            *state,
            plant_with(*state,
                       "'x': {'initial': 0, 'rate': 'u + load - x'}, 'y': {'initial': 0, 'rate': 'x + y/2'}"),
            "{'actuators': {'u': {'delay': 0.73}}, 'sensors': {'y': {'delay': 0.45}}, 'changes': {'load': "
            "0.1}}"));
    assert_near(final_value(r, "y"), 1, 1e-6);
    assert_text_has(json_array_get(json_object_get(json_object_get(r->result, "design"), "states"), 2),
                    "u[-1]");
}

static void the_observer_finds_a_state_that_it_started_wrong_about(void **state)
{
    Run *r = run(*state, patched(*state, two_lags(*state),
                                 "{'measured': ['y'], 'plant': {'initial': {'x': 2}},"
                                 " 'controller': {'model': {'initial': {'x': 0}}}}"));
    assert_near(value_at(r, "x.estimate", 0), 0, 1e-12);
    assert_near(value_at(r, "x.estimate", 10), value_at(r, "x", 10), 1e-4);
    assert_near(final_value(r, "y"), 1, 1e-7);
}

static void saturation_winds_nothing_up(void **state)
{
    Run *r = run(*state, patched(*state, integrator(*state), "{'actuators': {'u': {'max': 0.01}}}"));
    assert_near(value_at(r, "y", 90), 0.9, 1e-8);
    assert_near(dense_max_norm(r->row_count, series(r, "y")), 1, 1e-8);
}

static void conflicting_set_points_are_met_by_their_weights(void **state)
{
    /* At rest y = 2x, and 4 (x - 1)^2 + (y - 1)^2 is least at x = 3/4. */
    Run *r = run(*state, patched(*state, two_lags(*state),
                                 "{'setpoints': {'x': 1}, 'controller': {'weights': {'x': 4, 'y': 1}}}"));
    assert_near(final_value(r, "x"), 0.75, 1e-7);
}

static void a_free_input_makes_up_for_one_at_its_limit(void **state)
{
    Run *r = run(*state, patched(*state, plant_with(*state, "'y': {'initial': 0, 'rate': 'u + w - y'}"),
                                 "{'plant': {'model': {'inputs': {'w': {'initial': 0, 'max': 0.1}}}},"
                                 " 'controller': {'input_weights': {'u': 1, 'w': 1}}}"));
    assert_near(final_value(r, "y"), 1, 1e-6);
    assert_near(final_value(r, "u"), 0.9, 1e-6);
}

static void the_defaults_do_not_depend_on_units(void **state)
{
    json_t *base = patched(*state, two_lags(*state), "{'measured': ['y'], 'changes': {'load': 0.3}}");
    Run *plain = run(*state, base);
    Run *scaled = run(*state, patched(*state, base,
                                      "{'setpoints': {'y': 351}, 'plant': {'model': {'states': {"
                                      "'x': {'rate': '1e-8*(1e4*u + load) - x'}, 'y': {'initial': 350, "
                                      "'rate': '(2e8*x - y + 350)/3'}}}}}"));
    for (size_t k = 0; k < plain->row_count; k++)
        assert_near(series(scaled, "y")[k] - 350, series(plain, "y")[k], 1e-5);
}

static void the_defaults_hold_the_built_in_plants_with_only_their_outputs_measured(void **state)
{
    const struct {
        const char *plant, *output;
        double setpoint, duration;
    } cases[] = {{"two_tanks", "h2", 12, 100},       {"three_tanks", "h3", 0.33, 2000},
                 {"four_tanks", "h1", 0.8, 4000},    {"valve_tank", "h1", 0.5, 500},
                 {"valve_tanks", "h2", 0.3, 1000},   {"tclab", "T1", 50, 1500},
                 {"cascaded_tanks", "y", 7, 3000},   {"pendulum", "x1", 0.3, 30},
                 {"jacketed_reactor", "Tr", 353, 20}};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Run *r = RUN(*state,
                     "{'plant': {'model': '%s'}, 'time': {'duration': %g, 'step': %g}, 'measured': ['%s'],"
                     " 'setpoints': {'%s': %g}, 'controller': {'type': 'lqr'}}",
                     cases[k].plant, cases[k].duration, cases[k].duration / 1000, cases[k].output,
                     cases[k].output, cases[k].setpoint);
        assert_near(final_value(r, cases[k].output), cases[k].setpoint, 1e-4 * fmin(1, cases[k].setpoint));
    }
}

static void a_pendulum_on_a_cart_is_balanced_though_only_the_cart_is_weighted(void **state)
{
    Run *r =
        run(*state,
            patched(*state,
                    plant_with(*state, "'y': {'initial': 0, 'rate': 'v'}, 'v': {'initial': 0, 'rate': 'u'},"
                                       " 'angle': {'initial': 0.1, 'rate': 'spin'}, 'spin': {'initial': 0, "
                                       "'rate': '9.8*sin(angle) - cos(angle)*u'}"),
                    "{'time': {'duration': 30, 'step': 0.02}, 'measured': ['y', 'angle']}"));
    assert_near(result_number(r, "/design/operating_point/angle"), 0, 1e-9);
    assert_near(final_value(r, "y"), 1, 1e-3);
    assert_near(final_value(r, "angle"), 0, 1e-4);
}

static void refusals_name_their_cause(void **state)
{
    Run *r = try_run(
        *state,
        plant_with(*state, "'x': {'initial': 0, 'rate': '0.25*x'}, 'y': {'initial': 0, 'rate': 'u + x - y'}"),
        NULL);
    assert_int_equal(r->status, STATUS_UNSUITABLE);
    assert_text_has(json_object_get(r->error, "message"), "not stabilisable: its mode with a pole at 0.25");
    r = try_run(
        *state,
        patched(
            *state,
            plant_with(*state, "'x': {'initial': 0, 'rate': 'x + u'}, 'y': {'initial': 0, 'rate': 'u - y'}"),
            "{'measured': ['y']}"),
        NULL);
    assert_text_has(json_object_get(r->error, "message"), "not detectable");
    assert_refused(*state, patched(*state, two_lags(*state), "{'controller': {'weights': {'x': 1}}}"),
                   "/controller/weights/x", "no set point");
    assert_refused(*state, patched(*state, two_lags(*state), "{'controller': {'weights': {'y': 0}}}"),
                   "/controller/weights", "all zero");
    assert_refused(*state, patched(*state, two_lags(*state), "{'setpoints': null}"), "/controller",
                   "nothing to control");
}

static void a_state_that_nothing_depends_on_is_left_out(void **state)
{
    /* No input moves `side` at rest, and the position `p` could never rest at a speed of 1. */
    const char *patch = "{'controller': {'weights': {'y': 1}, 'input_weights': {'u': 1}}}";
    Run *plain = run(*state, patched(*state, plant_with(*state, "'y': 'u - y'"), "%s", patch));
    const char *states[] = {"'side': 'y*y', 'y': 'u - y'", "'p': 'y', 'y': 'u - y'",
                            "'y': 'u - y', 'a': 'b', 'b': '-a'"};
    for (size_t k = 0; k < COUNT_OF(states); k++) {
        Run *r = run(*state, patched(*state, plant_with(*state, states[k]), "%s", patch));
        assert_near(result_number(r, "/design/gain/0/0"), result_number(plain, "/design/gain/0/0"), 1e-12);
        assert_near(final_value(r, "y"), 1, 1e-8);
        assert_non_null(json_object_get(json_object_get(r->result, "design"), "left_out"));
    }
}

static void a_refusal_names_the_states_at_fault(void **state)
{
    Run *r = try_run(*state,
                     plant_with(*state, "'a': 'u + a', 'lag': 'u - lag', 'b': '2*u + b', 'y': 'a + lag - y'"),
                     NULL);
    assert_text_has(json_object_get(r->error, "message"), "which is in 'a', 'b', does");
    json_t *unseen = plant_with(*state, "'a': 'b', 'b': 'u - a + 0.1*b', 'y': 'u - y'");
    r = try_run(*state, patched(*state, unseen, "{'measured': ['y']}"), NULL);
    assert_text_has(json_object_get(r->error, "message"), "which is in 'a', 'b', does");
    assert_near(final_value(run(*state, patched(*state, unseen, "{'measured': ['y', 'a']}")), "y"), 1, 1e-3);
}

static void a_balancing_robot_needs_no_control_of_its_sideways_position(void **state)
{
    Run *r =
        RUN(*state,
            "{'plant': {'model': {'inputs': {'ul': 0, 'ur': 0}, 'states': {'s': 'v', 'v': 'ul + ur - 2*a',"
            " 'a': {'initial': 0.05, 'rate': 'w'}, 'w': '20*sin(a) - 3*(ul + ur)', 'psi': 'r', 'r': '5*(ur - "
            "ul)', 'side': 'v*sin(psi)'}}},"
            " 'time': {'duration': 10, 'step': 0.02}, 'setpoints': {'s': 0, 'a': 0, 'psi': 0}, 'controller': "
            "{'type': 'lqr'}}");
    assert_near(final_value(r, "a"), 0, 0.005);
    assert_text_has(json_at(r->result, "/design/left_out/0"), "side");
}

static void a_riccati_solution_that_stays_poor_is_reported(void **state)
{
    const char *states = "'y': 'x1'";
    for (size_t i = 1; i < 40; i++)
        states = arena_format(*state, "%s, 'x%zu': '%s'", states, i,
                              i < 39 ? arena_format(*state, "x%zu", i + 1) : "u");
    Run *r = run(*state, patched(*state, plant_with(*state, states),
                                 "{'time': {'duration': 1}, 'controller': {'tuning': 'nominal', 'integral': "
                                 "false, 'weights': {'y': 1}, 'input_weights': {'u': 1}}}"));
    assert_non_null(warning(r, "ill_conditioned"));
}

static void a_loop_that_is_too_large_to_check_says_so(void **state)
{
    Run *r = RUN(
        *state,
        "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': 'u - y', 'c[i=1..110]': 'y - i*c[i]'}}},"
        " 'time': {'duration': 1, 'step': 0.5}, 'setpoints': {'y': 1}, 'controller': {'type': 'lqr', "
        "'integral': false}}");
    assert_text_has(json_at(r->result, "/design/not_checked"), "330 states");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(an_integrator_gets_the_golden_gain),
        ARENA_TEST(a_double_integrator_sampled_fast_gets_the_continuous_gain),
        ARENA_TEST(integral_action_removes_the_offset_of_a_load),
        ARENA_TEST(taking_over_a_stable_plant_gives_no_bump),
        ARENA_TEST(feedforward_is_not_disturbed_by_a_slow_sensor),
        ARENA_TEST(a_slow_sensor_does_not_misjudge_a_plant_that_starts_in_motion),
        ARENA_TEST(a_known_delay_only_shifts_the_response),
        ARENA_TEST(uneven_delays_do_not_lose_an_unstable_plant),
        ARENA_TEST(the_observer_finds_a_state_that_it_started_wrong_about),
        ARENA_TEST(saturation_winds_nothing_up),
        ARENA_TEST(a_loop_that_is_too_large_to_check_says_so),
        ARENA_TEST(conflicting_set_points_are_met_by_their_weights),
        ARENA_TEST(a_free_input_makes_up_for_one_at_its_limit),
        ARENA_TEST(the_defaults_do_not_depend_on_units),
        ARENA_TEST(the_defaults_hold_the_built_in_plants_with_only_their_outputs_measured),
        ARENA_TEST(a_pendulum_on_a_cart_is_balanced_though_only_the_cart_is_weighted),
        ARENA_TEST(refusals_name_their_cause),
        ARENA_TEST(a_state_that_nothing_depends_on_is_left_out),
        ARENA_TEST(a_refusal_names_the_states_at_fault),
        ARENA_TEST(a_balancing_robot_needs_no_control_of_its_sideways_position),
        ARENA_TEST(a_riccati_solution_that_stays_poor_is_reported),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
