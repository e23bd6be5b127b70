/* The process_model study, on logs made from closed-form step responses. */
#include "engine/base/json.h"
#include "tests/unit/support/logs.h"
#include "tests/unit/support/run.h"

#include <math.h>
#include <string.h>

#define TEST(name) static void name(void **state)

enum { ROWS = 200 };

/* gain (lead s + 1) exp(-delay s) / D(s). D has a factor for each lag, s if it integrates, or a complex pair.
 */
typedef struct Plant {
    double gain, delay, slow, fast, lead, damping;
    bool integrates;
} Plant;

static double step_response(Plant p, double t)
{
    t -= p.delay;
    if (t <= 0)
        return 0;
    if (p.integrates)
        return p.gain * (t - (p.slow > 0 ? p.slow * (1 - exp(-t / p.slow)) : 0));
    if (p.damping > 0) {
        double root = sqrt(1 - p.damping * p.damping);
        return p.gain * (1 - exp(-p.damping * t / p.slow) * sin(root * t / p.slow + acos(p.damping)) / root);
    }
    double fast = p.fast > 0 ? (p.fast - p.lead) * exp(-t / p.fast) : 0;
    return p.gain * (1 - ((p.slow - p.lead) * exp(-t / p.slow) - fast) / (p.slow - p.fast));
}

typedef struct Log {
    double t[ROWS], u[ROWS], v[ROWS], y[ROWS];
} Log;

/* The times are `jitter` off their beat of 2. */
static Log quiet_log(double jitter)
{
    Log log;
    for (size_t k = 0; k < ROWS; k++) {
        log.t[k] = 2 * (double)k + jitter * sin((double)(k * k));
        log.u[k] = 40 + 10 * (k >= 15) - 15 * (k >= 110);
        log.v[k] = 5 + 3 * (k >= 60) - 3 * (k >= 150);
        log.y[k] = 350;
    }
    return log;
}

static void add_response(Log *log, const double *input, double before, Plant plant)
{
    for (size_t i = 0; i < ROWS; i++) {
        double change = input[i] - (i ? input[i - 1] : before);
        for (size_t k = i; change != 0 && k < ROWS; k++)
            log->y[k] += change * step_response(plant, log->t[k] - log->t[i]);
    }
}

/* A first-order autoregression with this standard deviation. */
static void add_noise(Log *log, double deviation, double memory, uint64_t seed)
{
    double noise = 0;
    for (int k = -100; k < ROWS; k++) {
        double white = numeric_random(&seed) + numeric_random(&seed) + numeric_random(&seed);
        noise = memory * noise + sqrt(1 - memory * memory) * white;
        if (k >= 0)
            log->y[k] += deviation * noise;
    }
}

static Library *library_with(Arena *arena, const Log *log)
{
    return library_of(
        arena,
        arena_keep(arena, json_pack("{s{so so so so}}", "log", "t", json_from_vector(log->t, ROWS),
                                    "Valve 1 (%)", json_from_vector(log->u, ROWS), "s",
                                    json_from_vector(log->v, ROWS), "y", json_from_vector(log->y, ROWS))));
}

static Run *try_fit(Arena *arena, const Log *log, const char *changes)
{
    json_t *definition = json_text(
        arena,
        "{'study': {'type': 'process_model', 'dataset': 'log', 'inputs': ['Valve 1'], 'outputs': ['y']}}");
    return try_run(arena, patched(arena, definition, "{'study': {%s}}", changes), library_with(arena, log));
}

static Run *fit(Arena *arena, const Log *log, const char *changes)
{
    Run *run = try_fit(arena, log, changes);
    if (run->status)
        fail_msg("%s", json_dumps(run->error, 0));
    return run;
}

static double value_of(const Run *run, const char *input, const char *pointer)
{
    return result_number(run, arena_format(run->arena, "/channels/y/%s/%s", input, pointer));
}

/* Within `errors` standard errors, and a little for the search. */
static void assert_found(const Run *run, const char *input, const char *structure, Plant plant, double errors)
{
    const json_t *channel =
        json_object_get(json_object_get(json_object_get(run->result, "channels"), "y"), input);
    assert_string_equal(json_string_value(json_object_get(channel, "structure")), structure);
    assert_int_equal(json_array_size(json_object_get(channel, "lags")),
                     (plant.slow > 0) + (plant.fast > 0 || plant.damping > 0));
    assert_int_equal(value_of(run, input, "lead") != 0, plant.lead != 0);
    const char *names[] = {"gain", "delay", "lags/0", "lags/1", "lead", "damping"};
    const double truths[] = {plant.gain, plant.delay, plant.slow, plant.fast, plant.lead, plant.damping};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (truths[i] == 0)
            continue;
        double error = value_of(run, input, arena_format(run->arena, "std_error/%s", names[i]));
        assert_true(error < 0.25 * fabs(truths[i]));
        assert_near(value_of(run, input, names[i]), truths[i], errors * error + 1e-6 * fabs(truths[i]));
    }
}

