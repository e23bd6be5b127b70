/* The pid controller: its law sample by sample, SIMC gains worked by hand, and what it refuses. */
#include "engine/math/dense.h"
#include "tests/unit/support/run.h"

#include <math.h>

/* 2/(10 s + 1), with a set-point step at t = 0. */
static json_t *lag(Arena *arena, const char *gains)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'load': 0}, 'inputs': {'u': {'initial': 0}},"
                     " 'states': {'y': {'initial': 0, 'rate': '(2*u + load - y)/10'}}}},"
                     " 'time': {'duration': 100, 'step': 0.1}, 'setpoints': {'y': 1},"
                     " 'controller': {'type': 'pid', 'loops': [{'output': 'y', 'input': 'u' %s}]}}",
                     gains);
}

/* The same loop around other states. */
static json_t *around(Arena *arena, const char *gains, const char *states)
{
    return patched(arena, lag(arena, gains), "{'plant': {'model': {'states': {%s}}}}", states);
}

static json_t *four_tanks(Arena *arena)
{
    return json_text(arena, "{'plant': {'model': 'four_tanks'}, 'time': {'duration': 10000, 'step': 5},"
                            " 'setpoints': {'h1': 0.75, 'h2': 0.7}, 'controller': {'type': 'pid'}}");
}

static void assert_gains(const Run *tuned, double kp, double ti, double td)
{
    assert_near(result_number(tuned, "/design/loops/0/kp") / kp, 1, 1e-6);
    assert_near(result_number(tuned, "/design/loops/0/ti") / ti, 1, 1e-6);
    assert_near(result_number(tuned, "/design/loops/0/td"), td, 1e-6 * td);
}

static double peak(const Run *r, const char *name)
{
    return dense_max_norm(r->row_count, series(r, name));
}

static void proportional_control_has_its_textbook_offset_and_pole(void **state)
{
    Run *r = run(*state, lag(*state, ", 'kp': 2"));
    double a = exp(-0.01), pole = a - 4 * (1 - a);
    assert_near(value_at(r, "u", 0), 2, 0);
    assert_near(value_at(r, "y", 2), 0.8 * (1 - pow(pole, 20)), 1e-8);
    assert_near(final_value(r, "y"), 0.8, 1e-8);
    assert_near(result_number(r, "/design/spectral_radius"), pole, 1e-12);
    assert_int_equal(json_array_size(r->warnings), 1);
    assert_non_null(warning(r, "not_settled"));
}

static void the_derivative_is_filtered_and_ignores_the_set_point(void **state)
{
    /* y = t whatever u does, so the slope is 1 - (5/6)^k behind a lag of 0.5. */
    Run *r = run(*state, patched(*state, around(*state, ", 'kp': 3, 'ti': 4, 'td': 2", "'y': {'rate': '1'}"),
                                 "{'controller': {'filter': 4}, 'setpoints': {'y': 't + 1'}}"));
    for (int k = 0; k < 20; k++)
        assert_near(series(r, "u")[k], 3 * (1 + 0.1 * k / 4 - 2 * (1 - pow(5. / 6, k))), 1e-9);
}

static void limits_wind_nothing_up(void **state)
{
    const char *actuators[] = {"'max': 0.02", "'rate_limit': 0.0005", "'max': 0.02, 'quantum': 0.004"};
    for (size_t k = 0; k < COUNT_OF(actuators); k++) {
        const char *rate = k == 1 ? "'y': {'rate': '20*u - y'}" : "'y': {'rate': 'u'}";
        Run *r = run(*state, patched(*state, around(*state, ", 'kp': 1, 'ti': 4", rate),
                                     "{'time': {'duration': 200}, 'actuators': {'u': {%s}}}", actuators[k]));
        assert_near(peak(r, "y"), 1, 0.02);
        assert_near(final_value(r, "y"), 1, 1e-3);
    }
}

static void rounding_is_not_taken_for_saturation(void **state)
{
    /* The set point needs u = 0.5, which only a mean of 0.4 and 0.8 gives. */
    Run *r = run(*state, patched(*state, lag(*state, ", 'kp': 1, 'ti': 5"),
                                 "{'time': {'duration': 2000}, 'actuators': {'u': {'quantum': 0.4}}}"));
    const double *y = series(r, "y");
    double sum = 0;
    for (size_t k = 10000; k < 20000; k++)
        sum += y[k];
    assert_near(sum / 10000, 1, 2e-3);
}

