/* The qdmc controller on small plants, against closed forms and against nmpc. The toluene reactor's table is
 * in tests/http/qdmc.test.mjs. */
#include "engine/base/json.h"
#include "tests/unit/support/logs.h"
#include "tests/unit/support/run.h"

#include <math.h>

/* dx/dt = (2 u + d + w - x)/3 */
static json_t *lag(Arena *arena, const char *patch)
{
    return patched(arena,
                   json_text(arena,
                             "{'plant': {'model': {'parameters': {'d': 0}, 'inputs': {'u': 0, 'w': 0},"
                             " 'states': {'x': '(2*u + d + w - x)/3'}, 'outputs': {'y': '3*x'}}},"
                             " 'time': {'duration': 40, 'step': 1}, 'setpoints': {'x': 1},"
                             " 'controller': {'type': 'qdmc', 'inputs': ['u'], 'horizon': 8, 'moves': 3,"
                             " 'move_weights': {'u': 0.5}, 'kernel': {'source': 'linear', 'lags': 90}}}"),
                   "%s", patch);
}

static void a_horizon_of_one_has_its_closed_form(void **state)
{
    /* With a perfect model, the poles are the plant's a and the roots of z^2 - (1 + a) q z + a q. Cutting the
     * kernel off adds a ring of poles near a, so the move weight is one whose roots lie well outside it. */
    double a = exp(-1 / 3.0), b = 2 * (1 - a), q = 5 / (b * b + 5);
    assert_true((1 + a) * (1 + a) * q < 4 * a && sqrt(a * q) > 1.1 * a);
    /* The longer kernel's radius is measured by a run, and not from eigenvalues. */
    for (size_t lags = 100; lags <= 400; lags *= 4) {
        Run *r =
            run(*state,
                patched(*state,
                        lag(*state, "{'controller': {'horizon': 1, 'moves': 1, 'move_weights': {'u': 5}}}"),
                        "{'controller': {'kernel': {'lags': %zu}}}", lags));
        assert_near(series(r, "u")[0], b / (b * b + 5), 1e-12);
        assert_near(result_number(r, "/design/spectral_radius"), sqrt(a * q), 1e-5);
        assert_near(result_number(r, "/design/clamped/0/spectral_radius"), a, 1e-9);
    }
}

static void on_a_linear_plant_every_source_moves_as_nmpc_does(void **state)
{
    json_t *definition =
        lag(*state,
            "{'actuators': {'u': {'max': 0.7, 'rate_limit': 0.4}},"
            " 'changes': {'d': {'steps': [[12, 0.5]]}}, 'inputs': {'w': {'steps': [[25, -0.4]]}},"
            " 'controller': {'feedforward': ['d'], 'soft_limits': [{'of': 'y', 'max': 3.02, 'weight': 50},"
            " {'of': 'u', 'min': 0.3, 'weight': 1}]}}");
    Run *nmpc = run(*state, patched(*state, definition,
                                    "{'controller': {'type': 'nmpc', 'kernel': null,"
                                    " 'feedback': 'parallel', 'substeps': 8, 'tolerance': 1e-10}}"));
    const char *const kernels[] = {"{}", "{'source': 'relinearised'}", "{'source': 'svd_kl', 'lags': 50}"};
    for (size_t k = 0; k < COUNT_OF(kernels); k++) {
        Run *r = run(*state, patched(*state, definition, "{'controller': {'kernel': %s}}", kernels[k]));
        assert_all_near(r->row_count, series(r, "u.command"), series(nmpc, "u.command"), 1e-5);
    }
}

static void delays_only_shift_the_response(void **state)
{
    json_t *gentle = lag(*state, "{'controller': {'move_weights': {'u': 200}}}");
    Run *prompt = run(*state, gentle);
    Run *late = run(*state, patched(*state, gentle,
                                    "{'actuators': {'u': {'delay': 3}}, 'sensors': {'x': {'delay': 2}},"
                                    " 'controller': {'horizon': 13}}"));
    assert_all_near(30, series(late, "x") + 3, series(prompt, "x"), 1e-7);
    assert_near(result_number(late, "/design/spectral_radius"),
                result_number(prompt, "/design/spectral_radius"), 1e-5);
    Run *blind = try_run(*state, lag(*state, "{'actuators': {'u': {'delay': 9}}}"), NULL);
    assert_text_has(json_object_get(blind->error, "message"), "no driven input moves 'x'");
}

static void the_radius_is_that_of_the_plant_and_not_of_the_model(void **state)
{
    json_t *definition = lag(*state, "{'controller': {'move_weights': {'u': 1e-4}, 'model': {'model':"
                                     " {'inputs': {'u': 0}, 'states': {'x': '(0.7*u - x)/3'}}}}}");
    Run *r = run(*state, definition);
    const double *x = series(r, "x");
    assert_non_null(warning(r, "unstable_loop"));
    assert_near(fabs((x[40] - 1) / (x[39] - 1)), result_number(r, "/design/spectral_radius"), 1e-6);
}

static void it_takes_over_knowing_what_came_before(void **state)
{
    Run *r = run(
        *state,
        lag(*state, "{'inputs': {'u': {'steps': [[2, 0.5]]}}, 'controller': {'start': 20, 'horizon': 30}}"));
    /* By then the signal has all but brought x to 1, so there is next to nothing to do. */
    assert_near(value_at(r, "u", 20), 0.5, 2e-3);
    assert_near(final_value(r, "x"), 1, 1e-6);
}

