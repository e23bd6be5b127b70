/* The emc controller on small plants with closed forms, with the options that all controllers share, and in
 * studies; and the drift signal that its paper uses. */
#include "tests/unit/support/run.h"

#include <math.h>

static json_t *plant_with(Arena *arena, const char *states)
{
    return json_text(
        arena,
        "{'plant': {'model': {'parameters': {'load': 0}, 'inputs': {'u': {'initial': 0}}, 'states': {%s}}},"
        " 'time': {'duration': 20, 'step': 0.01}, 'setpoints': {'y': 1}, 'controller': {'type': 'emc', "
        "'gain': 0.5}}",
        states);
}

/* One Euler step predicts it exactly. */
static json_t *integrator(Arena *arena)
{
    return patched(arena, plant_with(arena, "'y': {'initial': 0, 'rate': '2*u + load'}"),
                   "{'time': {'duration': 600, 'step': 1}}");
}

/* The set point is that of y, but x is controlled; at rest y = x + load. */
static json_t *indirect(Arena *arena)
{
    return patched(
        arena,
        plant_with(arena,
                   "'x': {'initial': 0, 'rate': 'u - x'}, 'y': {'initial': 0, 'rate': 'x + load - y'}"),
        "{'controller': {'outputs': {'x': 'x'}}}");
}

static json_t *with_input_w(Arena *arena, const json_t *definition, const char *signal)
{
    return patched(
        arena, definition,
        "{'plant': {'model': {'parameters': null, 'inputs': {'w': {'initial': 0}}, 'terms': {'load': 'w'}}},"
        " 'inputs': {'w': %s}, 'controller': {'inputs': ['u']}}",
        signal);
}

static double largest_error(const Run *r, const char *name, double expected)
{
    const double *values = series(r, name);
    double largest = 0;
    for (size_t i = 0; i < r->row_count; i++)
        largest = fmax(largest, fabs(values[i] - expected));
    return largest;
}

static void each_sample_removes_the_share_gain_of_the_error(void **state)
{
    Run *r = run(*state, patched(*state, integrator(*state), "{'controller': {'gain': 0.25}}"));
    for (int t = 0; t < 6; t++)
        assert_near(value_at(r, "y", t), 1 - pow(0.75, t), 1e-12);
}

static void smoothing_is_two_equal_lags_that_are_followed_exactly(void **state)
{
    Run *r = run(*state, patched(*state, integrator(*state), "{'controller': {'smoothing': 0.1}}"));
    for (int t = 0; t < 40; t += 3) {
        double expected = 1 - pow(0.9, t) - 0.1 * t * pow(0.9, t - 1);
        assert_near(value_at(r, "y.reference", t), expected, 1e-12);
        assert_near(value_at(r, "y", t), expected, 1e-12);
    }
}

static void limits_of_size_and_rate_wind_nothing_up(void **state)
{
    Run *r =
        run(*state, patched(*state, integrator(*state), "{'actuators': {'u': {'min': -1, 'max': 0.002}}}"));
    assert_near(value_at(r, "y", 100), 0.4, 1e-12);
    assert_near(result_number(r, "/metrics/y/steps/0/overshoot"), 0, 1e-9);
    assert_text_has(json_object_get(warning(r, "lasting_saturation"), "message"), "'u' was at a limit");
    r = run(*state, patched(*state, integrator(*state),
                            "{'actuators': {'u': {'rate_limit': 0.05, 'quantum': 0.01}}}"));
    assert_near(largest_error(r, "y.total_disturbance", 0), 0, 1e-12);
    assert_null(warning(r, "lasting_saturation"));
}

static void the_load_is_known_by_the_time_of_taking_over(void **state)
{
    Run *r = run(*state,
                 patched(*state, integrator(*state),
                         "{'changes': {'load': 0.01}, 'inputs': {'u': 0.02}, 'controller': {'start': 500}}"));
    assert_near(value_at(r, "y", 500), 25, 1e-9);
    assert_near(value_at(r, "y.disturbance.estimate", 499), 0.01, 1e-9);
    assert_near(value_at(r, "y", 503), 1 + 24 / 8.0, 1e-8);
    assert_true(isnan(series(r, "y.reference")[499]));
}