static void taking_over_is_bumpless(void **state)
{
    Run *r = run(*state, patched(*state, lag(*state, ", 'kp': 5, 'ti': 5, 'td': 1"),
                                 "{'inputs': {'u': 0.2}, 'controller': {'start': 5}}"));
    assert_near(value_at(r, "u", 5), 0.2, 1e-12);
    assert_near(value_at(r, "u", 5.1), 0.2, 0.1);
    assert_near(final_value(r, "y"), 1, 1e-6);
}

static void feedforward_cancels_a_measured_load(void **state)
{
    Run *r = run(*state, patched(*state, lag(*state, ""),
                                 "{'setpoints': {'y': 0}, 'changes': {'load': {'steps': [[10, 3]]}},"
                                 " 'controller': {'feedforward': ['load']}}"));
    assert_near(peak(r, "y"), 0, 1e-8);
    assert_near(final_value(r, "u"), -1.5, 1e-8);
}

static void simc_counts_every_delay(void **state)
{
    json_t *definition = patched(*state, lag(*state, ""),
                                 "{'sensors': {'y': {'delay': 0.35}}, 'actuators': {'u': {'delay': 0.6}}}");
    Run *r = run(*state, definition);
    assert_gains(r, 10. / (2 * (1 + 1)), 4 * (1 + 1), 0);
    assert_near(final_value(r, "y"), 1, 1e-5);
    const json_t *loops =
        json_object_get(json_object_get(resolve(*state, definition), "controller"), "loops");
    assert_near(json_number_value(json_object_get(json_array_get(loops, 0), "kp")), 10. / (2 * (1 + 1)),
                1e-9);
    assert_gains(run(*state, patched(*state, definition, "{'controller': {'response_time': 4}}")), 1, 10, 0);
    assert_gains(run(*state, lag(*state, "")), 10 / (2 * 0.55), 4 * 0.55, 0);
}

static void a_loop_that_is_mostly_delay_has_the_known_sensitivity_peak(void **state)
{
    /* With ti equal to the lag, the loop is exp(-delay s)/(2 delay s), whose sensitivity peaks at 1.59. */
    Run *r = run(*state, patched(*state, lag(*state, ""), "{'sensors': {'y': {'delay': 19.95}}}"));
    assert_gains(r, 10. / (2 * 40), 10, 0);
    assert_near(result_number(r, "/design/loops/0/sensitivity_peak"), 1.59, 0.01);
}

static void the_half_rule_folds_small_lags_and_zeros(void **state)
{
    /* (1 - 0.3 s)(1 + 0.1 s)/((2 s + 1)(s + 1)(0.4 s + 1)(0.2 s + 1)) */
    Run *r = run(
        *state,
        around(
            *state, "",
            "'a': {'initial': 0, 'rate': '(u - a)/0.2'}, 'b': {'initial': 0, 'rate': '((a + u)/2 - b)/0.4'},"
            "'c': {'initial': 0, 'rate': '1.75*b - 0.75*(a + u)/2 - c'}, 'y': {'rate': '(c - y)/2'}"));
    double delay = 0.5 + 0.4 + (0.2 - 0.1) + 0.3 + 0.05;
    assert_gains(r, 2.5 / (2 * delay), 2.5, 0);
}

static void a_response_time_that_pi_cannot_reach_brings_a_derivative(void **state)
{
    /* Lags of 2 and 1. In series form, kp = 2/0.5, ti = 2, td = 1. */
    assert_gains(run(*state, around(*state, ", 'response_time': 0.45",
                                    "'a': {'initial': 0, 'rate': 'u - a'}, 'y': {'rate': '(a - y)/2'}")),
                 4 * 1.5, 3, 2. / 3);
}

static void integrators_are_tuned_in_any_units_and_without_an_equilibrium(void **state)
{
    Run *r = run(*state, around(*state, "", "'y': {'rate': '0.2 - 1e-7*u'}"));
    assert_gains(r, -1e7 / 1.05, 4.2, 0);
    assert_near(final_value(r, "y"), 1, 1e-6);
    r = run(*state, around(*state, "", "'v': {'initial': 0, 'rate': '1e6*u'}, 'y': {'rate': 'v'}"));
    assert_gains(r, 2e-6 / (4 * 1.05 * 1.05), 8.4, 2.1);
    assert_near(final_value(r, "y"), 1, 1e-5);
}

