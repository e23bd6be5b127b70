/* A controller that is stepped from outside, with no simulated plant. */
#include "engine/control/instance.h"
#include "engine/study/experiment.h"
#include "tests/unit/support/run.h"

#include <string.h>

static json_t *tanks(Arena *arena, const char *more)
{
    return patched(
        arena,
        json_text(
            arena,
            "{'plant': {'model': {'parameters': {'c': 0.5, 'leak': 0}, 'inputs': {'q': {'initial': 0.5, "
            "'min': 0, 'max': 2}, 'side': 0}, 'states': {'a': {'initial': 1, 'min': 0, 'rate': "
            "'(q - c*sqrt(a))/4'}, 'b': {'initial': 1, 'min': 0, 'rate': "
            "'(c*sqrt(a) - 0.5*sqrt(b) + side - leak)/4'}}}},"
            "'time': {'duration': 40, 'step': 0.5}, 'setpoints': {'b': {'steps': [[3, 1.3]]}},"
            "'inputs': {'q': 0.55, 'side': {'steps': [[20, 0.05]]}},"
            "'changes': {'c': 0.55, 'leak': {'steps': [[30, 0.02]]}},"
            "'sensors': {'b': {'noise': 0.003, 'delay': 0.5}},"
            "'actuators': {'q': {'delay': 1, 'rate_limit': 0.3, 'quantum': 0.001}},"
            "'controller': {'inputs': ['q'], 'start': 2, 'feedforward': ['leak']}}"),
        "%s", more);
}

static void assert_replay_gives_the_commands(Arena *arena, const json_t *definition)
{
    const Run *simulation = run(arena, definition);
    const ControllerSpec *spec = &experiment_read(arena, definition, NULL)->control;
    ControllerInstance *instance = NULL;
    assert_int_equal(controller_open(arena, spec->type, &spec->problem, spec->options, NULL, &instance, NULL),
                     STATUS_OK);
    bool has_a = (spec->problem.estimator ? spec->estimator.problem : spec->problem).measured[0];
    const double *commands = series(simulation, "q.command");
    /* A second run shows that a reset forgets the first. */
    for (int pass = 0; pass < 2; pass++) {
        controller_reset(instance, spec->problem.seed);
        size_t used = arena_used(arena), moves = 0;
        for (size_t k = 0; k < simulation->row_count; k++) {
            double t = 0.5 * (double)k;
            Observation observation = {
                .measured = VALUES(has_a ? simulation->values[k * simulation->column_count + 6] : NAN,
                                   simulation->values[k * simulation->column_count + 6 + has_a]),
                .setpoints = VALUES(NAN, t < 3 ? 1 : 1.3),
                .signals = VALUES(0.55, t < 20 ? 0 : 0.05),
                .parameters = VALUES(NAN, t < 30 ? 0 : 0.02)};
            assert_int_equal(controller_step(instance, &observation, NULL, NULL), STATUS_OK);
            assert_memory_equal(&instance->action.command[0], &commands[k], sizeof(double));
            moves += k && commands[k] != commands[k - 1];
        }
        assert_true(moves > 20);
        assert_int_equal(arena_used(arena), used);
    }
    assert_string_equal(simulation->columns[6 + has_a].name, "b.measured");
}

static void the_same_readings_give_the_same_commands_bit_for_bit(void **state)
{
    const char *const cases[] = {
        "{'controller': {'type': 'pid'}}",
        "{'controller': {'type': 'lqr'}}",
        "{'controller': {'type': 'qdmc'}}",
        "{'controller': {'type': 'nmpc'}}",
        "{'controller': {'type': 'nmpc', 'adapt': {'parameters': ['c']}}}",
        "{'controller': {'type': 'emc'}}",
        "{'controller': {'type': 'carleman', 'order': 1, 'gamma': 0.3}}",
        "{'controller': {'type': 'pid'}, 'estimator': {'type': 'ekf'}, 'measured': ['b']}",
    };
    for (size_t k = 0; k < COUNT_OF(cases); k++)
        assert_replay_gives_the_commands(*state, tanks(*state, cases[k]));
}

static ControllerInstance *open_instance(Arena *arena, const json_t *definition)
{
    const ControllerSpec *spec = &experiment_read(arena, definition, NULL)->control;
    ControllerInstance *instance = NULL;
    assert_int_equal(controller_open(arena, spec->type, &spec->problem, spec->options, NULL, &instance, NULL),
                     STATUS_OK);
    controller_reset(instance, 1);
    return instance;
}

static void a_missing_reading_is_an_error_unless_an_estimator_bridges_it(void **state)
{
    Observation blind = {.measured = VALUES(NAN, NAN), .setpoints = VALUES(NAN, 1)};
    Error error;
    ControllerInstance *plain = open_instance(*state, tanks(*state, "{'controller': {'type': 'pid'}}"));
    assert_int_equal(controller_step(plain, &blind, NULL, &error), STATUS_NOT_FINITE);
    assert_non_null(strstr(error.message, "'b'"));

    ControllerInstance *filtered =
        open_instance(*state, tanks(*state, "{'controller': {'type': 'pid'}, 'estimator': {'type': 'ekf'}}"));
    /* The model rests at its start, and so does its estimate. */
    for (size_t k = 0; k < 10; k++) {
        assert_int_equal(controller_step(filtered, &blind, NULL, &error), STATUS_OK);
        assert_near(filtered->action.command[0], 0.5, 1e-9);
    }
}

static void a_preview_is_a_plain_array(void **state)
{
    ControllerInstance *instance = open_instance(
        *state,
        tanks(*state, "{'controller': {'type': 'nmpc', 'preview': true, 'horizon': 30, 'start': 0}}"));
    assert_int_equal(instance->setup.preview_count, 30);
    assert_near(instance->setup.preview_lead, 2, 0);
    Observation at_rest = {.measured = VALUES(1, 1), .setpoints = VALUES(NAN, 1)};
    assert_int_equal(controller_step(instance, &at_rest, NULL, NULL), STATUS_OK);
    assert_near(instance->action.command[0], 0.5, 1e-6);

    double preview[2][30];
    for (size_t k = 0; k < 30; k++)
        preview[1][k] = k < 5 ? 1 : 1.3;
    at_rest.preview = preview[0];
    controller_reset(instance, 1);
    assert_int_equal(controller_step(instance, &at_rest, NULL, NULL), STATUS_OK);
    assert_true(instance->action.command[0] > 0.51);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(the_same_readings_give_the_same_commands_bit_for_bit),
        ARENA_TEST(a_missing_reading_is_an_error_unless_an_estimator_bridges_it),
        ARENA_TEST(a_preview_is_a_plain_array),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
