/* The default pid and lqr on textbook plants that are hard for a design at one point, and the advice that
 * they give. */
#include "tests/unit/support/run.h"

#include <math.h>

/* One input u and one output y, which alone is measured. The true gain `k` is 10 % high. */
typedef struct Textbook {
    const char *states;
    double start, least, most; /* of the input */
    double setpoint, delay, duration, step;
} Textbook;

static const Textbook PLANTS[] = {
    /* An equal-percentage valve, whose gain grows 16-fold on the way. */
    {"'f': {'initial': 0.0437, 'rate': '(k*50^(u - 1) - f)/2'}, 'y': {'initial': 0.0437, 'rate': '(f - "
     "y)/5'}",
     0.2, 0, 1, 0.7, 2, 200, 1},
    /* A conical tank that is drained to its narrow end. */
    {"'y': {'initial': 1, 'min': 0.01, 'rate': '(k*u - 0.05*sqrt(y))/(0.5*y^2)'}", 0.05, 0, 0.15, 0.3, 1, 300,
     1},
    /* An inverse response. */
    {"'a': '(k*u - a)/10', 'y': '(a - y)/3 - 0.3*(k*u - a)'", 0, -3, 3, 1, 0, 250, 0.5},
    /* An unstable lag with a delay of a third of it. */
    {"'y': 'k*u + y/4'", 0, -1, 1, 1, 1.3, 60, 0.1},
    /* A pendulum that is lifted to where it is unstable. */
    {"'y': 'w', 'w': 'k*u - 9.81*sin(y) - 0.2*w'", 0, -20, 20, 2.6, 0.06, 10, 0.02},
    /* A ship's heading: an integrator behind a long lag. */
    {"'y': 'r', 'r': '(0.185*k*u - r)/107'", 0, -0.6, 0.6, 0.3, 0, 600, 2},
};

static json_t *definition_of(Arena *arena, const Textbook *p, const char *type, double step)
{
    return json_text(arena,
                     "{'plant': {'model': {'parameters': {'k': 1}, 'inputs': {'u': {'initial': %g, 'min': "
                     "%g, 'max': %g}}, 'states': {%s}}},"
                     " 'time': {'duration': %g, 'step': %g}, 'setpoints': {'y': %g}, 'measured': ['y'], "
                     "'changes': {'k': 1.1},"
                     " 'actuators': {'u': {'delay': %g}}, 'controller': {'type': '%s'}}",
                     p->start, p->least, p->most, p->states, p->duration, step, p->setpoint, p->delay, type);
}

static bool settles(const Run *r, double setpoint)
{
    const double *y = series(r, "y");
    for (size_t k = r->row_count * 4 / 5; k < r->row_count; k++)
        if (!(fabs(y[k] - setpoint) < 0.05 * fabs(setpoint - y[0])))
            return false;
    return true;
}

static void the_defaults_settle_at_any_sample_time(void **state)
{
    for (size_t k = 0; k < 4 * COUNT_OF(PLANTS); k++) {
        const Textbook *p = &PLANTS[k / 4];
        const char *type = k % 2 ? "lqr" : "pid";
        Run *r = run(*state, definition_of(*state, p, type, k % 4 < 2 ? p->step : p->step / 5));
        if (!settles(r, p->setpoint) || warning(r, "unstable_at_setpoint") || warning(r, "unstable_loop"))
            fail_msg("%s on plant %zu, run %zu", type, k / 4, k % 4);
    }
}

static void every_set_point_of_a_schedule_is_checked(void **state)
{
    for (size_t k = 0; k < 2; k++) {
        Run *r = run(*state, patched(*state, definition_of(*state, &PLANTS[0], k ? "lqr" : "pid", 1),
                                     "{'time': {'duration': 900}, 'setpoints': {'y': {'steps': [[0, 0.2], "
                                     "[300, 0.9], [600, 0.3]]}}}"));
        assert_near(value_at(r, "y", 595), 0.9, 1e-3);
        assert_near(final_value(r, "y"), 0.3, 0.01);
        assert_true(result_number(r, "/design/checked_at/1/sensitivity_peak") < 2.2);
    }
}

/* The first release wrote no `tuning`, and what it designed cycles here. */
static void an_old_resolved_definition_keeps_its_design_and_is_told_the_cure(void **state)
{
    for (size_t k = 0; k < 2; k++) {
        json_t *definition = definition_of(*state, &PLANTS[0], k ? "lqr" : "pid", 1),
               *resolved = resolve(*state, definition);
        assert_same_series(run(*state, definition), run(*state, resolved));
        json_t *old = patched(*state, resolved, "{'defaults': null, 'controller': {'tuning': null}}");
        Run *r = run(*state, old);
        assert_near(result_number(r, "/design/operating_point/u"), 0.2, 1e-12);
        assert_false(settles(r, 0.7));
        assert_text_has(json_object_get(warning(r, "unstable_at_setpoint"), "message"),
                        "controller.tuning to \"robust\"");
        assert_true(settles(run(*state, patched(*state, old, "{'controller': {'tuning': 'robust'}}")), 0.7));
    }
}

