/* Embedded Model Control on the four tanks of Huang, Canuto and Novara and on the jacketed reactor. The
 * figures come from an independent prototype, the closed forms from the plant's equations, and the
 * requirements from the paper. */
#include "tests/unit/support/run.h"

#include <math.h>

enum { INTERVAL = 3000, TAIL = 500 };
static const double REQUIRED_MM = 3.9, REQUIRED_SETTLING = 200;
static const char *const LEVELS[] = {"h1", "h2", "h3", "h4"};

/* The examples have wrong parameters, stray flows, delays and quanta. */
static json_t *with_errors(Arena *arena, const char *name)
{
    return patched(arena, example(arena, name), "{'sensors': null, 'actuators': null}");
}

static json_t *nominal(Arena *arena, const char *name)
{
    return patched(arena, with_errors(arena, name), "{'changes': null, 'disturbances': null}");
}

static json_t *holding(Arena *arena, const json_t *definition, double duration)
{
    return patched(arena, definition, "{'time': {'duration': %g}, 'setpoints': {'h1': 0.65, 'h2': 0.66}}",
                   duration);
}

static json_t *with_flows(Arena *arena, const char *name)
{
    return patched(arena, with_errors(arena, name), "{'changes': null}");
}

/* Of each interval: the largest error of the lower levels in its tail, in mm, and the seconds until both stay
 * within the requirement. */
typedef struct Scores {
    double tails[4], settling[4];
} Scores;

static Scores score(const Run *r)
{
    const double *h1 = series(r, "h1"), *h2 = series(r, "h2");
    const double *goal1 = series(r, "h1.setpoint"), *goal2 = series(r, "h2.setpoint");
    Scores scores = {0};
    for (size_t i = 0; i + 1 < r->row_count; i++) {
        double error = 1e3 * fmax(fabs(h1[i] - goal1[i]), fabs(h2[i] - goal2[i]));
        if (i % INTERVAL >= INTERVAL - TAIL)
            scores.tails[i / INTERVAL] = fmax(scores.tails[i / INTERVAL], error);
        if (error > REQUIRED_MM)
            scores.settling[i / INTERVAL] = (double)(i % INTERVAL + 1);
    }
    return scores;
}

#define ZEROS VALUES(0, 0, 0, 0)

static void assert_levels(const Run *r, double t, const double *expected, double tolerance)
{
    for (size_t k = 0; k < COUNT_OF(LEVELS); k++)
        assert_near(value_at(r, LEVELS[k], t), expected[k], tolerance);
}

static double overflow_time(const Run *r)
{
    assert_text_has(json_object_get(warning(r, "overflow"), "variable"), "h3");
    return json_number_value(json_object_get(warning(r, "overflow"), "time"));
}

