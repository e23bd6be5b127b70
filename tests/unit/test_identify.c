/* The identify study, on logs that come from closed forms. */
#include "engine/base/json.h"
#include "engine/study/identify/record_slopes.h"
#include "tests/unit/support/logs.h"
#include "tests/unit/support/run.h"

#include <math.h>
#include <string.h>

/* One dataset, 'log', with y = f(t) at 41 uneven times from 0 to about 10. */
static json_t *log_of(Arena *arena, double (*f)(double t))
{
    json_t *logs = json_text(arena, "{'log': {'t': [], 'y': []}}"), *log = json_object_get(logs, "log");
    for (int k = 0; k <= 40; k++) {
        double t = 0.25 * k + 0.05 * (k % 3);
        json_array_append_new(json_object_get(log, "t"), json_real(t));
        json_array_append_new(json_object_get(log, "y"), json_from_number(f(t)));
    }
    return logs;
}

static json_t *definition_of(Arena *arena, const char *model, const char *study)
{
    return patched(arena,
                   json_text(arena,
                             "{'plant': {'model': %s}, 'study': {'type': 'identify', 'starts': 1,"
                             " 'data': {'dataset': 'log', 'columns': {'y': 'y'}}}}",
                             model),
                   "{'study': %s}", study);
}

static Run *fit(Arena *arena, json_t *logs, const char *model, const char *study)
{
    Run *outcome = try_run(arena, definition_of(arena, model, study), library_of(arena, logs));
    if (outcome->status)
        fail_msg("%s", json_dumps(outcome->error, 0));
    return outcome;
}

static double estimate(const Run *outcome, const char *name)
{
    return result_number(outcome, arena_format(outcome->arena, "/parameters/%s/value", name));
}

static double rise(double t)
{
    return 3 - 2 * exp(-t / 2);
}

#define LAG "{'parameters': {'gain': 1, 'tau': 5}, 'states': {'y': {'initial': 0, 'rate': '(gain - y)/tau'}}}"

static void recovers_parameters_and_an_initial_state_from_uneven_times(void **state)
{
    Run *outcome = fit(*state, log_of(*state, rise), LAG,
                       "{'fit': {'gain': {}, 'tau': {'min': 0}, 'y': {}}, 'starts': 3}");
    assert_all_near(3, VALUES(estimate(outcome, "gain"), estimate(outcome, "tau"), estimate(outcome, "y")),
                    VALUES(3, 2, 1), 1e-6);
    assert_int_equal(json_array_size(outcome->warnings), 0);
    assert_near(value_at(outcome, "y", 3), rise(3), 1e-7);
    assert_near(value_at(outcome, "y.measured", 3), rise(3), 0);

    json_t *again = json_text(*state, "{'plant': {}, 'time': {'duration': 4, 'step': 4}}");
    json_object_set(json_object_get(again, "plant"), "model", json_object_get(outcome->result, "model"));
    assert_near(final_value(run(*state, again), "y"), rise(4), 1e-6);
}

/* Writes the derivatives of y at the log's last row by the unknowns, and returns the steps taken. */
static size_t final_slopes(Arena *arena, const char *model, const char *unknowns, double *slopes)
{
    const Experiment *experiment =
        experiment_read(arena, definition_of(arena, model, arena_format(arena, "{'fit': %s}", unknowns)),
                        library_of(arena, log_of(arena, rise)));
    assert_true(experiment_is_valid(experiment));
    const Problem *problem = &((const IdentifyOptions *)experiment->study.options)->problem;
    double values[4], sizes[12];
    for (size_t u = 0; u < problem->unknowns.count; u++)
        values[u] = problem->unknowns.items[u].guess;
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        sizes[i] = 1;
    RecordSlopes *sensitivity = record_slopes_new(arena, problem, sizes, false);
    record_slopes_start(sensitivity, 0, values);
    for (size_t row = 1; row <= 40; row++)
        assert_true(record_slopes_advance(sensitivity, row));
    record_slopes_observe(sensitivity);
    record_slopes_output(sensitivity, problem->records.items[0].readings.items[0].symbol.index, slopes);
    return record_slopes_steps(sensitivity);
}

