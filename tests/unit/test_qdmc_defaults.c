/* QDMC's checked tuning, and the advice that its warnings and refusals give. */
#include "engine/base/json.h"
#include "tests/unit/support/run.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static json_t *loop(Arena *arena, const char *model, double duration, double step, const char *setpoints)
{
    return json_text(arena,
                     "{'plant': {'model': %s}, 'time': {'duration': %g, 'step': %g}, 'setpoints': %s,"
                     " 'controller': {'type': 'qdmc'}}",
                     model, duration, step, setpoints);
}

static Run *assert_good(Arena *arena, const json_t *definition)
{
    Run *r = run(arena, definition);
    if (json_array_size(r->warnings))
        fail_msg("%s", json_string_value(json_at(r->warnings, "/0/message")));
    return r;
}

static const char *message_of(const Run *r, const char *code)
{
    assert_non_null(warning(r, code));
    return json_string_value(json_object_get(warning(r, code), "message"));
}

static const char LAGS[] = "{'inputs': {'u': 0}, 'states': {'x': 'u - x', 'y': '(x - y)/4'}}";
/* The gain grows 15-fold from y = 0.065 to 1. */
static const char VALVE[] =
    "{'inputs': {'u': {'initial': 0.3, 'min': 0, 'max': 1.2}}, 'states': {'x': {'initial': 0.3,"
    " 'rate': '(u - x)/2'}, 'y': {'initial': 0.064673, 'rate': '(50^(x - 1) - y)/4'}}}";

static void it_beats_the_open_loop_whatever_the_sample_time(void **arena)
{
    /* After a step of the input, the integral of the error is the sum of the time constants. */
    double coarse =
        result_number(assert_good(*arena, loop(*arena, LAGS, 30, 0.5, "{'y': 1}")), "/metrics/y/iae");
    double fine =
        result_number(assert_good(*arena, loop(*arena, LAGS, 30, 0.1, "{'y': 1}")), "/metrics/y/iae");
    assert_true(coarse < 0.5 * (1 + 4));
    assert_near(fine / coarse, 1, 0.1);
}

static void it_has_a_margin_for_gain_and_for_unknown_lags(void **arena)
{
    json_t *definition = patched(*arena, loop(*arena, LAGS, 60, 0.1, "{'y': 1}"),
                                 "{'controller': {'model': {'model': %s}}}", LAGS);
    assert_good(*arena, patched(*arena, definition, "{'plant': {'model': {'states': {'x': '1.6*u - x'}}}}"));
    assert_good(*arena, patched(*arena, definition,
                                "{'plant': {'model': {'states': {'w': '(u - w)/0.2', 'x': 'w - x'}}}}"));
}

static void ramps_keep_the_limits_of_the_input(void **arena)
{
    Run *r =
        assert_good(*arena, patched(*arena, loop(*arena, LAGS, 40, 0.25, "{'y': 1}"),
                                    "{'actuators': {'u': {'max': 1.2, 'rate_limit': 0.4}}, 'controller': "
                                    "{'soft_limits': [{'of': 'u', 'max': 1.1, 'weight': 1e9}]}}"));
    assert_all_near(r->row_count, series(r, "u.command"), series(r, "u"), 1e-9);
    assert_near(value_at(r, "u", 1), 0.5, 1e-9);
    assert_near(result_number(r, "/metrics/u/max"), 1.1, 1e-3);
}

static void it_is_designed_where_the_plant_is_going(void **arena)
{
    json_t *definition =
        patched(*arena, loop(*arena, VALVE, 120, 0.5, "{'y': 1}"), "{'actuators': {'u': {'delay': 1.5}}}");
    assert_near(result_number(assert_good(*arena, definition), "/design/kernel/nominal/y"), 1, 1e-9);

    json_t *simple =
        patched(*arena, definition, "{'controller': {'tuning': 'simple', 'kernel': {'source': 'linear'}}}");
    Run *r = run(*arena, simple);
    assert_non_null(strstr(message_of(r, "unstable_at_setpoint"), "Set tuning to \"checked\""));
    assert_non_null(warning(r, "not_settled"));
    assert_good(*arena, patched(*arena, simple, "{'controller': {'tuning': 'checked'}}"));
}

static void a_large_move_does_not_jump_over_a_peak_of_the_gain(void **arena)
{
    Run *r = assert_good(
        *arena, loop(*arena,
                     "{'inputs': {'u': {'initial': 0.2, 'min': 0, 'max': 2}}, 'states': {'x': {'initial':"
                     " 0.2, 'rate': 'u - x'}, 'y': {'initial': 0.36, 'rate': '(x*(2 - x) - y)/3'}}}",
                     80, 0.25, "{'y': 0.9}"));
    assert_near(final_value(r, "u"), 1 - sqrt(0.1), 1e-3);
}

static void a_strong_inverse_response_does_not_stall_it(void **arena)
{
    assert_good(
        *arena,
        loop(*arena,
             "{'inputs': {'u': 0}, 'states': {'x': 'u - x', 'z': 'x - z'}, 'outputs': {'y': '6*z - 5*x'}}",
             60, 0.25, "{'y': 1}"));
}

