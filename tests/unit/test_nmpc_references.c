/* Predictive control against independent solutions: acados and IPOPT on the four tanks, and a separate
 * Gauss-Newton program on the two tanks of Aliyev and Gatzke. */
#include "tests/unit/support/run.h"

#include <math.h>

typedef struct Benchmark {
    double iae[2], cost;
    double inputs[4][2]; /* in m^3/h, at each change of the set points */
} Benchmark;

/* The peers score each step by the error at its end, against the set point at its start. */
static Benchmark score(const Run *r, double step)
{
    const char *names[2][3] = {{"h1", "h1.setpoint", "qa"}, {"h2", "h2.setpoint", "qb"}};
    Benchmark scores = {0};
    for (size_t i = 0; i < 2; i++) {
        const double *level = series(r, names[i][0]), *setpoint = series(r, names[i][1]),
                     *input = series(r, names[i][2]);
        for (size_t k = 0; k + 1 < r->row_count; k++) {
            double error = level[k + 1] - setpoint[k],
                   move = input[k] - (k ? input[k - 1] : (i ? 2.0 : 1.63) / 3600);
            scores.iae[i] += step * fabs(error);
            scores.cost += error * error + 1e5 * move * move;
        }
        for (size_t n = 0; n < 4; n++)
            scores.inputs[n][i] = 3600 * value_at(r, names[i][2], 3000 * (double)n);
    }
    return scores;
}

/* The peers' tanks have no rim. */
static json_t *four_tanks(Arena *arena, const char *solver, double step)
{
    return patched(arena, resolve(arena, example(arena, "four-tanks-nmpc")),
                   "{'plant': {'model': {'states': {'h1': {'max': null}, 'h2': {'max': null}, 'h3': {'max': "
                   "null}, 'h4': {'max': null}}}},"
                   "'time': {'step': %g}, 'controller': {'solver': '%s'}}",
                   step, solver);
}

static void assert_benchmark(const Run *r, const Benchmark *expected, double input_tolerance)
{
    Benchmark actual = score(r, 20);
    assert_all_near(2, actual.iae, expected->iae, 0.01);
    assert_near(actual.cost, expected->cost, 1e-4);
    for (size_t n = 0; n < 4; n++)
        assert_all_near(2, actual.inputs[n], expected->inputs[n], input_tolerance);
    assert_near(result_number(r, "/solver/failures"), 0, 0);
}

static void sqp_reaches_the_optimum_of_acados_and_ipopt(void **arena)
{
    Benchmark expected = {
        {409.8142, 373.4595}, 4.342372, {{1.63430, 1.94586}, {0, 0}, {3.26, 3.35559}, {2.01448, 3.85372}}};
    assert_benchmark(run(*arena, four_tanks(*arena, "sqp", 20)), &expected, 2e-5);
    assert_benchmark(run(*arena, patched(*arena, four_tanks(*arena, "sqp", 20),
                                         "{'controller': {'feedback': null, 'substeps': null}}")),
                     &expected, 1e-4);
}

static void rti_takes_the_steps_of_acados(void **arena)
{
    Benchmark expected = {
        {409.3805, 373.0827}, 4.339737, {{1.63423, 1.94590}, {0, 0}, {3.26, 3.42805}, {1.97022, 4}}};
    assert_benchmark(run(*arena, four_tanks(*arena, "rti", 20)), &expected, 1e-4);
}

static void a_horizon_that_is_too_short_runs_to_the_end_as_the_peers_do(void **arena)
{
    const char *solvers[] = {"rti", "sqp"};
    for (size_t i = 0; i < COUNT_OF(solvers); i++) {
        Run *r = run(*arena, four_tanks(*arena, solvers[i], 5));
        Benchmark actual = score(r, 5);
        assert_near(actual.iae[0], 2654, 26.54);
        assert_near(actual.iae[1], 2742, 27.42);
        assert_near(actual.cost, 340, 3.4);
        assert_all_near(2, actual.inputs[0], VALUES(1.63505, 1.91983), 2e-5);
    }
}