static const double END = 10.05;

/* x = a/(1 + a k t), and y = c x. */
static void sensitivities_match_a_closed_form(void **state)
{
    double slopes[3], below = 1 + 2 * 0.3 * END;
    final_slopes(
        *state,
        "{'parameters': {'a': 2, 'k': 0.3, 'c': 5}, 'states': {'x': {'initial': 'a', 'rate': '-k*x^2'}},"
        " 'outputs': {'y': 'c*x'}}",
        "{'a': {}, 'k': {}, 'c': {}}", slopes);
    assert_all_near(3, slopes, VALUES(5 / (below * below), -5 * 4 * END / (below * below), 2 / below), 1e-7);
}

/* The same x behind a chain of lags of a microsecond, which is long enough to be solved as a band. */
static void sensitivities_of_a_stiff_model_are_as_exact_and_take_few_steps(void **state)
{
    for (int lags = 1; lags <= 11; lags += 10) {
        const char *chain = "'x0': {'initial': 2, 'rate': '-k*x0^2'}";
        for (int i = 1; i <= lags; i++)
            chain = arena_format(*state, "%s, 'x%d': {'initial': 2, 'rate': '1e9*(x%d - x%d)'}", chain, i,
                                 i - 1, i);
        double slope, below = 1 + 2 * 0.3 * END;
        size_t steps = final_slopes(
            *state,
            arena_format(*state, "{'parameters': {'k': 0.3}, 'states': {%s}, 'outputs': {'y': 'x%d'}}", chain,
                         lags),
            "{'k': {}}", &slope);
        assert_near(slope, -4 * END / (below * below), 1e-6);
        assert_true(steps < 2000);
    }
}

/* y = 1 + a t reaches its rim at t = 2, and from t = 5 on falls by b a second. */
static void a_state_at_its_bound_forgets_how_it_came_there(void **state)
{
    double slopes[3];
    final_slopes(*state,
                 "{'parameters': {'a': 1, 'b': 0.1}, 'states': {'y': {'initial': 1, 'max': 3, 'rate': 'if(t "
                 "< 5, a, -b)'}}}",
                 "{'a': {}, 'y': {}, 'b': {}}", slopes);
    assert_all_near(3, slopes, VALUES(0, 0, -(END - 5)), 1e-7);
}

static double draining(double t)
{
    return pow(fmax(2 - 0.3 * t, 0), 2);
}

static void fits_a_tank_that_runs_dry(void **state)
{
    Run *outcome =
        fit(*state, log_of(*state, draining),
            "{'parameters': {'k': 1}, 'states': {'y': {'initial': 3, 'min': 0, 'rate': '-k*sqrt(y)'}}}",
            "{'fit': {'k': {'min': 0}, 'y': {}}}");
    assert_all_near(2, VALUES(estimate(outcome, "k"), estimate(outcome, "y")), VALUES(0.6, 4), 1e-6);
}

static double late_rise(double t)
{
    return t < 2.2 ? 0 : 3 - 3 * exp(-(t - 2.2) / 2);
}

static double bent_line(double t)
{
    return t < 4.1 ? t : 4.1 + 0.25 * (t - 4.1);
}

static void fits_the_moment_and_the_level_at_which_a_rate_jumps(void **state)
{
    Run *outcome = fit(*state, log_of(*state, late_rise),
                       "{'parameters': {'gain': 2, 'tau': 3, 'dead': 1}, 'states': {'y': {'initial': 0, "
                       "'rate': '(if(t > dead, gain, 0) - y)/tau'}}}",
                       "{'fit': {'gain': {}, 'tau': {'min': 0}, 'dead': {'min': 0}}}");
    assert_all_near(3, VALUES(estimate(outcome, "gain"), estimate(outcome, "tau"), estimate(outcome, "dead")),
                    VALUES(3, 2, 2.2), 1e-4);
    outcome = fit(*state, log_of(*state, bent_line),
                  "{'parameters': {'ledge': 3, 'slow': 0.5}, 'states': {'y': {'initial': 0, 'rate': 'if(y > "
                  "ledge, slow, 1)'}}}",
                  "{'fit': {'ledge': {}, 'slow': {'min': 0}}}");
    assert_all_near(2, VALUES(estimate(outcome, "ledge"), estimate(outcome, "slow")), VALUES(4.1, 0.25),
                    1e-4);
}

