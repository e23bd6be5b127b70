/* Fits of models with delays, switches, events and discrete time. */
#include "engine/base/json.h"
#include "tests/unit/support/logs.h"
#include "tests/unit/support/run.h"

#include <math.h>

/* Fits to a log of y = f(t) at t = 0, 1, ... 60, in which u steps from 0 to 5 at t = 5. */
static Run *fit(Arena *arena, double (*f)(double t), const char *model, const char *rest)
{
    json_t *logs = json_text(arena, "{'log': {'t': [], 'u': [], 'y': []}}"),
           *log = json_object_get(logs, "log");
    for (int t = 0; t <= 60; t++) {
        json_array_append_new(json_object_get(log, "t"), json_real(t));
        json_array_append_new(json_object_get(log, "u"), json_real(t < 5 ? 0 : 5));
        json_array_append_new(json_object_get(log, "y"), json_real(f(t)));
    }
    json_t *definition = json_text(arena,
                                   "{'plant': {'model': %s}, 'study': {'type': 'identify', 'starts': 1, "
                                   "'data': {'dataset': 'log', 'columns': {'u': 'u', 'y': 'y'}}}}",
                                   model);
    Run *outcome = try_run(arena, patched(arena, definition, "%s", rest), library_of(arena, logs));
    if (outcome->status)
        fail_msg("%s", json_dumps(outcome->error, 0));
    return outcome;
}

static double estimate(const Run *outcome, const char *name)
{
    return result_number(outcome, arena_format(outcome->arena, "/parameters/%s/value", name));
}

static double late_rise(double t)
{
    return t < 15.4 ? 0 : 10 - 10 * exp(-(t - 15.4) / 5);
}

#define LAG_OF(input)                                                                               \
    "{'inputs': {'u': 0}, 'parameters': {'K': 1, 'tau': 3, 'theta': 5}, 'states': {'y': '(K*" input \
    " - y)/tau'}}"

static void stated_delays_of_instruments_are_honoured(void **arena)
{
    const char *delays[] = {"'actuators': {'u': {'delay': 10.4}}", "'sensors': {'y': {'delay': 10.4}}",
                            "'actuators': {'u': {'delay': 3}}, 'sensors': {'y': {'delay': 7.4}}"};
    for (size_t i = 0; i < COUNT_OF(delays); i++) {
        const char *rest = arena_format(*arena, "{%s, 'study': {'fit': {'K': {}, 'tau': {}}}}", delays[i]);
        Run *r = fit(*arena, late_rise, LAG_OF("u"), rest);
        assert_all_near(2, VALUES(estimate(r, "K"), estimate(r, "tau")), VALUES(2, 5), 1e-6);
        assert_int_equal(json_array_size(r->warnings), 0);

        json_t *own_run = json_text(
            *arena,
            "{'plant': {'model': " LAG_OF(
                "u") "}, 'time': {'duration': 40, 'step': 1}, 'inputs': {'u': {'steps': [[0, 5], [20, 1]]}},"
                     "'measured': ['y'], 'changes': {'K': 2, 'tau': 5}, 'study': {'type': 'identify', "
                     "'starts': 1}}");
        r = run(*arena, patched(*arena, own_run, "%s", rest));
        assert_all_near(2, VALUES(estimate(r, "K"), estimate(r, "tau")), VALUES(2, 5), 1e-6);
    }
}

static void a_dead_time_that_the_model_lacks_gets_a_warning(void **arena)
{
    Run *r = fit(*arena, late_rise, LAG_OF("u"), "{'study': {'fit': {'K': {}, 'tau': {}}}}");
    assert_non_null(warning(r, "late_readings"));
    r = fit(*arena, late_rise, LAG_OF("delay(u, 8.4)"), "{'study': {'fit': {'K': {}, 'tau': {}}}}");
    assert_non_null(warning(r, "late_readings"));
}

static void a_dead_time_is_fitted(void **arena)
{
    for (int start = 0; start <= 5; start += 5) {
        Run *r = fit(
            *arena, late_rise, LAG_OF("delay(u, theta)"),
            arena_format(*arena, "{'study': {'fit': {'K': {}, 'tau': {}, 'theta': {'min': 0, 'start': %d}}}}",
                         start));
        assert_all_near(3, VALUES(estimate(r, "K"), estimate(r, "tau"), estimate(r, "theta")),
                        VALUES(2, 5, 10.4), 1e-5);
    }
}