static void known_parameters_and_inputs_are_cancelled_at_once(void **state)
{
    const char *step = "{'steps': [[10, 0.3]]}";
    json_t *held = patched(*state, integrator(*state), "{'setpoints': {'y': 0}}");
    json_t *loaded = patched(*state, held, "{'changes': {'load': %s}}", step);
    assert_true(largest_error(run(*state, loaded), "y", 0) > 0.3);
    Run *told = run(*state, patched(*state, loaded, "{'controller': {'feedforward': ['load']}}"));
    assert_near(largest_error(told, "y", 0), 0, 1e-12);
    assert_near(largest_error(run(*state, with_input_w(*state, held, step)), "y", 0), 0, 1e-12);
}

/* A known jump of the speed is then the same as starting with that speed. */
static void a_known_input_moves_the_predicted_speed_of_degree_two(void **state)
{
    json_t *mass = patched(
        *state,
        plant_with(*state, "'y': {'initial': 0, 'rate': 'v + load'}, 'v': {'initial': 0, 'rate': 'u'}"),
        "{'setpoints': {'y': 0}}");
    Run *pushed = run(*state, with_input_w(*state, mass, "{'steps': [[1, 0.5]]}"));
    Run *thrown = run(*state, patched(*state, mass, "{'plant': {'initial': {'v': 0.5}}}"));
    assert_true(value_at(thrown, "y", 0.5) > 0.05);
    assert_near(value_at(pushed, "y", 1.5), value_at(thrown, "y", 0.5), 1e-9);
}

static void time_in_the_model_is_differentiated_too(void **state)
{
    Run *r =
        run(*state,
            plant_with(*state, "'y': {'initial': 1, 'rate': 'v + 3*t'}, 'v': {'initial': 0, 'rate': 'u'}"));
    assert_near(largest_error(r, "y", 1), 0, 1e-9);
    assert_near(value_at(r, "u", 0), -3, 1e-12);
}

static void the_goal_follows_what_is_known_and_the_correction_the_rest(void **state)
{
    json_t *loaded = patched(*state, indirect(*state), "{'changes': {'load': {'steps': [[1, 0.25]]}}}");
    assert_near(final_value(run(*state, loaded), "y"), 1.25, 1e-6);
    Run *told = run(*state, patched(*state, loaded, "{'controller': {'feedforward': ['load']}}"));
    assert_near(value_at(told, "x.reference", 1), 0.75, 1e-12);
    assert_near(
        final_value(run(*state, patched(*state, loaded, "{'controller': {'correction': 0.02}}")), "y"), 1,
        1e-6);
    Run *fed = run(*state, with_input_w(*state, indirect(*state), "{'steps': [[1, 0.25]]}"));
    assert_near(result_number(fed, "/design/setpoints/1/equilibrium/x"), 0.75, 1e-12);
    assert_near(final_value(fed, "y"), 1, 1e-6);
}

static void a_needless_correction_is_pointed_out(void **state)
{
    Run *r = run(*state, patched(*state, integrator(*state), "{'controller': {'correction': 0.02}}"));
    assert_text_has(json_object_get(warning(r, "ignored"), "message"), "no effect");
}

/* At rest y = sin(x), so there is no equilibrium while the set point is above 1. */
static json_t *beyond_the_top(Arena *arena)
{
    return patched(
        arena, indirect(arena),
        "{'plant': {'model': {'states': {'y': {'rate': 'sin(x) - y'}, 'x': {'min': -1, 'max': 2}}}},"
        " 'setpoints': {'y': '1.2*sin(pi*t/20)'}}");
}

static void a_moving_set_point_that_loses_its_equilibrium_keeps_the_last_goal(void **state)
{
    Run *r = run(*state, beyond_the_top(*state));
    assert_near(value_at(r, "x.reference", 5), asin(1.2 * sin(M_PI / 4)), 1e-9);
    assert_near(json_number_value(json_object_get(warning(r, "no_equilibrium"), "time")),
                20 / M_PI * asin(1 / 1.2), 0.01);
    assert_near(value_at(r, "x.reference", 10), value_at(r, "x.reference", 7), 0);
    assert_true(result_number(r, "/solver/failures") > 700);
    assert_near(value_at(r, "x.reference", 19), asin(1.2 * sin(0.95 * M_PI)), 1e-9);
}