static void a_lightly_damped_plant_is_damped(void **state)
{
    Run *r =
        run(*state,
            patched(*state,
                    around(*state, "", "'v': {'initial': 0, 'rate': 'u - y - 0.05*v'}, 'y': {'rate': 'v'}"),
                    "{'time': {'duration': 20, 'step': 0.02}}"));
    assert_near(peak(r, "y"), 1, 0.2);
    assert_near(final_value(r, "y"), 1, 1e-4);
}

static void a_very_fast_lag_troubles_neither_tuning_nor_integration(void **state)
{
    Run *r = run(*state, around(*state, "",
                                "'a': {'initial': 0, 'rate': '1e8*(u - a)'}, 'y': {'rate': '(2*a - y)/10'}"));
    assert_gains(r, 10 / (2 * 0.55), 4 * 0.55, 0);
    assert_near(final_value(r, "y"), 1, 1e-6);
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void empty_tanks_are_tuned_at_their_set_point(void **state)
{
    Run *r = RUN(
        *state,
        "{'plant': {'model': 'two_tanks', 'initial': {'h1': 0, 'h2': 0, 'F': 0}},"
        " 'time': {'duration': 100, 'step': 0.5}, 'setpoints': {'h2': 9}, 'controller': {'type': 'pid'}}");
    assert_near(result_number(r, "/design/operating_point/h1"), 16, 1e-8);
    assert_near(final_value(r, "h2"), 9, 1e-5);
}

static void crossed_tanks_are_paired_across_and_kept_stable(void **state)
{
    Run *r = run(*state, four_tanks(*state));
    assert_text_has(
        json_object_get(json_array_get(json_object_get(json_object_get(r->result, "design"), "loops"), 0),
                        "input"),
        "qb");
    assert_near(result_number(r, "/design/loops/0/relative_gain"), 0.7 * 0.6 / (1 - 0.3 - 0.4), 1e-9);
    assert_near(final_value(r, "h1"), 0.75, 1e-5);
    assert_near(final_value(r, "h2"), 0.7, 1e-5);
    assert_same_series(r, run(*state, resolve(*state, four_tanks(*state))));

    /* Asked to outrun the right-half-plane zero, the loops are slowed until they are stable. */
    r = run(*state, patched(*state, four_tanks(*state),
                            "{'controller': {'response_time': 1}, 'sensors': {'h1': {'delay': 60}}}"));
    assert_non_null(warning(r, "retuned"));
    assert_true(result_number(r, "/design/spectral_radius") < 1);
}

static void three_loops_are_paired_whatever_their_order_and_units(void **state)
{
    json_t *resolved = resolve(
        *state, json_text(*state, "{'plant': {'model': {'inputs': {'p': {'initial': 0}, 'q': {'initial': 0}, "
                                  "'r': {'initial': 0}}, 'states': {"
                                  " 'a': {'initial': 0, 'rate': '1e6*p + 3e-4*q + r - a'}, 'b': {'initial': "
                                  "0, 'rate': '1e6*p + 1e-4*q - 4*r - b'},"
                                  " 'c': {'initial': 0, 'rate': '5e6*p + 1e-4*q + r - c'}}}}, 'time': "
                                  "{'duration': 10, 'step': 0.1},"
                                  " 'setpoints': {'a': 1, 'b': 1, 'c': 1}, 'controller': {'type': 'pid'}}"));
    assert_true(json_equal(json_object_get(json_object_get(resolved, "controller"), "inputs"),
                           json_text(*state, "['q', 'r', 'p']")));
}

static void an_input_in_no_loop_follows_its_signal(void **state)
{
    Run *r = RUN(
        *state,
        "{'plant': {'model': 'valve_tank'}, 'time': {'duration': 300, 'step': 1}, 'setpoints': {'h1': 0.3},"
        " 'inputs': {'pump': {'steps': [[100, 0.7]]}}, 'controller': {'type': 'pid'}}");
    assert_near(final_value(r, "pump"), 0.7, 0);
    assert_near(final_value(r, "h1"), 0.3, 1e-6);
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void loops_that_cannot_be_stable_are_warned_of(void **state)
{
    Run *r = run(
        *state,
        patched(
            *state, four_tanks(*state),
            "{'controller': {'loops': [{'output': 'h1', 'input': 'qa'}, {'output': 'h2', 'input': 'qb'}]}}"));
    assert_text_has(json_object_get(warning(r, "unstable_pairing"), "message"), "-0.4");
    assert_non_null(warning(run(*state, lag(*state, ", 'kp': -0.1, 'ti': 10")), "unstable_loop"));

    r = run(*state, patched(*state, four_tanks(*state), "{'plant': {'parameters': {'gamma_a': 0.601}}}"));
    assert_non_null(warning(r, "slow_loops"));

    /* An integrator behind a delay of 1 is stable up to kp = pi/2. */
    const char *gains[] = {", 'kp': 1.55", ", 'kp': 1.59"};
    for (size_t k = 0; k < 2; k++) {
        r = run(*state, patched(*state, around(*state, gains[k], "'y': {'rate': 'u'}"),
                                "{'actuators': {'u': {'delay': 0.95}}}"));
        assert_int_equal(warning(r, "unstable_loop") != NULL, k);
    }

    /* The gain is 100 times higher at the set point than at the start. */
    json_t *steep = patched(*state, around(*state, "", "'y': {'rate': '(u + 99*max(u - 0.001, 0) - y)/10'}"),
                            "{'actuators': {'u': {'min': 0, 'max': 1}}}");
    r = run(*state, patched(*state, steep, "{'controller': {'tuning': 'nominal'}}"));
    assert_non_null(warning(r, "unstable_at_setpoint"));
    r = run(*state, steep);
    assert_int_equal(json_array_size(r->warnings), 0);
    assert_near(final_value(r, "y"), 1, 1e-6);
}

static void an_unstable_plant_is_tuned_only_with_a_margin(void **state)
{
    json_t *definition = around(*state, "", "'y': {'rate': '0.2*y + u'}");
    Run *r = run(*state, definition);
    assert_non_null(warning(r, "unstable_plant"));
    assert_near(final_value(r, "y"), 1, 1e-6);
    r = try_run(*state, patched(*state, definition, "{'actuators': {'u': {'delay': 4}}}"), NULL);
    assert_int_equal(r->status, STATUS_UNSUITABLE);
    assert_text_has(json_object_get(r->error, "message"), "lqr or nmpc");
    r = try_run(*state, around(*state, "", "'x': {'initial': 0, 'rate': 'x + u'}"), NULL);
    assert_text_has(json_object_get(r->error, "message"), "outputs do not show");
}

static void a_channel_without_effect_is_not_tuned(void **state)
{
    Run *r = try_run(*state, around(*state, "", "'y': {'rate': '-y'}"), NULL);
    assert_text_has(json_object_get(r->error, "message"), "no effect");
    r = try_run(*state,
                around(*state, "", "'a': {'initial': 0, 'rate': 'u - a'}, 'y': {'rate': 'u - a - y'}"), NULL);
    assert_text_has(json_object_get(r->error, "message"), "no lasting effect");
}

static void mistakes_are_refused_where_they_are(void **state)
{
    assert_refused(*state, lag(*state, ", 'ti': 3"), "/controller/loops/0/kp", "required");
    assert_refused(*state, lag(*state, ", 'kp': 1, 'response_time': 3"), "/controller/loops/0/response_time",
                   "tuned");
    assert_refused(*state, lag(*state, "}, {'output': 'y', 'input': 'u'"), "/controller/loops/1/input",
                   "another loop");
    assert_refused(*state, patched(*state, lag(*state, ""), "{'setpoints': null}"),
                   "/controller/loops/0/output", "no set point");
    assert_refused(*state, patched(*state, four_tanks(*state), "{'setpoints': {'h3': 0.5}}"),
                   "/controller/loops", "more set points");
    assert_refused(*state, patched(*state, four_tanks(*state), "{'measured': ['h1']}"), "/controller",
                   "not measured");
}

static void proportional_control_that_starts_late_acts_on_its_error(void **state)
{
    Run *r = run(*state, patched(*state, lag(*state, ", 'kp': 2"),
                                 "{'inputs': {'u': 0.1}, 'controller': {'start': 5}}"));
    /* y = 2 (0.1 + 2 (1 - y)) */
    assert_near(final_value(r, "y"), 4.2 / 5, 1e-8);
}

static void noise_at_a_limit_leaves_no_offset(void **state)
{
    /* A hot end whose derivative clips the heater now and then, and a PI loop that rests just under its
     * limit. */
    const char *gains[] = {"'kp': 22.2, 'ti': 20.56, 'td': 5.135", "'kp': 100, 'ti': 30"};
    for (size_t k = 0; k < COUNT_OF(gains); k++) {
        Run *r =
            RUN(*state,
                "{'plant': {'model': {'states': {'b': {'initial': 200, 'rate': '(20 + 1.1*u - b)/110'},"
                " 'y': {'initial': 200, 'rate': '(b - y)/6'}}, 'inputs': {'u': {'min': 0, 'max': 255}}}},"
                " 'time': {'duration': 2000, 'step': 0.125}, 'setpoints': {'y': 240}, 'sensors': {'y': "
                "{'noise': 0.5}},"
                " 'controller': {'type': 'pid', 'loops': [{'output': 'y', 'input': 'u', %s}]}}",
                gains[k]);
        const double *y = series(r, "y");
        double sum = 0;
        for (size_t i = 4000; i < 16000; i++)
            sum += y[i];
        assert_near(sum / 12000, 240, 0.02);
    }
}

static void nor_does_a_quantum_or_noise_that_no_sensor_declares(void **state)
{
    const char *pid =
        "'type': 'pid', 'loops': [{'output': 'y', 'input': 'u', 'kp': 22.2, 'ti': 20.56, 'td': 5.135}]";
    const char *transfer =
        "'type': 'transfer', 'loops': [{'output': 'y', 'input': 'u', 'transfer': '100*(1 + 1/(30*s))'}]";
    const char *hiss = "'changes': {'n': {'prbs': {'amplitude': 0.5, 'hold': 0.125}}}";
    const char *cases[][2] = {{pid, "'sensors': {'y': {'quantum': 1}}"},
                              {pid, hiss},
                              {pid, "'changes': {'n': '0.7*sin(17*t)'}"},
                              {transfer, "'sensors': {'y': {'noise': 0.5}}"},
                              {transfer, hiss}};
    for (size_t k = 0; k < COUNT_OF(cases); k++) {
        Run *r = RUN(
            *state,
            "{'plant': {'model': {'parameters': {'n': 0}, 'states': {'b': {'initial': 240, 'rate': '(20 + "
            "1.1*u - b)/110'},"
            " 'z': {'initial': 240, 'rate': '(b - z)/6'}}, 'outputs': {'y': 'z + n'},"
            " 'inputs': {'u': {'initial': 200, 'min': 0, 'max': 255}}}},"
            " 'time': {'duration': 2000, 'step': 0.125}, 'setpoints': {'y': 240.3}, %s, 'controller': {%s}}",
            cases[k][1], cases[k][0]);
        const double *y = series(r, "y.measured");
        double sum = 0;
        for (size_t i = 8000; i < 16000; i++)
            sum += y[i];
        assert_near(sum / 8000, 240.3, 0.02);
    }
}

static void the_design_has_the_margins_of_the_sampled_loop(void **state)
{
    /* 2/(s (s + 1)(s + 2)); python-control 0.10 gives 2.793 and 31.54. */
    Run *r =
        run(*state,
            patched(*state, around(*state, ", 'kp': 1", "'a': '2*u - 2*a', 'b': 'a - b', 'y': {'rate': 'b'}"),
                    "{'time': {'duration': 1, 'step': 0.05}}"));
    assert_near(result_number(r, "/design/loops/0/gain_margin"), 2.793, 1e-3);
    assert_near(result_number(r, "/design/loops/0/phase_margin"), 31.54, 1e-2);
}

static void the_parallel_form_is_the_same_law(void **state)
{
    Run *ideal = run(*state, lag(*state, ", 'kp': 2, 'ti': 4, 'td': 0.5")),
        *parallel = run(*state, lag(*state, ", 'kp': 2, 'ki': 0.5, 'kd': 1"));
    assert_same_series(ideal, parallel);
    Run *integral = run(*state, lag(*state, ", 'ki': 0.05"));
    assert_near(value_at(integral, "u", 0), 0, 0);
    assert_near(value_at(integral, "u", 0.1), 0.005, 1e-15);
    assert_near(final_value(integral, "y"), 1, 0.01);
    assert_refused(*state, lag(*state, ", 'kp': 2, 'ti': 4, 'ki': 1"), "/controller/loops/0/ki", "only one");
    assert_refused(*state, lag(*state, ", 'kp': 2, 'kd': -1"), "/controller/loops/0/kd", "same sign");
}

static void the_setpoint_weight_scales_the_first_move_only(void **state)
{
    Run *r = run(*state, patched(*state, lag(*state, ", 'kp': 2, 'ti': 4, 'setpoint_weight': 0.25"),
                                 "{'setpoints': {'y': {'steps': [[0, 1], [50, 3]]}}}"));
    assert_near(value_at(r, "u", 0), 0.5, 1e-15);
    assert_near(value_at(r, "u", 50) - value_at(r, "u", 49.9), 1, 1e-4);
    assert_near(final_value(r, "y"), 3, 1e-3);
}

/* A fast lag x, which a load upsets, in front of a slow one. */
static json_t *cascade(Arena *arena, const char *outer, const char *inner)
{
    return patched(arena, around(arena, "", "'x': 'u + load - x', 'y': {'rate': '(2*x - y)/10'}"),
                   "{'controller': {'loops': [{'output': 'x', 'input': 'u' %s}, {'output': 'y', "
                   "'setpoint_of': 'x' %s}]}}",
                   inner, outer);
}

static void a_cascade_passes_its_command_inwards(void **state)
{
    Run *r = run(*state, cascade(*state, ", 'kp': 2", ", 'kp': 3"));
    assert_near(value_at(r, "x.setpoint", 0), 2, 0);
    assert_near(value_at(r, "u", 0), 6, 0);
    /* The inner loop has the gain 3/4, so the outer one has 3. */
    assert_near(final_value(r, "y"), 0.75, 1e-8);
    double slowest = pow(result_number(r, "/design/spectral_radius"), 10);
    assert_near((value_at(r, "y", 11) - 0.75) / (value_at(r, "y", 10) - 0.75), slowest, 1e-4);
    assert_refused(*state, patched(*state, cascade(*state, "", ""), "{'setpoints': {'x': 1}}"),
                   "/controller/loops/1/setpoint_of", "remove");
    assert_refused(*state, lag(*state, "}, {'output': 'y', 'setpoint_of': 'y'"),
                   "/controller/loops/1/setpoint_of", "exactly one");
}

static void a_tuned_cascade_rejects_an_inner_load_and_does_not_wind_up(void **state)
{
    const char *load = "{'setpoints': {'y': 0}, 'changes': {'load': 1}, 'sensors': {'y': {'delay': 2}}}";
    Run *both = run(*state, patched(*state, cascade(*state, "", ""), "%s", load));
    Run *single =
        run(*state, patched(*state, around(*state, "", "'x': 'u + load - x', 'y': {'rate': '(2*x - y)/10'}"),
                            "%s", load));
    assert_true(peak(both, "y") < 0.2 * peak(single, "y"));
    Run *limited =
        run(*state, patched(*state, cascade(*state, "", ""), "{'actuators': {'u': {'max': 0.6}}}"));
    assert_near(peak(limited, "y"), 1, 0.02);
    assert_near(final_value(limited, "y"), 1, 1e-5);
}

static void a_tiny_slope_hides_neither_the_plant_nor_an_unstable_loop(void **state)
{
    /* The return pump's switch has a slope of 2e-43 at the level 1, so the plant is 20/(20 s + 1)^2. */
    json_t *tanks = json_text(
        *state,
        "{'plant': {'model': {'inputs': {'feed': {'initial': 0.1, 'min': 0, 'max': 0.4}},"
        " 'states': {'upper': {'initial': 1, 'rate': 'feed - 0.1*sqrt(upper) + back'},"
        " 'lower': {'initial': 1, 'rate': '0.1*sqrt(upper) - 0.1*sqrt(lower) - back'}},"
        " 'terms': {'back': '0.1/(1 + exp((3 - lower)/0.02))'}}},"
        " 'time': {'duration': 400, 'step': 2}, 'setpoints': {'lower': 1.2}, 'controller': {'type': 'pid'}}");
    assert_near(final_value(run(*state, tanks), "lower"), 1.2, 0.01);
    Run *r =
        run(*state,
            patched(*state, tanks,
                    "{'controller': {'loops': [{'output': 'lower', 'input': 'feed', 'kp': 0.2, 'ti': 4}]}}"));
    assert_non_null(warning(r, "unstable_loop"));
    assert_near(result_number(r, "/design/spectral_radius"), 1.059657409, 1e-6); /* python-control 0.10.2 */
}

static void what_is_not_used_or_not_checked_is_said(void **state)
{
    json_t *given = lag(*state, ", 'kp': 2");
    Run *r = run(*state, patched(*state, given, "{'controller': {'response_time': 3}}"));
    assert_text_has(json_object_get(warning(r, "ignored"), "message"), "response_time");
    r = run(*state, patched(*state, given, "{'controller': {'filter': 3}}"));
    assert_text_has(json_object_get(warning(r, "ignored"), "message"), "filter");
    r = run(*state, given);
    assert_null(warning(r, "ignored"));
    assert_null(json_at(r->result, "/design/not_checked"));
    json_t *large = patched(*state, given,
                            "{'plant': {'model': {'states': {'c[i=1..170]': 'y - c[i]'}}}, 'time': "
                            "{'duration': 1, 'step': 0.5}}");
    assert_text_has(json_at(run(*state, large)->result, "/design/not_checked"), "60 states");
    r = run(*state, patched(*state, large,
                            "{'controller': {'type': 'transfer', 'loops': [{'output': 'y', 'input': 'u', "
                            "'transfer': '2'}]}}"));
    assert_text_has(json_at(r->result, "/design/not_checked"), "100 states");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(proportional_control_has_its_textbook_offset_and_pole),
        ARENA_TEST(the_derivative_is_filtered_and_ignores_the_set_point),
        ARENA_TEST(limits_wind_nothing_up),
        ARENA_TEST(rounding_is_not_taken_for_saturation),
        ARENA_TEST(taking_over_is_bumpless),
        ARENA_TEST(feedforward_cancels_a_measured_load),
        ARENA_TEST(simc_counts_every_delay),
        ARENA_TEST(a_loop_that_is_mostly_delay_has_the_known_sensitivity_peak),
        ARENA_TEST(the_half_rule_folds_small_lags_and_zeros),
        ARENA_TEST(a_response_time_that_pi_cannot_reach_brings_a_derivative),
        ARENA_TEST(integrators_are_tuned_in_any_units_and_without_an_equilibrium),
        ARENA_TEST(a_lightly_damped_plant_is_damped),
        ARENA_TEST(a_very_fast_lag_troubles_neither_tuning_nor_integration),
        ARENA_TEST(empty_tanks_are_tuned_at_their_set_point),
        ARENA_TEST(crossed_tanks_are_paired_across_and_kept_stable),
        ARENA_TEST(three_loops_are_paired_whatever_their_order_and_units),
        ARENA_TEST(an_input_in_no_loop_follows_its_signal),
        ARENA_TEST(loops_that_cannot_be_stable_are_warned_of),
        ARENA_TEST(an_unstable_plant_is_tuned_only_with_a_margin),
        ARENA_TEST(a_channel_without_effect_is_not_tuned),
        ARENA_TEST(mistakes_are_refused_where_they_are),
        ARENA_TEST(proportional_control_that_starts_late_acts_on_its_error),
        ARENA_TEST(what_is_not_used_or_not_checked_is_said),
        ARENA_TEST(noise_at_a_limit_leaves_no_offset),
        ARENA_TEST(nor_does_a_quantum_or_noise_that_no_sensor_declares),
        ARENA_TEST(the_design_has_the_margins_of_the_sampled_loop),
        ARENA_TEST(the_parallel_form_is_the_same_law),
        ARENA_TEST(the_setpoint_weight_scales_the_first_move_only),
        ARENA_TEST(a_cascade_passes_its_command_inwards),
        ARENA_TEST(a_tuned_cascade_rejects_an_inner_load_and_does_not_wind_up),
        ARENA_TEST(a_tiny_slope_hides_neither_the_plant_nor_an_unstable_loop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