#define LINE "{'parameters': {'b': 1, 'c': 1, 'idle': 1}, 'states': {'y': {'initial': 1, 'rate': 'b*c'}}}"

/* The regression of these four points has slope 2.2, intercept 0.7 and s^2 = 0.9. */
static json_t *four_points(Arena *arena)
{
    return json_text(arena, "{'log': {'t': [100, 101, 102, 103], 'y': [1, 3, 4, 8]}}");
}

static double ringing(double t)
{
    return cos(4 * t);
}

/* From w = 2 the sum of squares falls only to the next of many false minima. */
static void a_growing_stretch_finds_a_frequency_far_from_the_start(void **state)
{
    Run *outcome = fit(*state, log_of(*state, ringing),
                       "{'parameters': {'w': 2}, 'states': {'y': {'initial': 1, 'rate': 'v'},"
                       " 'v': {'initial': 0, 'rate': '-w^2*y'}}}",
                       "{'fit': {'w': {'min': 0}}}");
    assert_near(estimate(outcome, "w"), 4, 1e-6);
}

static void standard_errors_are_those_of_a_regression(void **state)
{
    Run *outcome = fit(*state, four_points(*state), LINE, "{'fit': {'y': {}, 'b': {}}, 'weights': {'y': 7}}");
    assert_all_near(2, VALUES(estimate(outcome, "y"), estimate(outcome, "b")), VALUES(0.7, 2.2), 1e-5);
    assert_near(result_number(outcome, "/parameters/y/std_error"), sqrt(0.9 * 0.7), 1e-8);
    assert_near(result_number(outcome, "/parameters/b/std_error"), sqrt(0.9 * 0.2), 1e-8);
    assert_near(result_number(outcome, "/correlation/0/1"), -0.3 / sqrt(0.7 * 0.2), 1e-8);
    assert_near(result_number(outcome, "/rmse/fit/y"), sqrt(1.8 / 4), 1e-8);
    assert_near(result_number(outcome, "/cost"), 7 * 1.8, 1e-7);
    assert_text_has(json_object_get(warning(outcome, "not_identifiable"), "message"),
                    "standard error of y is");
}

static void warnings_name_what_the_data_cannot_determine_and_what_ends_on_a_bound(void **state)
{
    Run *outcome = fit(*state, four_points(*state), LINE, "{'fit': {'b': {}, 'c': {}, 'idle': {}}}");
    const json_t *message = json_object_get(warning(outcome, "not_identifiable"), "message");
    assert_text_has(message, "depends on idle.");
    assert_text_has(message, " b, c can change together");
    outcome = fit(*state, four_points(*state), LINE, "{'fit': {'b': {'max': 0.5}}}");
    assert_near(estimate(outcome, "b"), 0.5, 0);
    assert_non_null(warning(outcome, "at_bound"));
    assert_non_null(warning(outcome, "poor_fit"));
    assert_non_null(warning(fit(*state, log_of(*state, rise), LAG, "{'fit': {'tau': {}}, 'evaluations': 2}"),
                            "not_converged"));
}

#define INTEGRATOR                                                                                         \
    "{'parameters': {'k': 1, 'leak': 0}, 'inputs': {'u': {'initial': 9}}, 'states': {'y': {'initial': 0, " \
    "'rate': 'k*u - leak'}}}"

