/* `emc` and `carleman` with their defaults on textbook plants, and the advice that they give. */
#include "tests/unit/support/run.h"

#include <math.h>
#include <string.h>

/* Each has the input u, the output y and the parameter k, which is 10 % off in the true plant. */
typedef struct Textbook {
    const char *name, *model;
    double duration, step, from, to, range, delay;
} Textbook;

enum { DEAD_TIME, UNSTABLE, REACTOR, INVERSE, CHAIN };

static const Textbook plants[] = {
    [DEAD_TIME] = {"a lag with five times as much dead time", "'states': {'y': '(2*k*u - y)/10'}", 600, 2, 0,
                   1, 2, 50},
    [UNSTABLE] = {"an unstable lag with a quarter as much", "'states': {'y': '(4*k*u + y)/4'}", 50, 0.1, 0, 1,
                  1, 1},
    [REACTOR] =
        {"an exothermic reactor at its unstable point",
         "'terms': {'r': '7.2e10*exp(-8750/y)*c'}, 'states': {'c': {'initial': 0.49992, 'rate': '1 - c - r'},"
         "'y': {'initial': 350.0055, 'rate': '350 - y + 209.2*r + 2.092*(300 + u/k - y)'}}",
         5, 0.01, 350, 355, 50, 0.03},
    [INVERSE] = {"an inverse response",
                 "'states': {'a': '(k*u - a)/10', 'b': '(a - b)/3'}, 'outputs': {'y': '4*b - 3*a'}", 200, 0.5,
                 0, 1, 3, 1.5},
    [CHAIN] = {"three lags", "'states': {'a': 'k*u - a', 'b': 'a - b', 'y': 'b - y'}", 50, 0.2, 0, 1, 3, 0.6},
};

static json_t *exact(Arena *arena, const Textbook *p, const char *controller)
{
    return json_text(
        arena,
        "{'plant': {'model': {'parameters': {'k': 1}, 'inputs': {'u': {'initial': 0, 'min': %g, 'max': %g}},"
        " %s}}, 'time': {'duration': %g, 'step': %g}, 'setpoints': {'y': %g}, 'controller': {%s}}",
        -p->range, p->range, p->model, p->duration, p->step, p->to, controller);
}

/* One noisy sensor, a wrong model, a delay and a rate limit. */
static json_t *realistic(Arena *arena, const Textbook *p, const char *controller)
{
    return patched(
        arena, exact(arena, p, controller),
        "{'measured': ['y'], 'changes': {'k': 1.1}, 'sensors': {'y': {'noise': %g}}, 'actuators': {'u': "
        "{'delay': %g, 'rate_limit': %g}}}",
        0.005 * (p->to - p->from), p->delay, p->range / 10 / p->step);
}

static void assert_settles(const Run *r, const Textbook *p, double share)
{
    const double *y = series(r, "y");
    for (size_t k = r->row_count * 4 / 5; k < r->row_count; k++)
        if (!(fabs(y[k] - p->to) < share * (p->to - p->from)))
            fail_msg("%s is at %g, not %g", p->name, y[k], p->to);
    const char *const alarms[] = {
        "not_settled", "unstable_loop",    "unstable_design",       "unstable_zero_dynamics",
        "poor_margin", "setpoint_ignored", "estimator_inconsistent"};
    for (size_t k = 0; k < COUNT_OF(alarms); k++)
        if (warning(r, alarms[k]))
            fail_msg("%s has the warning %s", p->name, alarms[k]);
}

static void emc_holds_textbook_plants(void **state)
{
    for (const Textbook *p = plants; p < plants + COUNT_OF(plants); p++)
        assert_settles(run(*state, realistic(*state, p, "'type': 'emc'")), p, 0.05);
}