static Run *assert_case(Arena *arena, const json_t *definition, double first_input, double first_cost,
                        const double *final)
{
    Run *r = run(arena, definition);
    assert_near(value_at(r, "F", 0), first_input, 0.005);
    assert_near(value_at(r, "cost", 0), first_cost, 1e-3 * first_cost);
    assert_all_near(3, VALUES(final_value(r, "h1"), final_value(r, "h2"), final_value(r, "F")), final, 0.005);
    assert_near(result_number(r, "/solver/failures"), 0, 0);
    return r;
}

static void bands_alone_leave_the_plant_be_until_they_are_threatened(void **arena)
{
    Run *r = assert_case(*arena, example(*arena, "two-tanks-soft-limits"), 12, 0,
                         VALUES(15.1002, 8.5078, 11.6555));
    assert_near(result_number(r, "/metrics/h1/max"), 18.0518, 0.005);
    assert_near(result_number(r, "/metrics/h2/min"), 6.7281, 0.005);
    const double *t = series(r, "t"), *h1 = series(r, "h1"), *h2 = series(r, "h2"), *flow = series(r, "F");
    for (size_t k = 0; k < r->row_count; k++) {
        if (t[k] <= 17.5)
            assert_near(flow[k], 12, 1e-9);
        if (t[k] < 18 || t[k] > 26)
            assert_true(fabs(h1[k] - 15.5) <= 1.51 && fabs(h2[k] - 9) <= 1.01);
    }
}

static void a_set_point_is_tracked_inside_its_bands(void **arena)
{
    Run *r = assert_case(*arena, example(*arena, "two-tanks-tracking-in-limits"), 13.0477, 8.0669,
                         VALUES(16.8845, 9.4871, 12.3288));
    assert_near(result_number(r, "/metrics/h1/max"), 19.2936, 0.005);
    assert_near(value_at(r, "h2", 17.5), 9.5, 0.005);
}

static void parallel_feedback_removes_the_offset_that_reset_leaves(void **arena)
{
    json_t *biased = patched(*arena, example(*arena, "two-tanks-tracking-in-limits"),
                             "{'changes': {'k2': null, 'k3': 4.2}, 'controller': {'soft_limits': []}}");
    assert_case(*arena, biased, 13.0477, 8.0669, VALUES(18.62, 9.5, 12.9453));
    assert_near(
        final_value(run(*arena, patched(*arena, biased, "{'controller': {'feedback': 'reset'}}")), "h2"),
        9.0616, 0.005);
}

static void layers_of_soft_limits_add_up(void **arena)
{
    json_t *one = patched(*arena, example(*arena, "two-tanks-tracking-in-limits"),
                          "{'changes': null, 'setpoints': {'h2': 12}, 'actuators': {'F': {'max': 14}},"
                          "'controller': {'soft_limits': {'of': 'h1', 'max': 17, 'weight': 10}}}");
    Run *r = assert_case(*arena, one, 14, 703.79, VALUES(17.9108, 10.0748, 12.6963));
    assert_near(result_number(r, "/metrics/h1/max"), 18.0995, 0.005);
    for (size_t k = 0; k < r->row_count; k++)
        assert_true(series(r, "F.command")[k] <= 14);
    json_t *two = patched(*arena, one,
                          "{'controller': {'soft_limits': [{'of': 'h1', 'max': 17, 'weight': 10}, {'of': "
                          "'h1', 'max': 17.5, 'weight': 100}]}}");
    r = assert_case(*arena, two, 14, 706.29, VALUES(17.5437, 9.8683, 12.5656));
    assert_near(result_number(r, "/metrics/h1/max"), 17.5727, 0.005);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(sqp_reaches_the_optimum_of_acados_and_ipopt),
        ARENA_TEST(rti_takes_the_steps_of_acados),
        ARENA_TEST(a_horizon_that_is_too_short_runs_to_the_end_as_the_peers_do),
        ARENA_TEST(bands_alone_leave_the_plant_be_until_they_are_threatened),
        ARENA_TEST(a_set_point_is_tracked_inside_its_bands),
        ARENA_TEST(parallel_feedback_removes_the_offset_that_reset_leaves),
        ARENA_TEST(layers_of_soft_limits_add_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