static void a_ramp_is_projected_from_where_it_leaves_the_margin(void **state)
{
    Run *r =
        run(*state,
            patched(*state, indirect(*state),
                    "{'actuators': {'u': {'min': -2, 'max': 2}}, 'time': {'step': 0.05},"
                    " 'setpoints': {'y': {'ramps': [[0, 0], [10, 3]]}}, 'controller': {'project': true}}"));
    assert_near(value_at(r, "y.projected", 5), 1.5, 0);
    assert_near(value_at(r, "y.projected", 9), 1.8, 1e-7);
    assert_near(final_value(r, "y"), 1.8, 1e-5);
    assert_near(json_number_value(json_object_get(warning(r, "setpoint_projected"), "time")), 6, 0.051);
    assert_null(warning(r, "unreachable_setpoint"));
}

static void the_inputs_are_held_while_the_decoupling_is_singular(void **state)
{
    Run *r =
        run(*state,
            patched(*state, plant_with(*state, "'y': {'initial': 0, 'rate': '(t < 5)*u + (t > 6)*u - y'}"),
                    "{'setpoints': {'y': 1}}"));
    assert_text_has(json_object_get(warning(r, "singular_decoupling"), "variable"), "y");
    assert_near(value_at(r, "u", 5.9), value_at(r, "u", 4.99), 0);
    assert_near(result_number(r, "/solver/failures"), 101, 0);
    assert_near(final_value(r, "y"), 1, 1e-8);
}

static void a_stiff_model_is_cancelled_at_the_measurement(void **state)
{
    json_t *stiff = plant_with(
        *state, "'y': {'initial': 0, 'rate': 'u - y + w/2'}, 'w': {'initial': 0, 'rate': '1e4*(y - w)'}");
    assert_text_has(json_at(resolve(*state, stiff), "/controller/cancel_at"), "measurement");
    assert_text_has(json_at(resolve(*state, integrator(*state)), "/controller/cancel_at"), "prediction");
    assert_near(final_value(run(*state, stiff), "y"), 1, 1e-8);
    Run *forced = try_run(
        *state,
        patched(*state, stiff,
                "{'actuators': {'u': {'min': -5, 'max': 5}}, 'controller': {'cancel_at': 'prediction'}}"),
        NULL);
    assert_int_equal(forced->status, STATUS_NOT_FINITE);
    assert_text_has(json_object_get(forced->error, "message"), "diverged");
}

static void a_step_too_long_for_the_plant_is_foreseen(void **state)
{
    Run *r = run(*state, plant_with(*state, "'y': {'initial': 0, 'rate': '1e4*(u - y)'}"));
    assert_text_has(json_object_get(warning(r, "unstable_loop"), "message"), "shorten the step");
    assert_true(largest_error(r, "y", 1) > 100);
}

static void units_far_apart_do_no_harm(void **state)
{
    Run *r =
        RUN(*state, "{'plant': {'model': {'inputs': {'a': {'initial': 0}, 'b': {'initial': 0}}, 'states': {"
                    " 'p': {'initial': 1e7, 'rate': '1e9*a - 0.01*p + 1e12*c'},"
                    " 'c': {'initial': 1e-9, 'rate': '1e-15*b + 1e-7*a - 0.02*c'}}}},"
                    " 'time': {'duration': 500, 'step': 1}, 'setpoints': {'p': 2e7, 'c': 3e-9},"
                    " 'disturbances': {'p': 1e4}, 'controller': {'type': 'emc', 'gain': 0.5}}");
    assert_near(final_value(r, "p") / 2e7, 1, 1e-9);
    assert_near(final_value(r, "c") / 3e-9, 1, 1e-9);
    assert_int_equal(json_array_size(r->warnings), 0);
}