static void carleman_holds_textbook_plants(void **state)
{
    /* The others are given a gamma only because its search is slow. */
    for (const Textbook *p = plants; p < plants + COUNT_OF(plants); p++)
        assert_settles(
            run(*state, realistic(*state, p,
                                  p < plants + REACTOR ? "'type': 'carleman'"
                                                       : "'type': 'carleman', 'order': 1, 'gamma': 0.3")),
            p, 0.05);
}

static double pole_per_time(Arena *arena, double lag, double step)
{
    json_t *resolved =
        resolve(arena, json_text(arena,
                                 "{'plant': {'model': {'inputs': {'u': 0}, 'states': {'y': '(u - y)/%g'}}}, "
                                 "'time': {'duration': %g, 'step': %g}, 'setpoints': {'y': 1}, "
                                 "'controller': {'type': 'emc'}}",
                                 lag, 20 * lag, step));
    return json_number_value(json_at(resolved, "/controller/gain")) / step;
}

static void the_poles_of_emc_follow_the_plant_and_not_the_step(void **state)
{
    double rate = pole_per_time(*state, 100, 1);
    assert_near(pole_per_time(*state, 100, 0.2), rate, 1e-3 * rate);
    assert_near(pole_per_time(*state, 1000, 1), rate / 10, 1e-3 * rate);
}

static void fast_sampling_makes_neither_fragile(void **state)
{
    const Textbook *p = &plants[UNSTABLE];
    const char *const types[] = {"'type': 'emc'", "'type': 'carleman'"};
    for (size_t k = 0; k < COUNT_OF(types); k++)
        assert_settles(run(*state, patched(*state, realistic(*state, p, types[k]),
                                           "{'time': {'step': 0.02, 'duration': 30}}")),
                       p, 0.05);
}

static void a_resolved_definition_repeats_the_run(void **state)
{
    const char *const types[] = {"'type': 'emc'", "'type': 'carleman', 'order': 1, 'gamma': 0.3"};
    for (size_t k = 0; k < COUNT_OF(types); k++) {
        json_t *definition = realistic(*state, &plants[INVERSE], types[k]),
               *resolved = resolve(*state, definition);
        assert_true(json_equal(resolved, resolve(*state, resolved)));
        assert_same_series(run(*state, definition), run(*state, resolved));
    }
}

static void given_poles_or_a_given_order_keep_the_methods_as_published(void **state)
{
    const char *const given[] = {"'type': 'emc', 'gain': 0.1", "'type': 'carleman', 'order': 1"};
    for (size_t k = 0; k < COUNT_OF(given); k++)
        assert_null(
            json_object_get(resolve(*state, realistic(*state, &plants[UNSTABLE], given[k])), "estimator"));
    json_t *resolved = resolve(*state, exact(*state, &plants[UNSTABLE], given[0]));
    assert_true(
        json_equal(json_at(resolved, "/controller/predictor"), json_text(*state, "[0.05, 0.08, 0.1]")));
}

static void a_delay_in_the_equations_is_bridged_too(void **state)
{
    const char *const types[] = {"emc", "carleman"};
    for (size_t k = 0; k < COUNT_OF(types); k++) {
        json_t *definition =
            json_text(*state,
                      "{'plant': {'model': {'transfer': '2*exp(-20*s)/(10*s + 1)'}}, 'time': {'duration': "
                      "300, 'step': 1}, 'setpoints': {'y': 1}, 'controller': {'type': '%s'}}",
                      types[k]);
        Run *r = run(*state, definition);
        assert_settles(r, &plants[DEAD_TIME], 1e-3);
        assert_same_series(r, run(*state, resolve(*state, definition)));
    }
}

static void each_run_of_a_sweep_gets_its_own_defaults(void **state)
{
    json_t *single = realistic(*state, &plants[UNSTABLE], "'type': 'emc'");
    Run *sweep = run(*state, patched(*state, single,
                                     "{'actuators': {'u': {'delay': 0.3}}, 'study': {'type': 'sweep', "
                                     "'vary': {'/actuators/u/delay': [0.3, 1]}}}"));
    assert_near(result_number(sweep, "/runs/1/metrics/y/iae"),
                result_number(run(*state, single), "/metrics/y/iae"), 0);
}