static void inputs_hold_over_rows_gaps_and_repeated_times_and_only_chosen_rows_count(void **state)
{
    json_t *logs = json_text(*state, "{'log': {'t': [0, 0, 1, 2, 3, 4, 5], 'u': [7, 1, null, 3, 0, 0, 0],"
                                     " 'w': [0, 0, 0, 0, 1, 1, 1], 'y': [50, 0, 2, null, 10, 9, 50]}}");
    Run *outcome = fit(*state, logs, INTEGRATOR,
                       "{'fit': {'k': {}}, 'data': {'columns': {'u': 'u', 'leak': 'w'}, 'rows': [2, 6]}}");
    assert_near(estimate(outcome, "k"), 2, 1e-8);
    assert_near(result_number(outcome, "/samples"), 4, 0);
    assert_near(result_number(outcome, "/rmse/fit/y"), 0, 1e-7);
    assert_int_equal(outcome->row_count, 6);
    assert_non_null(warning(outcome, "gaps_filled"));
    assert_non_null(warning(fit(*state, logs, INTEGRATOR, "{'fit': {'k': {}}}"), "input_not_logged"));
    assert_null(warning(outcome, "repeated_times"));
    json_t *coarse = json_text(*state, "{'log': {'t': [0, 0, 1, 1], 'y': [0, 1, 2, 3]}}");
    assert_non_null(warning(fit(*state, coarse, LAG, "{'fit': {'gain': {}}}"), "repeated_times"));
}

static void records_share_parameters_and_may_have_their_own_values(void **state)
{
    json_t *logs =
        json_text(*state, "{'a': {'u': [1, 1, 1], 'y': [5, 7, 9]}, 'b': {'u': [2, 0, 0], 'y': [-1, 3, 3]},"
                          " 'c': {'u': [1, 1], 'y': [20, 21]}}");
    Run *outcome = fit(
        *state, logs, INTEGRATOR,
        "{'fit': {'k': {}, 'y': {}}, 'data': [{'dataset': 'a', 'step': 1, 'columns': {'u': 'u', 'y': 'y'}},"
        " {'dataset': 'b', 'step': 1, 'columns': {'u': 'u', 'y': 'y'}, 'initial': {'y': 'fit'}}],"
        " 'validate': {'dataset': 'c', 'step': 1, 'columns': {'u': 'u', 'y': 'y'},"
        " 'initial': {'y': {'first': 'y'}}, 'parameters': {'leak': 0.5}}}");
    assert_all_near(3, VALUES(estimate(outcome, "k"), estimate(outcome, "y"), estimate(outcome, "y.record2")),
                    VALUES(2, 5, -1), 1e-7);
    assert_near(result_number(outcome, "/rmse/validate/y"), sqrt(0.25 / 2), 1e-7);
    assert_near(result_number(outcome, "/records/2/from"), 6, 0);
    assert_all_near(8, series(outcome, "y"), VALUES(5, 7, 9, -1, 3, 3, 20, 21.5), 1e-7);
}

static void a_model_that_cannot_be_simulated_fails_with_the_cause(void **state)
{
    json_t *definition =
        definition_of(*state, "{'parameters': {'k': 1}, 'states': {'y': {'initial': 1, 'rate': 'k*y^2'}}}",
                      "{'fit': {'k': {}}, 'starts': 2}");
    Run *outcome = try_run(*state, definition, library_of(*state, log_of(*state, rise)));
    assert_int_equal(outcome->status, STATUS_NOT_FINITE);
    assert_text_has(json_object_get(outcome->error, "message"), "blows up at t = 1");
}

