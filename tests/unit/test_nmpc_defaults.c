/* The defaults of predictive control on plants that are hard for them, and the advice of its warnings. */
#include "tests/unit/support/run.h"

#include <math.h>

#define CART_POLE                                                                                           \
    "{'plant': {'model': {'inputs': {'u': {'min': -10, 'max': 10}}, 'states': {'x': 'v', 'v': '-0.717*a + " \
    "0.9756*u', 'a': 'w', 'w': '15.78*a - 1.463*u'}}}, 'time': {'duration': 10, 'step': 0.02}, "            \
    "'setpoints': {'x': 1}, 'controller': {'type': 'nmpc'}}"

static Run *run_cleanly(Arena *arena, const json_t *definition)
{
    Run *r = run(arena, definition);
    if (json_array_size(r->warnings))
        fail_msg("%s", json_string_value(json_at(r->warnings, "/0/message")));
    return r;
}

/* Over the last fifth of the run. */
static void assert_settled(const Run *r, const char *name, double value, double tolerance)
{
    for (size_t k = r->row_count - r->row_count / 5; k < r->row_count; k++)
        assert_near(series(r, name)[k], value, tolerance);
}

static const char *resolved_text(Arena *arena, const json_t *definition, const char *pointer)
{
    return json_string_value(json_at(resolve(arena, definition), pointer));
}

static void the_terminal_weight_goes_with_the_default_horizon(void **arena)
{
    json_t *cart = json_text(*arena, CART_POLE);
    assert_string_equal(resolved_text(*arena, cart, "/controller/terminal_weight"), "riccati");
    json_t *given = patched(*arena, cart, "{'controller': {'horizon': 30}}");
    assert_string_equal(resolved_text(*arena, given, "/controller/terminal_weight"), "none");
    Run *r = run_cleanly(*arena, cart);
    assert_settled(r, "x", 1, 0.02);
    assert_settled(r, "a", 0, 0.02);
    assert_same_series(r, run(*arena, resolve(*arena, cart)));
}

/* For x+ = x + u, errors weighed by 1 and moves by 1, the cost of all time follows from z = (e, the last u):
 * the gain on the first error is 0.480534 and the cost 0.600485, by python-control's dlqr. */
static void any_horizon_then_gives_the_regulator_of_infinite_time(void **arena)
{
    const char *solvers[] = {"sqp", "rti", "sqp", "search"};
    const int horizons[] = {1, 2, 9, 1};
    for (size_t k = 0; k < COUNT_OF(horizons); k++) {
        Run *r = RUN(*arena,
                     "{'plant': {'model': {'inputs': {'u': {'min': -1, 'max': 1}}, 'states': {'x': 'u'}}}, "
                     "'time': {'duration': 2000, 'step': 1}, 'setpoints': {'x': 1}, 'controller': {'type': "
                     "'nmpc', 'horizon': %d, 'solver': '%s', 'terminal_weight': 'riccati', 'weights': {'x': "
                     "1}, 'move_weights': {'u': 1}, 'feedback': 'reset'}}",
                     horizons[k], solvers[k]);
        assert_near(value_at(r, "u", 0), 0.480534, k < 3 ? 2e-5 : 1e-3);
        assert_near(value_at(r, "cost", 0), 0.600485, 5e-5);
    }
}