static void assert_advises(const Run *r, const char *code, const char *advice)
{
    assert_non_null(warning(r, code));
    assert_text_has(json_object_get(warning(r, code), "message"), advice);
}

static void the_advice_of_emc_works(void **state)
{
    const Textbook *p = &plants[DEAD_TIME];
    json_t *late = realistic(*state, p, "'type': 'emc', 'gain': 0.5");
    Run *r = run(*state, late);
    assert_advises(r, "poor_margin", "Leave out all poles");
    assert_advises(r, "unstable_loop", "Leave out all poles");
    assert_settles(run(*state, patched(*state, late, "{'controller': {'gain': null}}")), p, 0.05);

    const char *choose = "{'controller': {'choose_outputs': true}}";
    p = &plants[INVERSE];
    json_t *inverse =
        patched(*state, exact(*state, p, "'type': 'emc', 'gain': 0.3"), "{'changes': {'k': 1.1}}");
    assert_advises(run(*state, inverse), "unstable_zero_dynamics", "controller.choose_outputs");
    assert_settles(run(*state, patched(*state, inverse, "%s", choose)), p, 1e-3);

    p = &plants[CHAIN];
    json_t *chain = exact(*state, p, "'type': 'emc', 'gain': 0.3");
    assert_refused(*state, chain, "/controller", "controller.choose_outputs");
    assert_settles(run(*state, patched(*state, chain, "%s", choose)), p, 1e-3);
    assert_refused(*state, exact(*state, p, "'type': 'emc', 'choose_outputs': true, 'outputs': {'z': 'a'}"),
                   "/controller/choose_outputs", "leave out one");
}

static void the_advice_of_carleman_works(void **state)
{
    const Textbook *p = &plants[DEAD_TIME];
    const char *integrate = "{'controller': {'integral': true}}";
    json_t *late = realistic(*state, p, "'type': 'carleman', 'order': 1");
    assert_advises(run(*state, late), "unstable_design", "`integral`");
    assert_settles(run(*state, patched(*state, late, "%s", integrate)), p, 0.05);

    json_t *elsewhere = patched(*state, exact(*state, p, "'type': 'carleman', 'order': 1, 'decay': 0.12"),
                                "{'operating_point': {'y': 0.8}, 'changes': {'k': 1.1}}");
    assert_advises(run(*state, elsewhere), "setpoint_ignored", "controller.integral");
    Run *r = run(*state, patched(*state, elsewhere, "%s", integrate));
    assert_settles(r, p, 1e-6);
    assert_advises(r, "certificate_limited", "integral action");
}

/* y' = u + v - y rests at u + v = 2. From (0.5, 0.5), with equal bounds, the least move is to (1, 1). */
static void carleman_shares_a_target_among_spare_inputs(void **state)
{
    json_t *definition =
        json_text(*state, "{'plant': {'model': {'inputs': {'u': 0.5, 'v': 0.5}, 'states': {'y': {'initial': "
                          "1, 'rate': 'u + v - y'}}}},"
                          "'time': {'duration': 20, 'step': 0.05}, 'operating_point': {'u': 0.5, 'v': 0.5}, "
                          "'setpoints': {'y': 2},"
                          "'controller': {'type': 'carleman', 'order': 1, 'gamma': 0.5, 'integral': true}}");
    Run *r = run(*state, definition);
    assert_near(final_value(r, "u"), 1, 1e-6);
    assert_near(final_value(r, "v"), 1, 1e-6);
    assert_refused(*state, patched(*state, definition, "{'setpoints': null}"), "/controller/integral",
                   "set points");
}