static void a_delayed_input_that_starts_elsewhere_gets_a_warning(void **arena)
{
    Run *r = fit(*arena, late_rise, LAG_OF("delay(u, 10.4)"),
                 "{'plant': {'initial': {'u': 1}}, 'study': {'fit': {'K': {}}}}");
    assert_non_null(warning(r, "input_before_record"));
}

static double emptying_cone(double t)
{
    return pow(fmax(1 - t / 31.4, 0), 0.4);
}

static void a_conical_tank_that_runs_empty_is_fitted(void **arena)
{
    Run *r = fit(*arena, emptying_cone,
                 "{'inputs': {'u': 0}, 'parameters': {'k': 0.005}, 'states': {'y': {'initial': 1, 'min': 0, "
                 "'rate': '-k*sqrt(y)/y^2'}}}",
                 "{'study': {'fit': {'k': {'min': 0}}}}");
    assert_near(estimate(r, "k"), 0.4 / 31.4, 1e-8);
}

static double coasting(double t)
{
    double moving = fmin(t, 25);
    return moving - 0.02 * moving * moving;
}

static void dry_friction_is_fitted(void **arena)
{
    Run *r = fit(*arena, coasting,
                 "{'inputs': {'u': 0}, 'parameters': {'mu': 0.1}, 'states': {'y': 'v', 'v': {'initial': 2, "
                 "'rate': '-mu*sign(v)'}}}",
                 "{'study': {'fit': {'mu': {'min': 0}, 'v': {}}}}");
    assert_all_near(2, VALUES(estimate(r, "mu"), estimate(r, "v")), VALUES(0.04, 1), 1e-7);
}

static double triangle(double t)
{
    return t < 20.5 ? t : 20.5 - 0.3 * (t - 20.5);
}

static void the_level_and_the_reset_of_an_event_are_fitted(void **arena)
{
    Run *r = fit(*arena, triangle,
                 "{'inputs': {'u': 0}, 'parameters': {'top': 15, 'e': 0.5}, 'states': {'y': 'v', 'v': "
                 "{'initial': 1, 'rate': 0}},"
                 "'events': {'turn': {'when': 'y > top', 'set': {'v': '-e*v'}}}}",
                 "{'study': {'fit': {'top': {}, 'e': {}}}}");
    assert_all_near(2, VALUES(estimate(r, "top"), estimate(r, "e")), VALUES(20.5, 0.3), 1e-6);
}

static double geometric_rise(double t)
{
    return t < 5 ? 0 : 10 - 10 * pow(0.9, 2 * (t - 5));
}

static void a_discrete_model_is_fitted(void **arena)
{
    Run *r = fit(
        *arena, geometric_rise,
        "{'period': 0.5, 'inputs': {'u': 0}, 'parameters': {'a': 0.5, 'b': 1}, 'states': {'y': 'a*y + b*u'}}",
        "{'study': {'fit': {'a': {}, 'b': {}}}}");
    assert_all_near(2, VALUES(estimate(r, "a"), estimate(r, "b")), VALUES(0.9, 0.2), 1e-7);
}

static double ledge(double t)
{
    return t < 5.3 ? 0 : 0.002;
}

static void a_fit_does_not_step_over_a_narrow_ridge(void **arena)
{
    Run *r = fit(*arena, ledge,
                 "{'inputs': {'u': 0}, 'parameters': {'a': 500}, 'states': {'x': '1', 'y': 'a*max(0, 0.001 - "
                 "abs(x - 5.3))'}}",
                 "{'study': {'fit': {'a': {}}}}");
    assert_near(estimate(r, "a"), 2000, 1e-3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(stated_delays_of_instruments_are_honoured),
        ARENA_TEST(a_dead_time_that_the_model_lacks_gets_a_warning),
        ARENA_TEST(a_dead_time_is_fitted),
        ARENA_TEST(a_delayed_input_that_starts_elsewhere_gets_a_warning),
        ARENA_TEST(a_conical_tank_that_runs_empty_is_fitted),
        ARENA_TEST(dry_friction_is_fitted),
        ARENA_TEST(the_level_and_the_reset_of_an_event_are_fitted),
        ARENA_TEST(a_discrete_model_is_fitted),
        ARENA_TEST(a_fit_does_not_step_over_a_narrow_ridge),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