static void the_advice_on_a_short_horizon_works(void **arena)
{
    json_t *tanks = patched(
        *arena, example(*arena, "four-tanks-nmpc"),
        "{'time': {'duration': 5000, 'step': 5}, 'checks': null, 'setpoints': {'h1': 0.7, 'h2': 0.65}}");
    const struct {
        json_t *definition;
        const char *options, *advice, *output;
        double value;
    } cases[] = {{json_text(*arena, CART_POLE), "'horizon': 79", "to \"riccati\"", "x", 1},
                 {json_text(*arena, CART_POLE), "'horizon': 20, 'moves': 2", "leave out moves", "x", 1},
                 {tanks, "'horizon': 40", "inverse response", "h1", 0.7}};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        json_t *bad =
            patched(*arena, cases[k].definition, "{'controller': {%s, 'solver': 'rti'}}", cases[k].options);
        Run *r = try_run(*arena, bad, NULL);
        assert_text_has(json_object_get(warning(r, "horizon_short"), "message"), cases[k].advice);
        assert_true(fabs(final_value(r, cases[k].output) - cases[k].value) > 0.01);
        r = run_cleanly(
            *arena, patched(*arena, bad, "{'controller': {'terminal_weight': 'riccati', 'moves': null}}"));
        assert_settled(r, cases[k].output, cases[k].value, 0.005);
    }
    run_cleanly(*arena, patched(*arena, cases[0].definition, "{'controller': {'horizon': 150}}"));
}

static void the_advice_on_a_solve_at_its_cap_works(void **arena)
{
    json_t *capped =
        json_text(*arena, "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 40, 'step': 0.5}, "
                          "'setpoints': {'h2': 11}, 'controller': {'type': 'nmpc', 'iterations': 1}}");
    assert_text_has(json_object_get(warning(run(*arena, capped), "solve_not_converged"), "message"),
                    "raise `iterations`");
    run_cleanly(*arena, patched(*arena, capped, "{'controller': {'iterations': 20}}"));
}

static void an_output_whose_weight_is_zero_for_now_is_left_alone(void **arena)
{
    Run *r =
        RUN(*arena, "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'x': 'u - x', 'y': 'x - y'}}}, "
                    "'time': {'duration': 40, 'step': 0.2}, 'setpoints': {'x': 1, 'y': 2}, 'controller': "
                    "{'type': 'nmpc', 'horizon': 2, 'terminal_weight': 'riccati', 'weights': {'x': {'steps': "
                    "[[0, 1], [20, 0]]}, 'y': {'steps': [[0, 0], [20, 1]]}}}}");
    assert_near(value_at(r, "x", 19), 1, 1e-6);
    assert_near(final_value(r, "y"), 2, 1e-6);
}

static void an_unstable_state_out_of_reach_is_a_warning_with_advice_that_works(void **arena)
{
    json_t *split =
        json_text(*arena, "{'plant': {'model': {'inputs': {'u': 0, 'w': 0}, 'states': {'x': 'u - x', 'y': "
                          "{'initial': 0.1, 'rate': 'y + w'}}}}, 'time': {'duration': 10, 'step': 0.1}, "
                          "'setpoints': {'x': 1}, 'controller': {'type': 'nmpc', 'inputs': ['u']}}");
    assert_text_has(json_object_get(warning(run(*arena, split), "no_terminal_weight"), "message"),
                    "an input that moves it");
    Run *r = run_cleanly(*arena, patched(*arena, split, "{'controller': {'inputs': null}}"));
    assert_settled(r, "x", 1, 1e-3);
    assert_true(fabs(final_value(r, "y")) < 1);
}