static void slight_friction_does_not_blow_up_the_region_of_carleman(void **state)
{
    double widths[2];
    for (size_t k = 0; k < 2; k++) {
        Run *r =
            RUN(*state,
                "{'plant': {'model': {'inputs': {'u': {'initial': 0, 'min': -1, 'max': 1}},"
                "  'states': {'y': 'v', 'v': 'u - %g*v'}}}, 'time': {'duration': 30, 'step': 0.1},"
                " 'setpoints': {'y': 1}, 'controller': {'type': 'carleman', 'order': 1, 'integral': true}}",
                0.01 * (double)k);
        assert_near(final_value(r, "y"), 1, 0.01);
        widths[k] = result_number(r, "/design/region/y");
    }
    assert_near(widths[1] / widths[0], 1, 0.1);
}

/* Holding the trolley still would leave its load swinging for ever. */
static void emc_chooses_outputs_where_the_zeros_are_undamped(void **state)
{
    json_t *definition = json_text(
        *state,
        "{'plant': {'model': {'inputs': {'u': {'initial': 0, 'min': -5, 'max': 5}},"
        "  'states': {'y': 'v', 'v': 'u + 2.9*a', 'a': 'w', 'w': '-(u + 12.7*a)/length'}, 'parameters': "
        "{'length': 2}}},"
        " 'time': {'duration': 30, 'step': 0.05}, 'setpoints': {'y': 1}, 'controller': {'type': 'emc'}}");
    Run *r = run(*state, definition),
        *held = run(*state, patched(*state, definition, "{'controller': {'choose_outputs': false}}"));
    assert_null(warning(r, "unstable_zero_dynamics"));
    assert_non_null(warning(held, "unstable_zero_dynamics"));
    assert_near(final_value(r, "y"), 1, 0.02);
    json_t *longer_rope = patched(*state, definition, "{'measured': ['y'], 'changes': {'length': 2.2}}");
    r = run(*state, longer_rope);
    assert_null(warning(r, "not_settled"));
    assert_near(final_value(r, "a"), 0, 0.02);
}

static void a_delay_on_the_output_is_bridged_and_its_estimate_is_on_time(void **state)
{
    for (size_t k = 0; k < 2; k++) {
        Run *r = RUN(
            *state,
            "{'plant': {'model': {'inputs': {'u': {'initial': 0, 'min': -3, 'max': 3}},"
            "  'states': {'x': '(2*u - x)/10'}, 'outputs': {'y': 'delay(x, 4)'}}}, 'measured': ['y'],"
            " 'time': {'duration': 100, 'step': 0.5}, 'setpoints': {'y': 1}, 'controller': {'type': '%s'}}",
            k ? "emc" : "carleman");
        assert_near(final_value(r, "y"), 1, 1e-3);
        for (size_t row = 0; row < r->row_count; row++) {
            assert_near(series(r, "y.estimate")[row], series(r, "y")[row], 1e-3);
            assert_near(series(r, "x.estimate")[row], series(r, "x")[row], 1e-3);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(emc_holds_textbook_plants),
        ARENA_TEST(carleman_holds_textbook_plants),
        ARENA_TEST(the_poles_of_emc_follow_the_plant_and_not_the_step),
        ARENA_TEST(fast_sampling_makes_neither_fragile),
        ARENA_TEST(a_resolved_definition_repeats_the_run),
        ARENA_TEST(given_poles_or_a_given_order_keep_the_methods_as_published),
        ARENA_TEST(a_delay_in_the_equations_is_bridged_too),
        ARENA_TEST(each_run_of_a_sweep_gets_its_own_defaults),
        ARENA_TEST(a_delay_on_the_output_is_bridged_and_its_estimate_is_on_time),
        ARENA_TEST(the_advice_of_emc_works),
        ARENA_TEST(slight_friction_does_not_blow_up_the_region_of_carleman),
        ARENA_TEST(emc_chooses_outputs_where_the_zeros_are_undamped),
        ARENA_TEST(the_advice_of_carleman_works),
        ARENA_TEST(carleman_shares_a_target_among_spare_inputs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
