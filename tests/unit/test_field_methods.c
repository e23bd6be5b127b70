/* Controllers and studies on distributed plants, against the steady state of a tube's grid. */
#include "engine/base/json.h"
#include "tests/unit/support/logs.h"
#include "tests/unit/support/run.h"

#include <math.h>

enum { CELLS = 8 };

/* What the exit of the heat exchanger settles at, for a wall at 1. */
static double exit_gain(double k)
{
    return 1 - pow(1 + k / CELLS, -CELLS);
}

static json_t *tube(Arena *arena, const char *patch)
{
    json_t *plain = json_text(
        arena, "{'plant': {'model': 'heat_exchanger', 'cells': %d}, 'time': {'duration': 15, 'step': 0.25}}",
        CELLS);
    return patched(arena, plain, "%s", patch);
}

static json_t *loop(Arena *arena, const char *controller)
{
    return patched(arena, tube(arena, "{'setpoints': {'T_out': 0.5}}"), "{'controller': %s}", controller);
}

static void every_controller_finds_the_wall_temperature(void **state)
{
    static const char *const controllers[] = {"{'type': 'pid'}",
                                              "{'type': 'lqr'}",
                                              "{'type': 'nmpc', 'horizon': 8}",
                                              "{'type': 'nmpc', 'horizon': 8, 'model': {'cells': 1}}",
                                              "{'type': 'qdmc'}",
                                              "{'type': 'qdmc', 'kernel': {'source': 'relinearised'}}"};
    for (size_t i = 0; i < COUNT_OF(controllers); i++) {
        Run *r = run(*state, patched(*state, loop(*state, controllers[i]), "{'changes': {'k': 1.7}}"));
        assert_near(final_value(r, "T_out"), 0.5, 1e-3);
        assert_near(final_value(r, "Tw"), 0.5 / exit_gain(1.7), 2e-3);
    }
}

static void a_flow_that_starts_shut_is_opened(void **state)
{
    Run *r = RUN(
        *state,
        "{'plant': {'model': {'inputs': {'v': {'initial': 0, 'min': 0, 'max': 3}}, 'grid': {'cells': 160},"
        " 'fields': {'T': {'inlet': 1, 'rate': '-v*dz(T) - T'}}, 'outputs': {'y': 'at(T, 1)'}}}, "
        "'setpoints': {'y': 0.4},"
        " 'time': {'duration': 12, 'step': 0.2}, 'controller': {'type': 'qdmc', 'kernel': {'source': "
        "'linear'}}}");
    assert_near(final_value(r, "v"), 1 / (160 * (pow(0.4, -1 / 160.0) - 1)), 1e-3);
}

static void a_controller_with_dense_matrices_models_a_fine_grid_coarsely(void **state)
{
    static const struct {
        const char *controller;
        json_int_t cells;
    } cases[] = {{"{'type': 'pid'}", 200}, {"{'type': 'lqr'}", 200}, {"{'type': 'nmpc'}", 60}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        json_t *fine = patched(*state, loop(*state, cases[i].controller), "{'plant': {'cells': 1200}}");
        assert_int_equal(json_integer_value(json_at(resolve(*state, fine), "/controller/model/cells")),
                         cases[i].cells);
        assert_refused(*state, patched(*state, fine, "{'controller': {'model': {'cells': 1100}}}"),
                       "/controller/model", "at most 1000 states");
    }
}

static void methods_that_need_every_state_need_a_sensor_in_every_cell(void **state)
{
    json_t *adaptive = loop(*state, "{'type': 'nmpc', 'horizon': 8, 'adapt': {'parameters': ['k'], "
                                    "'forgetting': 0.8, 'covariance': 1e3}}");
    /* Fewer cells than these would be estimated. */
    const char *many = "{'plant': {'cells': 30}}";
    assert_refused(*state, patched(*state, adaptive, "%s", many), "/controller/adapt",
                   "controller.model.cells");
    assert_refused(*state, patched(*state, loop(*state, "{'type': 'emc'}"), "%s", many), "/controller",
                   "controller.model");
    assert_refused(*state, patched(*state, loop(*state, "{'type': 'carleman'}"), "%s", many), "/controller",
                   "controller.model.cells");
    Run *r = run(*state, patched(*state, adaptive,
                                 "{'changes': {'k': 3}, 'plant': {'cells': 2, 'model': {'parameters': {'k': "
                                 "2}, 'inputs': {'Tw': 0},"
                                 " 'fields': {'T': {'inlet': 0, 'rate': 'k*(Tw - T) - dz(T)'}}, 'outputs': "
                                 "{'first': 'at(T, 0.25)', 'T_out': 'at(T, 0.75)'}}}}"));
    assert_near(final_value(r, "k.estimate.T[1]"), 3, 1e-3);
}