static double pendulum_radius(Arena *arena, double angle_unit, double speed_unit)
{
    const char *states = arena_format(
        arena,
        "'y': {'initial': 0, 'rate': '%g*v'}, 'v': {'initial': %g, 'rate': '%g*(u - sin(y/%g) - 0.77)'}",
        angle_unit / speed_unit, 1e-9 * speed_unit, speed_unit, angle_unit);
    json_t *definition = patched(arena, plant_with(arena, states),
                                 "{'time': {'duration': 1}, 'setpoints': {'y': %g}}", 0.7 * angle_unit);
    return result_number(run(arena, definition), "/design/setpoints/0/spectral_radius");
}

static void the_spectral_radius_does_not_depend_on_units(void **state)
{
    double plain = pendulum_radius(*state, 1, 1);
    assert_near(plain, 1 - 0.005, 1e-4);
    assert_near(pendulum_radius(*state, 1e7, 1e-3), plain, 1e-6);
    assert_near(pendulum_radius(*state, 1e-14, 1), plain, 1e-6);
}

static void the_guard_gives_way_to_a_set_point_below_it(void **state)
{
    Run *r =
        run(*state, plant_with(*state, "'y': {'initial': 0, 'min': 0, 'max': 1e6, 'rate': 'u - sqrt(y)'}"));
    assert_near(final_value(r, "y"), 1, 1e-8);
}

/* The set point starts and ends at 2, so nothing announces its dip to 0.4, where a guard of 1 would blind the
 * law. */
static void a_far_max_does_not_raise_the_guard(void **state)
{
    json_t *tank = plant_with(*state, "'y': {'initial': 2, 'min': 0, 'max': 1000, 'rate': 'u - y'}");
    Run *r = run(*state, patched(*state, tank, "{'setpoints': {'y': '1.2 + 0.8*cos(pi*t/10)'}}"));
    assert_near(value_at(r, "y", 10), 0.4, 1e-3);
}

static void a_state_that_runs_away_behind_a_held_output_is_a_warning(void **state)
{
    Run *r =
        run(*state, plant_with(*state, "'y': {'initial': 0, 'rate': 'u'}, 'x': {'initial': 0, 'rate': 'y'}"));
    assert_near(final_value(r, "y"), 1, 1e-9);
    assert_near(final_value(r, "x"), 20, 0.05);
    assert_text_has(json_object_get(warning(r, "no_equilibrium"), "message"), "y = 1");
}

static void a_distributed_plant_is_controlled_through_a_lumped_model(void **state)
{
    Run *r = RUN(
        *state,
        "{'plant': {'model': 'heat_exchanger', 'cells': 20}, 'time': {'duration': 12, 'step': 0.01},"
        " 'setpoints': {'T_out': 0.5}, 'controller': {'type': 'emc', 'gain': 0.5, 'model': {'cells': 1}}}");
    assert_near(final_value(r, "T_out"), 0.5, 1e-6);
}

static void the_resolved_definition_gives_the_same_run(void **state)
{
    json_t *definition = integrator(*state), *resolved = resolve(*state, definition);
    assert_text_has(json_at(resolved, "/controller/outputs/y"), "y");
    assert_same_series(run(*state, definition), run(*state, resolved));
}

/* Each run of a study reuses one controller, so any memory left over would spread the results. */
static void every_run_of_a_study_starts_afresh(void **state)
{
    json_t *definition = patched(
        *state, indirect(*state),
        "{'time': {'duration': 3}, 'changes': {'load': 0.25}, 'actuators': {'u': {'min': -2, 'max': 2}},"
        " 'setpoints': {'y': {'steps': [[0, 1], [2, 5]]}},"
        " 'controller': {'correction': 0.02, 'smoothing': 0.05, 'project': true, 'start': 0.5}}");
    double expected = final_value(run(*state, definition), "y");
    Run *study = run(*state, patched(*state, definition, "{'study': {'type': 'monte_carlo', 'runs': 4}}"));
    assert_near(final_value(study, "y.mean"), expected, 1e-14);
    assert_near(largest_error(study, "y.std", 0), 0, 1e-14);
}