/* A trolley whose load swings almost undamped, on a rope that is longer than the model's. */
static void lqr_does_not_rely_on_the_frequency_of_a_resonance(void **state)
{
    const Textbook crane = {
        "'y': 'v', 'v': 'u - 0.2*v + 2.9*a', 'a': 'w', 'w': '-(u - 0.2*v + 12.7*a)/(2*k)'",
        0,
        -5,
        5,
        1,
        0,
        40,
        0.05};
    json_t *definition = definition_of(*state, &crane, "lqr", crane.step);
    Run *r = run(*state, definition);
    assert_true(settles(r, 1));
    assert_near(final_value(r, "a"), 0, 0.05);
    assert_false(
        settles(run(*state, patched(*state, definition, "{'controller': {'tuning': 'nominal'}}")), 1));
}

static void what_pid_refuses_lqr_holds(void **state)
{
    const Textbook plants[] = {{"'y': 'a', 'a': 'b', 'b': 'k*u'", 0, -2, 2, 1, 0, 40, 0.1},
                               {"'y': 'k*u + y/5'", 0, -2, 2, 1, 4, 200, 0.2}};
    for (size_t k = 0; k < COUNT_OF(plants); k++) {
        Run *r = try_run(*state, definition_of(*state, &plants[k], "pid", plants[k].step), NULL);
        assert_text_has(json_object_get(r->error, "message"), "Use the lqr");
        assert_true(settles(run(*state, definition_of(*state, &plants[k], "lqr", plants[k].step)), 1));
    }
}

static void an_undamped_plant_is_not_called_unstable(void **state)
{
    const Textbook spring = {"'y': 'v + 0.3*y', 'v': 'k*u - 4.09*y - 0.3*v'", 0, -20, 20, 1, 0.06, 30, 0.02};
    Run *r = run(*state, definition_of(*state, &spring, "pid", spring.step));
    assert_true(settles(r, 1));
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void gains_that_fail_are_cured_by_leaving_them_out(void **state)
{
    json_t *pid = definition_of(*state, &PLANTS[2], "pid", 0.5),
           *lqr = definition_of(*state, &PLANTS[0], "lqr", 1);
    Run *r = run(*state,
                 patched(*state, pid, "{'controller': {'loops': [{'output': 'y', 'input': 'u', 'kp': 5}]}}"));
    assert_text_has(json_object_get(warning(r, "unstable_loop"), "message"), "leave the gains out");
    assert_true(settles(
        run(*state, patched(*state, pid, "{'controller': {'loops': [{'output': 'y', 'input': 'u'}]}}")), 1));
    lqr = patched(
        *state, lqr,
        "{'operating_point': {'u': 0.2}, 'measured': ['y', 'f'], 'controller': {'weights': {'y': 1}}}");
    assert_true(settles(run(*state, lqr), 0.7));
    assert_true(
        settles(run(*state, patched(*state, lqr, "{'controller': {'input_weights': {'u': 1e-3}}}")), 0.7));
}

static void fast_sampling_does_not_make_the_observer_fragile(void **state)
{
    Run *r =
        RUN(*state,
            "{'plant': {'model': {'parameters': {'k': 1, 'lead': 9}, 'inputs': {'u': {'initial': 0, 'min': "
            "-3, 'max': 3}},"
            " 'states': {'a': '(k*u - a)/10', 'b': '(a - b)/3'}, 'outputs': {'y': 'b - lead*(a - b)/3'}}},"
            " 'time': {'duration': 250, 'step': 0.1}, 'setpoints': {'y': 1}, 'measured': ['y'], 'changes': "
            "{'k': 1.1, 'lead': 9.9},"
            " 'sensors': {'y': {'noise': 0.005}}, 'controller': {'type': 'lqr'}}");
    assert_true(settles(r, 1));
}

static void a_lower_setpoint_weight_saves_an_unstable_plant_from_a_large_step(void **state)
{
    /* Beyond y = 4.4 no input can bring it back. */
    json_t *large =
        patched(*state, definition_of(*state, &PLANTS[3], "pid", 0.1), "{'setpoints': {'y': 3.5}}");
    Run *r = run(*state, large);
    assert_false(settles(r, 3.5));
    assert_text_has(json_object_get(warning(r, "unstable_plant"), "message"), "lower the setpoint_weight");
    assert_true(settles(
        run(*state,
            patched(*state, large,
                    "{'controller': {'loops': [{'output': 'y', 'input': 'u', 'setpoint_weight': 0}]}}")),
        3.5));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_defaults_settle_at_any_sample_time),
        ARENA_TEST(every_set_point_of_a_schedule_is_checked),
        ARENA_TEST(an_old_resolved_definition_keeps_its_design_and_is_told_the_cure),
        ARENA_TEST(lqr_does_not_rely_on_the_frequency_of_a_resonance),
        ARENA_TEST(what_pid_refuses_lqr_holds),
        ARENA_TEST(an_undamped_plant_is_not_called_unstable),
        ARENA_TEST(gains_that_fail_are_cured_by_leaving_them_out),
        ARENA_TEST(fast_sampling_does_not_make_the_observer_fragile),
        ARENA_TEST(a_lower_setpoint_weight_saves_an_unstable_plant_from_a_large_step),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