/* Each is read through its output alone, with noise, a delay, a rate limit and a model that is 10 % off. */
static void hard_plants_hold_at_any_sample_time(void **arena)
{
    static const struct {
        const char *states;
        double duration, step, setpoint, bound;
    } plants[] = {
        {"'y': 'v', 'v': '9.81*k*sin(y) + u'", 6, 0.04, 0.3, 8},    /* unstable */
        {"'y': 'v', 'v': '4*k^2*(u - y) - 0.04*v'", 20, 0.1, 1, 5}, /* lightly damped */
        {"'y': 'v', 'v': 'a', 'a': 'u/k'", 30, 0.1, 5, 1},          /* integrating */
        {"'g': '2*(u - g)', 'q': '(g - q)/k', 'y': '(3*q - 2*g - y)/8'", 80, 0.4, 0.2,
         1}, /* inverse response */
    };
    for (size_t i = 0; i < COUNT_OF(plants); i++) {
        double errors[2];
        for (size_t fast = 0; fast < 2; fast++) {
            double step = plants[i].step, bound = plants[i].bound;
            Run *r = run_cleanly(
                *arena,
                json_text(
                    *arena,
                    "{'plant': {'model': {'parameters': {'k': 1}, 'inputs': {'u': {'min': %g, 'max': %g}}, "
                    "'states': {%s}}}, 'time': {'duration': %g, 'step': %g}, 'setpoints': {'y': %g}, "
                    "'measured': 'y', 'changes': {'k': 1.1}, 'sensors': {'y': {'noise': %g}}, 'actuators': "
                    "{'u': {'delay': %g, 'rate_limit': %g}}, 'controller': {'type': 'nmpc'}}",
                    -bound, bound, plants[i].states, plants[i].duration, fast ? step / 5 : step,
                    plants[i].setpoint, 0.005 * plants[i].setpoint, step, bound / 3 / step));
            assert_settled(r, "y", plants[i].setpoint, 0.05 * plants[i].setpoint);
            errors[fast] = result_number(r, "/metrics/y/iae");
        }
        assert_true(errors[1] < 1.25 * errors[0]);
    }
}

/* Two masses and a spring, pushed at one and read at the other. */
static void a_tuning_that_an_error_in_the_model_would_upset_is_calmed(void **arena)
{
    json_t *masses = json_text(
        *arena, "{'plant': {'model': {'parameters': {'k': 1}, 'inputs': {'u': {'min': -1, 'max': 1}}, "
                "'states': {'x': 'v', 'v': 'k*(y - x) + u', 'y': 'w', 'w': 'k*(x - y)'}}}, 'time': "
                "{'duration': 80, 'step': 0.1}, 'setpoints': {'y': 1}, 'measured': 'y', 'changes': {'k': "
                "1.1}, 'sensors': {'y': {'noise': 0.005}}, 'controller': {'type': 'nmpc', 'solver': 'rti'}}");
    assert_settled(run_cleanly(*arena, masses), "y", 1, 0.05);
    json_t *quick = patched(
        *arena, masses,
        "{'controller': {'estimator_speed': 1, 'move_weights': {'u': 0.16}, 'weights': {'y': 0.0027}}}");
    assert_non_null(warning(run(*arena, quick), "not_settled"));
}

/* With the throttle held shut, the prediction rolls back through zero speed, where the tyres are singular.
 * The car is do-mpc's dynamic bicycle model, and do-mpc opens the throttle fully. */
static void a_bad_first_guess_is_replaced(void **arena)
{
    Run *r = run_cleanly(
        *arena,
        json_text(
            *arena,
            "{'plant': {'model': {'inputs': {'steer': {'min': -2, 'max': 2}, 'duty': {'initial': 0, 'min': "
            "0, 'max': 1}}, 'terms': {'front': '134.585*sin(0.085*atan(9.242*(steer - atan((0.178*turn + "
            "lateral)/forward))))', 'rear': '159.919*sin(0.133*atan(17.716*atan((0.147*turn - "
            "lateral)/forward)))', 'drive': '(20 - 6.92e-7*forward)*duty - 0.67*forward^2 - 3.99'}, "
            "'states': {'north': 'forward*sin(yaw) + lateral*cos(yaw)', 'yaw': 'turn', 'forward': "
            "{'initial': 0.1, 'rate': '(drive - front*sin(steer))/5.692 + lateral*turn'}, 'lateral': '(rear "
            "+ front*cos(steer))/5.692 - forward*turn', 'turn': '(0.178*(front*cos(steer) - "
            "drive*sin(steer)) - 0.147*rear)/0.204'}}}, 'time': {'duration': 10, 'step': 0.1}, 'setpoints': "
            "{'north': 1}, 'controller': {'type': 'nmpc', 'feedback': 'reset', 'horizon': 10, 'weights': "
            "{'north': 1}, 'move_weights': {'steer': 0.001, 'duty': 0.001}, 'soft_limits': [{'of': "
            "'forward', 'min': 0.1, 'max': 5, 'weight': 1e4}, {'of': 'turn', 'min': -0.2, 'max': 0.2, "
            "'weight': 1e4}]}}"));
    assert_near(value_at(r, "duty", 0), 1, 0.01);
    assert_near(final_value(r, "north"), 1, 0.02);
    assert_true(result_number(r, "/metrics/turn/max") < 0.21 &&
                result_number(r, "/metrics/turn/min") > -0.21);
}