static void a_set_point_at_an_unstable_equilibrium_is_refused(void **arena)
{
    /* The pole is 1 - 3 y^2: -2 at the start, and 1 at the set point. */
    json_t *definition =
        loop(*arena,
             "{'inputs': {'u': {'initial': 0, 'min': -3, 'max': 3}}, 'states': {'y': {'initial': -1,"
             " 'rate': 'y - y^3 + u'}}}",
             20, 0.1, "{'y': 0}");
    Run *r = try_run(*arena, definition, NULL);
    assert_int_equal(r->status, STATUS_UNSUITABLE);
    assert_text_has(json_object_get(r->error, "message"),
                    "y = 0 this one is unstable, with a pole at 1; use lqr or nmpc");
    assert_near(
        final_value(run(*arena, patched(*arena, definition, "{'controller': {'type': 'nmpc'}}")), "y"), 0,
        1e-3);
    assert_near(final_value(run(*arena, patched(*arena, definition, "{'controller': {'type': 'lqr'}}")), "y"),
                0, 1e-3);
    assert_int_equal(
        try_run(*arena, patched(*arena, definition, "{'controller': {'move_weights': {'u': 1000}}}"), NULL)
            ->status,
        STATUS_UNSUITABLE);
}

/* Two outputs that the inputs move almost alike, seen through a curve that spoils a fit. */
static void the_advice_on_a_poor_fit_works(void **arena)
{
    json_t *definition = patched(
        *arena,
        loop(*arena,
             "{'inputs': {'u': 0, 'w': 0}, 'states': {'a': '(tanh(u - w) + 0.02*u - a)/3',"
             " 'b': '(u - w - 0.02*u - b)/3'}}",
             100, 1, "{'a': 0.01, 'b': -0.01}"),
        "{'controller': {'tuning': 'simple', 'kernel': {'excite': {'amplitudes': {'u': 1, 'w': 1}}}}}");
    for (int seed = 1; seed < 20; seed++) {
        json_t *seeded =
            patched(*arena, definition, "{'controller': {'kernel': {'excite': {'seed': %d}}}}", seed);
        Run *r = run(*arena, seeded);
        if (!warning(r, "unstable_loop"))
            continue;
        assert_non_null(
            strstr(message_of(r, "unstable_loop"), "kernel.source to \"linear\" and tuning to \"checked\""));
        r = run(*arena, patched(*arena, seeded, "{'controller': {'tuning': 'checked'}}"));
        assert_non_null(strstr(message_of(r, "poor_kernel"), "kernel.source to \"linear\""));
        r = run(*arena, patched(*arena, seeded,
                                "{'controller': {'tuning': 'checked', 'kernel': {'source': 'linear'}}}"));
        assert_null(warning(r, "unstable_loop"));
        assert_null(warning(r, "not_settled"));
        return;
    }
    fail_msg("no fit was poor enough");
}

static void the_advice_on_move_weights_and_horizons_works(void **arena)
{
    json_t *hot = patched(*arena, loop(*arena, LAGS, 100, 0.5, "{'y': 1}"),
                          "{'controller': {'move_weights': {'u': 1e-3},"
                          " 'kernel': {'source': 'linear'}, 'model': {'model': {'inputs': {'u': 0}, "
                          "'states': {'y': '(0.1*u - y)/4'}}}}}");
    const char *advice = strstr(message_of(run(*arena, hot), "unstable_loop"), "Set move_weights to ");
    assert_non_null(advice);
    double factor = strtod(advice + strlen("Set move_weights to "), NULL);
    assert_null(warning(
        run(*arena, patched(*arena, hot, "{'controller': {'move_weights': {'u': %g}}}", 1e-3 * factor)),
        "unstable_loop"));

    json_t *blind =
        patched(*arena,
                loop(*arena,
                     "{'inputs': {'u': 0}, 'states': {'x': 'u - x', 'z': 'x - z'},"
                     " 'outputs': {'y': '3*z - 2*x'}}",
                     100, 0.25, "{'y': 1}"),
                "{'controller': {'horizon': 3, 'move_weights': {'u': 5}, 'kernel': {'source': 'linear'}}}");
    advice = strstr(message_of(run(*arena, blind), "unstable_loop"), "Set horizon to ");
    assert_non_null(advice);
    assert_non_null(strstr(advice, "moves to 3"));
    assert_good(*arena, patched(*arena, blind, "{'controller': {'horizon': %ld, 'moves': 3}}",
                                strtol(advice + strlen("Set horizon to "), NULL, 10)));
}

static void a_resolved_definition_of_the_first_release_keeps_its_rule(void **arena)
{
    Run *r = run(*arena,
                 patched(*arena,
                         loop(*arena, "{'inputs': {'u': 0}, 'states': {'y': 'u - y'}}", 10, 0.5, "{'y': 1}"),
                         "{'defaults': 1, 'controller': {'kernel': {'source': 'linear', 'energy': 0.999}}}"));
    /* The output's scale is the effect of 0.05 of input, and a move weighs a twentieth of 20 samples of it.
     */
    assert_near(result_number(r, "/design/moves"), 5, 0);
    assert_near(result_number(r, "/design/horizon"), 20, 0);
    assert_near(result_number(r, "/design/move_weights/u"), 1.0001 / (0.05 * 0.05), 1e-6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(it_beats_the_open_loop_whatever_the_sample_time),
        ARENA_TEST(it_has_a_margin_for_gain_and_for_unknown_lags),
        ARENA_TEST(ramps_keep_the_limits_of_the_input),
        ARENA_TEST(it_is_designed_where_the_plant_is_going),
        ARENA_TEST(a_large_move_does_not_jump_over_a_peak_of_the_gain),
        ARENA_TEST(a_strong_inverse_response_does_not_stall_it),
        ARENA_TEST(a_set_point_at_an_unstable_equilibrium_is_refused),
        ARENA_TEST(the_advice_on_a_poor_fit_works),
        ARENA_TEST(the_advice_on_move_weights_and_horizons_works),
        ARENA_TEST(a_resolved_definition_of_the_first_release_keeps_its_rule),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