static void case_a_follows_the_reference_run(void **state)
{
    Run *r = run(*state, nominal(*state, "four-tanks-emc"));
    assert_near(1e3 * value_at(r, "qa", 0), 0.273549, 1e-6);
    assert_near(1e3 * value_at(r, "qb", 0), 0.376643, 1e-6);
    assert_levels(r, 3050, VALUES(0.400770, 0.474502, 0.042400, 0.403616), 1e-6);
    assert_levels(r, 12000, VALUES(0.71, 0.6, 0.028094, 1.131495), 1e-6);
    assert_all_near(4, score(r).settling, VALUES(0, 106, 63, 40), 0);
    assert_all_near(4, score(r).tails, ZEROS, 0.01);
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void case_a_rejects_wrong_parameters_and_stray_flows(void **state)
{
    Run *r = run(*state, with_errors(*state, "four-tanks-emc"));
    assert_levels(r, 20, VALUES(0.650104, 0.660620, 0.584837, 0.596089), 1e-6);
    assert_levels(r, 12000, VALUES(0.71, 0.6, 0.063745, 0.757598), 1e-6);
    assert_all_near(4, score(r).settling, VALUES(0, 85, 66, 37), 0);
}

static void case_a_meets_the_requirements_with_quanta_and_delay(void **state)
{
    Scores scores = score(run(*state, example(*state, "four-tanks-emc")));
    assert_all_near(4, scores.tails, ZEROS, 1.3);
    assert_all_near(4, scores.settling, ZEROS, REQUIRED_SETTLING - 1);
}

static void a_ramp_of_stray_flow_leaves_no_error_and_is_estimated(void **state)
{
    json_t *held = holding(*state, nominal(*state, "four-tanks-emc"), 3000);
    Run *r =
        run(*state,
            patched(*state, held,
                    "{'disturbances': {'h1': 't/6e6', 'h2': '-t/6e6', 'h3': 't/12e6', 'h4': '-t/12e6'}}"));
    assert_near(final_value(r, "h1"), 0.65, 1e-6);
    assert_near(final_value(r, "h2"), 0.66, 1e-6);
    assert_near(final_value(r, "h1.total_disturbance"), 5e-4, 1e-6);
    assert_near(final_value(r, "h2.disturbance.estimate"), -5e-4, 1e-6);
    assert_near(final_value(r, "h3.disturbance.estimate"), 2.5e-4, 1e-6);
}

static void an_error_of_sensor_scale_is_not_rejected(void **state)
{
    json_t *held = holding(*state, nominal(*state, "four-tanks-emc"), 3000);
    Run *r = run(*state, patched(*state, held, "{'sensors': {'h1': {'gain': 1.02}, 'h2': {'gain': 0.99}}}"));
    assert_near(final_value(r, "h1"), 0.65 / 1.02, 1e-6);
    assert_near(final_value(r, "h2"), 0.66 / 0.99, 1e-6);
}

static Run *run_delayed(Arena *arena, int delay)
{
    return run(arena, patched(arena, holding(arena, with_flows(arena, "four-tanks-emc"), 3000),
                              "{'actuators': {'qa': {'delay': %d}, 'qb': {'delay': %d}}}", delay, delay));
}

static void the_loop_stands_four_seconds_of_delay_but_not_five(void **state)
{
    Run *r = run_delayed(*state, 4);
    assert_true(score(r).tails[0] < 1e-3);
    assert_near(result_number(r, "/design/channels/h1/delay_margin"), 4, 0);
    assert_near(result_number(r, "/design/channels/h1/robustness"), 0.9070, 1e-4);
    assert_int_equal(json_array_size(r->warnings), 0);

    r = run_delayed(*state, 5);
    assert_true(score(r).tails[0] > 10);
    assert_near(result_number(r, "/design/setpoints/0/spectral_radius"), 1.0034, 1e-3);
    assert_non_null(warning(r, "unstable_loop"));
    assert_text_has(json_object_get(warning(r, "poor_margin"), "message"), "delay of 5");
}

static void case_b_fills_a_tank_and_stops_a_pump(void **state)
{
    Run *r = run(*state, nominal(*state, "four-tanks-emc-near-singular"));
    assert_near(overflow_time(r), 1247, 1);
    assert_levels(r, 2999, VALUES(0.650969, 0.66, 1.3, 0), 1e-4);
    assert_near(value_at(r, "qa", 2999), 0, 0);
    assert_levels(r, 12000, VALUES(0.87, 0.7, 1.3, 0.032284), 1e-5);
    assert_text_has(json_object_get(warning(r, "lasting_saturation"), "variable"), "qa");
    /* The first set point would need a negative flow. */
    assert_true(json_is_null(json_at(r->result, "/design/setpoints/0/equilibrium")));
    assert_null(warning(r, "unstable_zero_dynamics"));
}

static void case_c_runs_with_a_warning_of_its_unstable_zero(void **state)
{
    Run *r = run(*state, nominal(*state, "four-tanks-emc-unstable-zero"));
    assert_near(overflow_time(r), 794, 1);
    assert_all_near(4, score(r).tails, VALUES(24.17, 70.97, 70.97, 0), 0.01);
    assert_levels(r, 8999, VALUES(0.650969, 0.5, 1.3, 0), 1e-4);
    assert_levels(r, 12000, VALUES(0.8, 0.66, 1.3, 0.019868), 1e-5);
    assert_text_has(json_object_get(warning(r, "unstable_zero_dynamics"), "message"), "h1 = 0.58, h2 = 0.5");
}

static void theorem_1_the_upper_levels_grow_at_the_unstable_zero(void **state)
{
    double o1 = 1.31e-4 * sqrt(2 * 9.81 * 0.65), o2 = 1.51e-4 * sqrt(2 * 9.81 * 0.66);
    double qa = (0.4 * o1 - 0.6 * o2) / -0.3, qb = (0.3 * o2 - 0.7 * o1) / -0.3;
    double h3 = pow(0.6 * qb / 0.927e-4, 2) / (2 * 9.81), h4 = pow(0.7 * qa / 0.882e-4, 2) / (2 * 9.81);
    json_t *held = holding(*state, nominal(*state, "four-tanks-emc"), 3000);
    Run *r = run(*state, patched(*state, held,
                                 "{'plant': {'parameters': null, 'initial': {'h3': %.17g, 'h4': %.17g}}}",
                                 h3 + 1e-4, h4));
    double growth = log((value_at(r, "h3", 1000) - h3) / (value_at(r, "h3", 500) - h3)) / 500;
    assert_near(growth, 0.003564, 0.01 * 0.003564);
    assert_near(overflow_time(r), 2605, 10);
    assert_near(result_number(r, "/design/setpoints/0/equilibrium/h3"), h3, 1e-12);
    assert_near(result_number(r, "/design/setpoints/0/equilibrium/qa"), qa, 1e-15);
    assert_near(result_number(r, "/design/setpoints/0/zeros/0/0"), 0.003564, 1e-6);
    assert_near(result_number(r, "/design/setpoints/0/zeros/1/0"), -0.011760, 1e-6);
}

static void flat_outputs_follow_the_reference_runs(void **state)
{
    Run *r = run(*state, nominal(*state, "four-tanks-emc-flat-a"));
    assert_levels(r, 3200, VALUES(0.304176, 0.364817, 0.056226, 0.322401), 1e-6);
    assert_all_near(4, score(r).settling, VALUES(612, 488, 708, 661), 0);
    assert_all_near(4, score(r).tails, ZEROS, 0.01);
    r = run(*state, nominal(*state, "four-tanks-emc-flat-b"));
    assert_levels(r, 3200, VALUES(0.352042, 0.333396, 0.294018, 0.307766), 1e-6);
    assert_all_near(4, score(r).settling, VALUES(202, 462, 605, 544), 0);
    assert_all_near(4, score(r).tails, ZEROS, 0.01);
    assert_int_equal(json_array_size(r->warnings), 0);
}

static void assert_outputs_are_met(const Run *r)
{
    for (int t = INTERVAL - TAIL; t < 4 * INTERVAL; t += INTERVAL) {
        assert_near(value_at(r, "r1", t), value_at(r, "r1.reference", t), 1e-5);
        assert_near(value_at(r, "r2", t), value_at(r, "r2.reference", t), 1e-5);
    }
}

static void theorem_2_flat_outputs_are_met_while_the_levels_are_off(void **state)
{
    Run *r = run(*state, with_errors(*state, "four-tanks-emc-flat-a"));
    assert_all_near(4, score(r).tails, VALUES(94.4, 43.7, 82.1, 119.9), 0.06);
    assert_levels(r, 12000, VALUES(0.675690, 0.630088, 0.128621, 0.557360), 1e-6);
    assert_outputs_are_met(r);
    r = run(*state, with_errors(*state, "four-tanks-emc-flat-b"));
    assert_all_near(4, score(r).tails, VALUES(63.2, 34.8, 79.7, 73.4), 0.06);
    assert_levels(r, 12000, VALUES(0.626568, 0.678580, 0.547128, 0.667526), 1e-6);
    assert_outputs_are_met(r);
}

static void theorem_2_a_stray_flow_leaves_an_offset_but_a_pump_error_none(void **state)
{
    json_t *held = holding(*state, with_flows(*state, "four-tanks-emc-flat-b"), 6000);
    assert_levels(run(*state, held), 6000, VALUES(0.667282, 0.634444, 0.603359, 0.728503), 1e-6);
    Run *r = run(
        *state,
        patched(
            *state, held,
            "{'disturbances': {'h1': 'gamma_a*2e-5/S1', 'h2': 0, 'h3': 0, 'h4': '(1 - gamma_a)*2e-5/S4'}}"));
    assert_levels(r, 6000, VALUES(0.65, 0.66, 0.641693, 0.688178), 1e-6);
}

static json_t *corrected_with_stable_zeros(Arena *arena, const json_t *flat)
{
    return patched(arena, flat, "{'controller': {'smoothing': 0.01, 'correction': 0.03}}");
}

static void the_correction_removes_the_offset(void **state)
{
    Run *r = run(*state, with_errors(*state, "four-tanks-emc-corrected"));
    assert_all_near(4, score(r).tails, ZEROS, 0.01);
    assert_all_near(4, score(r).settling, VALUES(880, 629, 710, 690), 3);
    assert_levels(r, 3200, VALUES(0.4091, 0.3715, 0.2897, 0.3331), 1e-4);
    assert_levels(r, 12000, VALUES(0.7, 0.75, 0.623657, 0.721878), 1e-5);
    r = run(*state, corrected_with_stable_zeros(*state, with_errors(*state, "four-tanks-emc-flat-a")));
    assert_all_near(4, score(r).tails, VALUES(0, 0, 0.74, 0), 0.2);
}

static void the_correction_stands_quanta_and_delay(void **state)
{
    assert_all_near(4, score(run(*state, example(*state, "four-tanks-emc-corrected"))).tails, ZEROS, 6);
    Run *r = run(*state, corrected_with_stable_zeros(*state, example(*state, "four-tanks-emc-flat-a")));
    assert_all_near(4, score(r).tails, ZEROS, 20);
}

static void assert_reactor(const Run *r, double t, double ca, double tr, double tj)
{
    assert_near(value_at(r, "Ca", t), ca, 1e-5);
    assert_near(value_at(r, "Tr", t), tr, 1e-3);
    assert_near(value_at(r, "Tj", t), tj, 1e-3);
}

static void the_unstable_reactor_is_moved_with_mixed_degrees(void **state)
{
    Run *r = run(*state, nominal(*state, "reactor-emc"));
    assert_reactor(r, 3, 0.437798, 352.9767, 301.6480);
    assert_reactor(r, 16, 0.6, 345, 300.8469);
    assert_near(final_value(r, "Cf"), 1.017608, 1e-5);
    assert_near(final_value(r, "qc"), 25.4157, 1e-3);
    r = run(*state, example(*state, "reactor-emc"));
    assert_reactor(r, 3, 0.437799, 352.9763, 293.2577);
    assert_reactor(r, 16, 0.6, 345, 293.1198);
    assert_near(final_value(r, "Cf"), 1.059369, 1e-5);
    assert_near(final_value(r, "qc"), 49.8245, 1e-3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(case_a_follows_the_reference_run),
        ARENA_TEST(case_a_rejects_wrong_parameters_and_stray_flows),
        ARENA_TEST(case_a_meets_the_requirements_with_quanta_and_delay),
        ARENA_TEST(a_ramp_of_stray_flow_leaves_no_error_and_is_estimated),
        ARENA_TEST(an_error_of_sensor_scale_is_not_rejected),
        ARENA_TEST(the_loop_stands_four_seconds_of_delay_but_not_five),
        ARENA_TEST(case_b_fills_a_tank_and_stops_a_pump),
        ARENA_TEST(case_c_runs_with_a_warning_of_its_unstable_zero),
        ARENA_TEST(theorem_1_the_upper_levels_grow_at_the_unstable_zero),
        ARENA_TEST(flat_outputs_follow_the_reference_runs),
        ARENA_TEST(theorem_2_flat_outputs_are_met_while_the_levels_are_off),
        ARENA_TEST(theorem_2_a_stray_flow_leaves_an_offset_but_a_pump_error_none),
        ARENA_TEST(the_correction_removes_the_offset),
        ARENA_TEST(the_correction_stands_quanta_and_delay),
        ARENA_TEST(the_unstable_reactor_is_moved_with_mixed_degrees),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