static const Plant FIRST = {.gain = 2, .delay = 7.3, .slow = 30},
                   SECOND = {.gain = -1.5, .delay = 9, .slow = 40, .fast = 12};

TEST(each_structure_is_found_with_and_without_noise)
{
    const struct {
        const char *structure;
        Plant plant;
    } cases[] = {
        {"first_order", FIRST},
        {"first_order", {.gain = -3e-6, .delay = 61, .slow = 5}},
        {"second_order", SECOND},
        {"second_order", {.gain = 1, .delay = 5, .slow = 30, .fast = 10, .lead = -20}},
        {"underdamped", {.gain = 4, .delay = 3, .slow = 10, .damping = 0.25}},
        {"integrating", {.gain = 0.01, .delay = 12.5, .integrates = true}},
        {"integrating", {.gain = 0.01, .delay = 8, .slow = 25, .integrates = true}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Log log = quiet_log(i % 2 ? 0.5 : 0);
        add_response(&log, log.u, 40, cases[i].plant);
        Run *exact = fit(*state, &log, "");
        assert_found(exact, "Valve 1", cases[i].structure, cases[i].plant, 3);
        assert_near(result_number(exact, "/fit_percent/y"), 100, 1e-4);
        add_noise(&log, 0.005 * fabs(step_response(cases[i].plant, 200)) * 10, 0, i + 1);
        Run *noisy = fit(*state, &log, "");
        assert_found(noisy, "Valve 1", cases[i].structure, cases[i].plant, 4);
        assert_int_equal(json_array_size(noisy->warnings), 0);
    }
}

TEST(the_model_runs_and_gives_the_fitted_series)
{
    Log log = quiet_log(0);
    add_response(&log, log.u, 40, FIRST);
    add_response(&log, log.v, 5, SECOND);
    add_noise(&log, 0.02, 0, 1);
    log.y[70] = log.u[20] = NAN;
    Run *run = fit(*state, &log, "'inputs': ['Valve 1', 's']");
    assert_found(run, "Valve 1", "first_order", FIRST, 4);
    assert_found(run, "s", "second_order", SECOND, 4);
    assert_non_null(warning(run, "gaps_filled"));
    json_t *definition = json_text(
        *state,
        "{'plant': {}, 'time': {'duration': 398, 'step': 2}, 'inputs': {"
        "'Valve_1': {'dataset': 'log', 'column': 'Valve 1'}, 's_2': {'dataset': 'log', 'column': 's'}}}");
    json_object_set(json_object_get(definition, "plant"), "model", json_object_get(run->result, "model"));
    Run *replay = try_run(*state, definition, library_with(*state, &log));
    assert_int_equal(replay->status, STATUS_OK);
    assert_all_near(ROWS, series(replay, "y"), series(run, "y"), 1e-3);
}

TEST(a_process_that_is_not_at_rest_starts_from_an_earlier_input)
{
    const Plant tank = {.gain = 0.01, .delay = 6, .integrates = true};
    for (int integrates = 0; integrates < 2; integrates++) {
        Log log = quiet_log(0);
        add_response(&log, log.u, 33, integrates ? tank : FIRST);
        add_noise(&log, 0.05, 0, 2);
        Run *run = fit(*state, &log, "");
        assert_found(run, "Valve 1", integrates ? "integrating" : "first_order", integrates ? tank : FIRST,
                     4);
        assert_near(result_number(run, "/model/inputs/Valve_1/initial"), 33, 0.2);
        assert_non_null(warning(run, "not_at_rest"));
        assert_null(warning(fit(*state, &log, "'before': {'Valve 1': 33}"), "not_at_rest"));
    }
}

/* White-noise formulas would give errors that are sqrt((1 + 0.8) / (1 - 0.8)) = 3 times too small. */
TEST(standard_errors_match_the_scatter_under_correlated_noise)
{
    enum { TRIALS = 150 };
    double squares = 0;
    for (uint64_t trial = 1; trial <= TRIALS; trial++) {
        Log log = quiet_log(0);
        add_response(&log, log.u, 40, FIRST);
        add_noise(&log, 0.5, 0.8, 1000 * trial);
        Run *run = fit(*state, &log, "'structure': 'first_order', 'before': {'Valve 1': 40}");
        squares += pow(
            (value_of(run, "Valve 1", "gain") - FIRST.gain) / value_of(run, "Valve 1", "std_error/gain"), 2);
    }
    assert_near(sqrt(squares / TRIALS), 1, 0.3);
}

static void assert_doubt(const Run *run, const char *code, const char *fragment)
{
    assert_non_null(warning(run, code));
    assert_text_has(json_object_get(warning(run, code), "message"), fragment);
}

TEST(a_test_that_does_not_determine_the_model_is_warned_of)
{
    Log log = quiet_log(0);
    add_noise(&log, 0.05, 0, 3);
    assert_doubt(fit(*state, &log, ""), "no_effect", "stands out");
    add_response(&log, log.u, 40, FIRST);
    assert_doubt(fit(*state, &log, "'rows': [1, 35]"), "not_identifiable", "before the response settles");
    for (size_t k = 0; k < ROWS; k++)
        log.v[k] = 2 * log.u[k];
    assert_doubt(fit(*state, &log, "'inputs': ['Valve 1', 's'], 'structure': 'first_order'"),
                 "not_identifiable", "move together");

    log = quiet_log(0);
    for (size_t k = 0; k < ROWS; k++)
        log.u[k] = 50;
    add_response(&log, log.u, 0, FIRST);
    Run *run = fit(*state, &log, "");
    assert_doubt(run, "not_identifiable", "stepped from 0");
    assert_found(run, "Valve 1", "first_order", FIRST, 3);
    assert_int_equal(try_fit(*state, &log, "'before': {'Valve 1': 50}")->status, STATUS_UNSUITABLE);
}

TEST(a_closed_loop_gives_the_plant_and_not_the_inverse_of_its_controller)
{
    Run *loop =
        RUN(*state,
            "{'plant': {'model': {'transfer': '0.5/((160*s+1)*(20*s+1)*(8*s+1))'}}, 'time': {'duration': "
            "600, 'step': 3}, 'setpoints': {'y': 20}, "
            "'controller': {'type': 'pid', 'loops': [{'output': 'y', 'input': 'u', 'kp': 3.5, 'ti': 120}]}, "
            "'study': {'type': 'process_model', 'inputs': ['u'], 'outputs': ['y']}}");
    assert_near(value_of(loop, "u", "gain"), 0.5, 0.005);
    assert_non_null(warning(loop, "input_never_rests"));
}

TEST(mistakes_are_refused_at_their_place)
{
    json_t *definition =
        json_text(*state, "{'plant': {'model': 'tclab'}, 'time': {'duration': 100, 'step': 1}, "
                          "'study': {'type': 'process_model', 'inputs': ['Q1'], 'outputs': ['T1']}}");
    assert_refused(*state, patched(*state, definition, "{'study': {'inputs': ['Q1', 'Q1']}}"),
                   "/study/inputs/1", "twice");
    assert_refused(*state, patched(*state, definition, "{'study': {'outputs': ['T3']}}"), "/study/outputs/0",
                   "unknown");
    assert_refused(*state, patched(*state, definition, "{'study': {'before': {'Q3': 0}}}"),
                   "/study/before/Q3", "unknown");
    assert_refused(*state, patched(*state, definition, "{'study': {'step': 1}}"), "/study/step",
                   "only to a dataset");
    assert_refused(
        *state, json_text(*state, "{'study': {'type': 'process_model', 'inputs': ['u'], 'outputs': ['y']}}"),
        "/study/dataset", "missing");
}

static int open_arena(void **state)
{
    *state = arena_new();
    return 0;
}

static int close_arena(void **state)
{
    arena_free(*state);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_structure_is_found_with_and_without_noise),
        cmocka_unit_test(the_model_runs_and_gives_the_fitted_series),
        cmocka_unit_test(a_process_that_is_not_at_rest_starts_from_an_earlier_input),
        cmocka_unit_test(standard_errors_match_the_scatter_under_correlated_noise),
        cmocka_unit_test(a_test_that_does_not_determine_the_model_is_warned_of),
        cmocka_unit_test(a_closed_loop_gives_the_plant_and_not_the_inverse_of_its_controller),
        cmocka_unit_test(mistakes_are_refused_at_their_place),
    };
    return cmocka_run_group_tests_name("process_model", tests, open_arena, close_arena);
}