static void mistakes_are_refused_at_their_places(void **state)
{
    static const char *const cases[][3] = {
        {"{'fit': {'tua': {}}}", "/study/fit/tua", "did you mean 'tau'"},
        {"{'fit': {}}", "/study/fit", "from 1 to"},
        {"{'fit': {'tau': {'min': 1, 'start': 0}}}", "/study/fit/tau/start", "between"},
        {"{'fit': {'tau': {}}, 'data': null}", "/study/data", "missing"},
        {"{'fit': {'tau': {}}, 'data': {'rows': [2, 5]}}", "/study/data/rows", "from 1 to 4"},
        {"{'fit': {'tau': {}, 'gain': {}}, 'data': {'rows': [2, 2]}}", "/study/data", "cannot determine"},
        {"{'fit': {'tau': {}}, 'data': {'time': 't', 'step': 1}}", "/study/data/step", "not both"},
        {"{'fit': {'tau': {}}, 'data': {'columns': {'y': null, 'gain': 'y'}}}", "/study/data/columns",
         "one output"},
        {"{'fit': {'tau': {}}, 'weights': {'y': 0}}", "/study/weights", "above 0"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Run *outcome =
            try_run(*state, definition_of(*state, LAG, cases[i][0]), library_of(*state, four_points(*state)));
        const json_t *mistake = json_array_get(json_object_get(outcome->error, "errors"), 0);
        assert_text_has(json_object_get(mistake, "pointer"), cases[i][1]);
        assert_text_has(json_object_get(mistake, "message"), cases[i][2]);
    }
}

static void the_resolved_definition_gives_the_same_fit(void **state)
{
    const Library *library = library_of(*state, log_of(*state, rise));
    json_t *definition = definition_of(*state, LAG, "{'fit': {'gain': 2, 'tau': []}, 'starts': 2}");
    Checked once, twice;
    assert_int_equal(engine_check(definition, library, &once), STATUS_OK);
    assert_int_equal(engine_check(once.resolved, library, &twice), STATUS_OK);
    assert_true(json_equal(once.resolved, twice.resolved));
    assert_true(json_equal(once.datasets, json_text(*state, "{'log': ['t', 'y']}")));
    assert_same_series(try_run(*state, definition, library), try_run(*state, once.resolved, library));
    checked_release(&once);
    checked_release(&twice);
}

static void without_data_the_scenario_is_fitted_within_its_standard_errors(void **state)
{
    json_t *definition = patched(*state, example(*state, "identify-tclab"), "{'study': {'starts': 1}}"),
           *truth = NULL;
    Run *outcome = run(*state, definition);
    const char *name = NULL;
    json_object_foreach (json_object_get(definition, "changes"), name, truth) {
        double error = result_number(outcome, arena_format(*state, "/parameters/%s/std_error", name));
        assert_true(error < 0.03 * json_number_value(truth));
        assert_near(estimate(outcome, name), json_number_value(truth), 3 * error);
    }
    assert_near(result_number(outcome, "/rmse/fit/T1"), 0.3, 0.03);
}

static void a_second_sensor_settles_what_one_cannot(void **state)
{
    json_t *definition = patched(*state, example(*state, "identify-hidden-tank"), "{'study': {'starts': 1}}");
    assert_text_has(json_object_get(warning(run(*state, definition), "not_identifiable"), "message"),
                    "k1, k2, k4, x1 can change");
    assert_null(
        warning(run(*state, patched(*state, definition, "{'measured': ['x1', 'x2']}")), "not_identifiable"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(recovers_parameters_and_an_initial_state_from_uneven_times),
        ARENA_TEST(sensitivities_match_a_closed_form),
        ARENA_TEST(sensitivities_of_a_stiff_model_are_as_exact_and_take_few_steps),
        ARENA_TEST(a_state_at_its_bound_forgets_how_it_came_there),
        ARENA_TEST(fits_a_tank_that_runs_dry),
        ARENA_TEST(fits_the_moment_and_the_level_at_which_a_rate_jumps),
        ARENA_TEST(a_growing_stretch_finds_a_frequency_far_from_the_start),
        ARENA_TEST(standard_errors_are_those_of_a_regression),
        ARENA_TEST(warnings_name_what_the_data_cannot_determine_and_what_ends_on_a_bound),
        ARENA_TEST(inputs_hold_over_rows_gaps_and_repeated_times_and_only_chosen_rows_count),
        ARENA_TEST(records_share_parameters_and_may_have_their_own_values),
        ARENA_TEST(a_model_that_cannot_be_simulated_fails_with_the_cause),
        ARENA_TEST(mistakes_are_refused_at_their_places),
        ARENA_TEST(the_resolved_definition_gives_the_same_fit),
        ARENA_TEST(without_data_the_scenario_is_fitted_within_its_standard_errors),
        ARENA_TEST(a_second_sensor_settles_what_one_cannot),
    };
    return cmocka_run_group_tests_name("identify", tests, NULL, NULL);
}