static void a_limit_on_an_unmeasured_output_uses_the_model(void **state)
{
    Run *r = run(
        *state,
        lag(*state,
            "{'measured': ['x'], 'controller': {'soft_limits': [{'of': 'y', 'max': 1.5, 'weight': 1e5}]}}"));
    assert_near(final_value(r, "y"), 1.5, 1e-4);
}

static void weights_may_switch_during_the_run(void **state)
{
    Run *r = run(
        *state,
        lag(*state, "{'setpoints': {'y': 6}, 'controller': {'weights': {'x': 't < 20', 'y': 't >= 20'}}}"));
    assert_near(value_at(r, "x", 20), 1, 1e-5);
    assert_near(final_value(r, "y"), 6, 1e-5);
}

static void the_defaults_control_a_nonlinear_plant_without_offset(void **state)
{
    json_t *definition = json_text(
        *state, "{'plant': {'model': 'two_tanks'}, 'time': {'duration': 150, 'step': 1},"
                " 'setpoints': {'h2': {'steps': [[5, 12]]}}, 'changes': {'k3': {'steps': [[70, 4.4]]}},"
                " 'controller': {'type': 'qdmc'}}");
    Run *r = run(*state, definition);
    assert_near(value_at(r, "h2", 70), 12, 0.01);
    assert_near(final_value(r, "F"), 4.4 * sqrt(12), 0.01);
    assert_int_equal(json_array_size(r->warnings), 0);
    json_t *resolved = resolve(*state, definition);
    assert_true(json_equal(resolved, resolve(*state, resolved)));
    assert_same_series(r, run(*state, resolved));
}

static void a_kernel_from_a_faster_log_controls_the_plant(void **state)
{
    Run *test = run(*state, lag(*state, "{'controller': null, 'time': {'duration': 400, 'step': 0.5},"
                                        " 'inputs': {'u': {'prbs': {'amplitude': 1, 'hold': 1}}}}"));
    json_t *logs = json_text(*state, "{'log': {}}");
    const char *const names[] = {"t", "u", "x"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        json_object_set_new(json_object_get(logs, "log"), names[i],
                            json_from_vector(series(test, names[i]), test->row_count));
    json_t *definition = lag(*state, "{'controller': {'kernel': {'source': null, 'lags': 50,"
                                     " 'data': {'dataset': 'log', 'columns': {'u': 'u', 'x': 'x'}}}}}");
    Run *r = try_run(*state, definition, library_of(*state, logs));
    assert_int_equal(r->status, STATUS_OK);
    assert_all_near(r->row_count, series(r, "u"), series(run(*state, lag(*state, "{}")), "u"), 1e-5);
}

static void on_a_grid_too_large_to_linearise_the_kernel_stands_in(void **state)
{
    Run *r =
        RUN(*state,
            "{'plant': {'cells': 1001, 'model': {'inputs': {'u': 0}, 'fields': {'T': 'u*z - T'},"
            " 'outputs': {'y': 'at(T, 0.5)'}}}, 'time': {'duration': 30, 'step': 1}, 'setpoints': {'y': 1},"
            " 'controller': {'type': 'qdmc', 'kernel': {'excite': {'samples': 60}}}}");
    assert_string_equal(json_string_value(json_at(r->result, "/design/stability_model")), "kernel");
    assert_true(result_number(r, "/design/spectral_radius") < 1);
    assert_near(final_value(r, "u"), 2, 1e-4);
}

static void mistakes_are_named_at_their_place(void **state)
{
    static const char *const cases[][3] = {
        {"{'controller': {'moves': 9}}", "/controller/moves", "only 8 samples"},
        {"{'controller': {'move_weights': {'u': 0}}}", "/controller/move_weights/u", "above 0"},
        {"{'controller': {'move_weights': {'w': 1}}}", "/controller/move_weights/w", "not among"},
        {"{'controller': {'weights': {'y': 1}}}", "/controller/weights/y", "no set point"},
        {"{'controller': {'horizon': 1500, 'moves': null}}", "/controller/moves", "limit"},
        {"{'controller': {'kernel': {'input_weights': [1, 2]}}}", "/controller/kernel/input_weights",
         "the block has 1"},
        {"{'actuators': {'u': {'min': 1}}}", "/controller", "outside its actuator's limits"},
        {"{'setpoints': null}", "/controller", "nothing to control"},
        {"{'measured': ['y']}", "/controller", "not measured"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_refused(*state, lag(*state, cases[i][0]), cases[i][1], cases[i][2]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(a_horizon_of_one_has_its_closed_form),
        ARENA_TEST(on_a_linear_plant_every_source_moves_as_nmpc_does),
        ARENA_TEST(delays_only_shift_the_response),
        ARENA_TEST(the_radius_is_that_of_the_plant_and_not_of_the_model),
        ARENA_TEST(it_takes_over_knowing_what_came_before),
        ARENA_TEST(a_limit_on_an_unmeasured_output_uses_the_model),
        ARENA_TEST(weights_may_switch_during_the_run),
        ARENA_TEST(the_defaults_control_a_nonlinear_plant_without_offset),
        ARENA_TEST(a_kernel_from_a_faster_log_controls_the_plant),
        ARENA_TEST(on_a_grid_too_large_to_linearise_the_kernel_stands_in),
        ARENA_TEST(mistakes_are_named_at_their_place),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