/* acados needs 24 iterations for this swing-up. */
static void full_steps_go_on_while_the_cost_falls(void **arena)
{
    Run *r = RUN(*arena,
                 "{'plant': {'model': {'inputs': {'f': {'min': -25, 'max': 25}}, 'terms': {'s': 'sin(a)', "
                 "'c': 'cos(a)', 'm': '1 + 0.1*s^2'}, 'states': {'x': 'v', 'a': {'initial': "
                 "3.141592653589793, 'rate': 'w'}, 'v': '(f - 0.08*s*w^2 + 0.981*c*s)/m', 'w': '(f*c - "
                 "0.08*c*s*w^2 + 10.791*s)/(0.8*m)'}, 'outputs': {'effort': 'f'}}}, 'time': {'duration': "
                 "0.05, 'step': 0.05}, 'setpoints': {'x': 0, 'a': 0, 'v': 0, 'w': 0, 'effort': 0}, "
                 "'controller': {'type': 'nmpc', 'horizon': 40, 'weights': {'x': 10, 'a': 10, 'v': 0.1, 'w': "
                 "0.1, 'effort': 0.01}, 'move_weights': {'f': 0}, 'substeps': 1, 'feedback': 'reset'}}");
    assert_near(result_number(r, "/solver/failures"), 0, 0);
    assert_true(2 * result_number(r, "/design/mean_iterations") <= 30);
}

static json_t *lags(Arena *arena, size_t count)
{
    json_t *definition = json_text(
        arena, "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'x0': 'u - x0'}}}, 'time': {'duration': "
               "1.5, 'step': 0.25}, 'setpoints': {'x0': 1}, 'controller': {'type': 'nmpc', 'horizon': 6, "
               "'weights': {'x0': 1}, 'move_weights': {'u': 0.01}, 'feedback': 'reset', 'substeps': 1}}");
    for (size_t i = 1; i < count; i++)
        json_object_set_new(json_at(definition, "/plant/model/states"), arena_format(arena, "x%zu", i),
                            json_string(arena_format(arena, "x%zu - x%zu", i - 1, i)));
    return definition;
}

static void four_hundred_states_fit_and_more_are_refused(void **arena)
{
    json_t *most = lags(*arena, 400);
    Run *alone = run(*arena, lags(*arena, 1));
    assert_all_near(alone->row_count, series(run(*arena, most), "u"), series(alone, "u"), 1e-9);
    assert_refused(*arena, lags(*arena, 401), "/controller", "up to 400 states");
    assert_refused(*arena, patched(*arena, lags(*arena, 130), "{'controller': {'horizon': 2000}}"),
                   "/controller/horizon", "1775 samples at most");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_terminal_weight_goes_with_the_default_horizon),
        ARENA_TEST(any_horizon_then_gives_the_regulator_of_infinite_time),
        ARENA_TEST(the_advice_on_a_short_horizon_works),
        ARENA_TEST(the_advice_on_a_solve_at_its_cap_works),
        ARENA_TEST(an_output_whose_weight_is_zero_for_now_is_left_alone),
        ARENA_TEST(an_unstable_state_out_of_reach_is_a_warning_with_advice_that_works),
        ARENA_TEST(hard_plants_hold_at_any_sample_time),
        ARENA_TEST(a_tuning_that_an_error_in_the_model_would_upset_is_calmed),
        ARENA_TEST(a_bad_first_guess_is_replaced),
        ARENA_TEST(full_steps_go_on_while_the_cost_falls),
        ARENA_TEST(four_hundred_states_fit_and_more_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