static void a_tube_is_compared_with_one_tank(void **state)
{
    Run *r = run(*state, tube(*state, "{'inputs': {'Tw': 1}, 'study': {'type': 'approximate', 'models': "
                                      "{'linear': {'taylor': 1}, 'tank': {'model': {'cells': 1}}}}}"));
    assert_near(final_value(r, "T_out.linear"), exit_gain(2), 1e-8);
    assert_near(final_value(r, "T_out.tank"), 2 / 3.0, 1e-8);
}

static void analysis_has_the_gain_within_its_limit(void **state)
{
    json_t *analysis = tube(*state, "{'study': {'type': 'analyze'}}");
    assert_near(result_number(run(*state, analysis), "/gain/0/0"), exit_gain(2), 1e-9);
    assert_refused(*state, patched(*state, analysis, "{'plant': {'cells': 1200}}"), "/study", "plant.cells");
}

static void chaos_and_monte_carlo_have_the_mean_over_an_uncertain_parameter(void **state)
{
    json_t *uncertain = tube(
        *state, "{'inputs': {'Tw': 1}, 'uncertainty': {'k': {'uniform': [1, 3]}}, 'time': {'duration': 5}}");
    double mean =
        1 - CELLS / 2.0 / (CELLS - 1) * (pow(1 + 1.0 / CELLS, 1 - CELLS) - pow(1 + 3.0 / CELLS, 1 - CELLS));
    Run *chaos = run(*state, patched(*state, uncertain, "{'study': {'type': 'chaos', 'order': 4}}"));
    assert_near(final_value(chaos, "T_out.mean"), mean, 1e-7);
    Run *sampled = run(*state, patched(*state, uncertain, "{'study': {'type': 'monte_carlo', 'runs': 64}}"));
    assert_near(final_value(sampled, "T_out.mean"), mean, 3 * final_value(chaos, "T_out.std") / sqrt(64));
}

static void a_parameter_of_a_field_is_identified(void **state)
{
    Run *rig = run(
        *state,
        tube(*state, "{'plant': {'parameters': {'k': 2.6}}, 'inputs': {'Tw': 1}, 'time': {'duration': 3}}"));
    json_t *logs = json_text(*state, "{'log': {}}");
    for (const char *const *name = (const char *const[]){"t", "Tw", "T_out", NULL}; *name; name++)
        json_object_set_new(json_object_get(logs, "log"), *name,
                            json_from_vector(series(rig, *name), rig->row_count));
    Run *fit = try_run(
        *state,
        tube(*state, "{'time': null, 'study': {'type': 'identify', 'fit': {'k': {'min': 0}},"
                     " 'data': {'dataset': 'log', 'time': 't', 'columns': {'Tw': 'Tw', 'T_out': 'T_out'}}}}"),
        library_of(*state, logs));
    assert_int_equal(fit->status, STATUS_OK);
    assert_near(result_number(fit, "/parameters/k/value"), 2.6, 1e-5);
}

static void a_disturbance_acts_on_a_whole_field_and_on_one_cell(void **state)
{
    /* 2 in every cell is a wall at 1. The last cell's own leaves it at a rate of CELLS + 2. */
    Run *r = run(*state, tube(*state, "{'disturbances': {'T[8]': 3, 'T': {'steps': [[0.1, 2]]}}}"));
    assert_near(final_value(r, "T_out"), exit_gain(2) + 3.0 / (CELLS + 2), 1e-8);
    assert_near(final_value(r, "T.disturbance"), 2, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(every_controller_finds_the_wall_temperature),
        ARENA_TEST(a_flow_that_starts_shut_is_opened),
        ARENA_TEST(a_controller_with_dense_matrices_models_a_fine_grid_coarsely),
        ARENA_TEST(methods_that_need_every_state_need_a_sensor_in_every_cell),
        ARENA_TEST(a_tube_is_compared_with_one_tank),
        ARENA_TEST(analysis_has_the_gain_within_its_limit),
        ARENA_TEST(chaos_and_monte_carlo_have_the_mean_over_an_uncertain_parameter),
        ARENA_TEST(a_parameter_of_a_field_is_identified),
        ARENA_TEST(a_disturbance_acts_on_a_whole_field_and_on_one_cell),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