/* With the share K of the error gone each sample, the trapezoid rule gives an IAE of 1/K - 1/2. */
static void the_poles_can_be_swept_and_tuned(void **state)
{
    json_t *brief = patched(*state, integrator(*state), "{'time': {'duration': 100}}");
    Run *r = run(*state, patched(*state, brief,
                                 "{'study': {'type': 'sweep', 'vary': {'/controller/gain': [0.25, 0.5]}}}"));
    assert_near(result_number(r, "/runs/0/metrics/y/iae"), 3.5, 1e-9);
    assert_near(result_number(r, "/runs/1/metrics/y/iae"), 1.5, 1e-9);
    r = run(*state, patched(*state, brief,
                            "{'study': {'type': 'tune', 'vary': {'/controller/gain': [0.1, 1.9]},"
                            " 'metric': 'y.ise', 'budget': 30}}"));
    assert_near(result_number(r, "/best/definition/controller/gain"), 1, 0.02);
}

/* Undoing tanh and the two lags must give back uniform noise, and before tanh the deviation is 0.4. */
static void drift_is_bounded_uniform_noise_through_two_lags(void **state)
{
    enum { SAMPLES = 20000 };
    Run *r = run(
        *state,
        patched(*state, integrator(*state),
                "{'time': {'duration': %d, 'step': 2, 'substeps': 1}, 'controller': null, 'setpoints': null,"
                " 'disturbances': {'y': {'drift': {'amplitude': 3, 'frequency': 0.02}}}}",
                2 * SAMPLES));
    const double *w = series(r, "y.disturbance");
    double pole = exp(-2 * M_PI * 0.02 * 2),
           gain = sqrt(3 * pow(1 - pole * pole, 3) / (1 + pole * pole)) / 2.5;
    double largest = 0, noise_squares = 0, squares = 0;
    for (size_t i = 2; i < SAMPLES; i++) {
        double q = atanh(w[i] / 3),
               noise = (q - 2 * pole * atanh(w[i - 1] / 3) + pole * pole * atanh(w[i - 2] / 3)) / gain;
        largest = fmax(largest, fabs(noise));
        noise_squares += noise * noise / SAMPLES;
        squares += q * q / SAMPLES;
    }
    assert_all_near(2, w, VALUES(0, 0), 0);
    assert_near(largest, 0.9995, 0.0005);
    assert_near(noise_squares, 1.0 / 3, 0.01);
    assert_near(sqrt(squares), 0.4, 0.02);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(each_sample_removes_the_share_gain_of_the_error),
        ARENA_TEST(smoothing_is_two_equal_lags_that_are_followed_exactly),
        ARENA_TEST(limits_of_size_and_rate_wind_nothing_up),
        ARENA_TEST(the_load_is_known_by_the_time_of_taking_over),
        ARENA_TEST(known_parameters_and_inputs_are_cancelled_at_once),
        ARENA_TEST(a_known_input_moves_the_predicted_speed_of_degree_two),
        ARENA_TEST(time_in_the_model_is_differentiated_too),
        ARENA_TEST(the_goal_follows_what_is_known_and_the_correction_the_rest),
        ARENA_TEST(a_needless_correction_is_pointed_out),
        ARENA_TEST(a_moving_set_point_that_loses_its_equilibrium_keeps_the_last_goal),
        ARENA_TEST(a_ramp_is_projected_from_where_it_leaves_the_margin),
        ARENA_TEST(the_inputs_are_held_while_the_decoupling_is_singular),
        ARENA_TEST(a_stiff_model_is_cancelled_at_the_measurement),
        ARENA_TEST(a_step_too_long_for_the_plant_is_foreseen),
        ARENA_TEST(units_far_apart_do_no_harm),
        ARENA_TEST(the_spectral_radius_does_not_depend_on_units),
        ARENA_TEST(the_guard_gives_way_to_a_set_point_below_it),
        ARENA_TEST(a_far_max_does_not_raise_the_guard),
        ARENA_TEST(a_state_that_runs_away_behind_a_held_output_is_a_warning),
        ARENA_TEST(a_distributed_plant_is_controlled_through_a_lumped_model),
        ARENA_TEST(the_resolved_definition_gives_the_same_run),
        ARENA_TEST(every_run_of_a_study_starts_afresh),
        ARENA_TEST(the_poles_can_be_swept_and_tuned),
        ARENA_TEST(drift_is_bounded_uniform_noise_through_two_lags),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
