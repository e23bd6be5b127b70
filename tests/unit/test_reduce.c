/* The reduce study: the toluene reactor against an independent prototype, and small plants against closed
 * forms. */
#include "engine/base/json.h"
#include "tests/unit/support/logs.h"
#include "tests/unit/support/run.h"

#include <math.h>

static void assert_list(const Run *r, const char *pointer, size_t count, const double *expected, double share)
{
    for (size_t k = 0; k < count; k++)
        assert_near(result_number(r, arena_format(r->arena, "%s/%zu", pointer, k)), expected[k],
                    share * fabs(expected[k]));
}

static void assert_exit_errors(const Run *r, const char *which, double temperature, double toluene)
{
    assert_near(result_number(r, arena_format(r->arena, "/validation/T5/percent/%s", which)), temperature,
                0.03 * temperature);
    assert_near(result_number(r, arena_format(r->arena, "/validation/toluene/percent/%s", which)), toluene,
                0.03 * toluene);
}

static json_t *reactor(Arena *arena, const char *study)
{
    return patched(arena, example(arena, "hda-model-validation"), "{'study': %s}", study);
}

static void five_modes_model_the_reactor_better_than_published(void **state)
{
    Run *r = run(*state, reactor(*state, "{}"));
    assert_list(r, "/gain/4", 4, VALUES(-2.1040, -1.6884, -1.2127, -18.33), 0.005);
    assert_list(r, "/gain/5", 4, VALUES(0.00958, 0.00603, 0.00202, 0.4213), 0.005);
    assert_list(r, "/reduction/singular_values/0", 3, VALUES(0.11014, 0.10867, 0.10764), 0.005);
    assert_list(r, "/reduction/eigenvalues", 5, VALUES(4.632e-3, 4.209e-3, 1.754e-3, 0.962e-3, 0.298e-3),
                0.005);
    assert_list(r, "/reduction/shares", 5, VALUES(0.3906, 0.7456, 0.8935, 0.9746, 0.9997), 0.005);
    assert_near(result_number(r, "/reduction/rank"), 5, 0);
    assert_list(r, "/validation/T5/percent/by_rank", 5, VALUES(0.345, 0.210, 0.105, 0.0305, 0.0177), 0.03);
    assert_exit_errors(r, "no_model", 0.644, 21.4);
    assert_exit_errors(r, "full", 0.0178, 1.14);
    /* The slides give 0.15% and 5.25%. */
    assert_exit_errors(r, "model", 0.0177, 1.14);
    assert_int_equal(json_array_size(r->warnings), 0);

    double sum = 0;
    const double *plant = series(r, "T5"), *model = series(r, "T5.model");
    for (size_t k = 1; k <= 300; k++)
        sum += fabs(model[k] - plant[k]) / (plant[k] + 459.67) / 3;
    assert_near(sum, result_number(r, "/validation/T5/percent/model"), 1e-12);
}

static void one_linear_tank_is_a_poor_model_of_the_reactor(void **state)
{
    Run *r =
        run(*state, reactor(*state, "{'model': {'cells': 1}, 'kernel': {'source': 'linear', 'lags': 100}}"));
    assert_exit_errors(r, "model", 0.372, 12.0);
}

static void a_whole_field_reduces_on_polynomials(void **state)
{
    Run *r =
        run(*state, reactor(*state, "{'field': 'th', 'kernel': {'outputs': null},"
                                    " 'validate': {'amplitudes': {'u1': 8, 'u2': 8, 'u3': 8, 'F': 0.03}}}"));
    assert_near(result_number(r, "/reduction/rank"), 7, 0);
    assert_near(1609.67 * result_number(r, "/validation/th/rms/model"), 0.318, 0.01);
}

static json_t *logs_of(Arena *arena, const Run *r, const char *const *names)
{
    json_t *logs = json_text(arena, "{'log': {}}");
    for (; *names; names++)
        json_object_set_new(json_object_get(logs, "log"), *names,
                            json_from_vector(series(r, *names), r->row_count));
    return logs;
}

static void the_reactor_is_identified_from_a_log_that_does_not_start_at_rest(void **state)
{
    /* The series of a validation on the first experiment's levels are that experiment's log. */
    Run *first = run(*state, reactor(*state, "{'kernel': {'lags': 1, 'excite': {'samples': 13}},"
                                             " 'validate': {'hold': 3, 'samples': 600, 'seed': 12345}}"));
    assert_all_near(
        4,
        VALUES(series(first, "u1")[0], series(first, "u2")[0], series(first, "u3")[0], series(first, "F")[0]),
        VALUES(10 - 3.56016, 10 + 3.60935, 10 + 3.16660, 1.02647), 1e-5);
    json_t *logs =
        logs_of(*state, first, (const char *const[]){"t", "u1", "u2", "u3", "F", "T5", "toluene", NULL});
    json_t *definition =
        reactor(*state, "{'kernel': {'outputs': null, 'excite': null}, 'data': {'dataset': 'log', 'rows': "
                        "[101, 601], 'columns':"
                        " {'u1': 'u1', 'u2': 'u2', 'u3': 'u3', 'F': 'F', 'T5': 'T5', 'toluene': 'toluene'}},"
                        " 'validate': {'amplitudes': {'u1': 8, 'u2': 8, 'u3': 8, 'F': 0.03}}}");
    Run *r = try_run(*state, definition, library_of(*state, logs));
    assert_int_equal(r->status, STATUS_OK);
    assert_exit_errors(r, "full", 0.0171, 1.04);
}

static void the_exchanger_has_its_exact_kernel(void **state)
{
    Run *r =
        RUN(*state,
            "{'plant': {'model': 'heat_exchanger'}, 'time': {'duration': 1, 'step': 0.1}, 'study': {'type':"
            " 'reduce', 'kernel': {'lags': 20, 'excite': {'amplitudes': {'Tw': 1}, 'hold': 1, 'samples': "
            "200}}}}");
    assert_list(r, "/kernel/T_out/Tw", 3, VALUES(1 - exp(-0.2), exp(-0.2) - exp(-0.4), exp(-0.4) - exp(-0.6)),
                5e-5);
    assert_near(result_number(r, "/gain/0/0"), 1 - pow(1.04, -50), 1e-5);
}

static json_t *lumped(Arena *arena, const char *states, const char *kernel)
{
    return json_text(arena,
                     "{'plant': {'model': {'inputs': {'u': 1, 'w': 0}, 'states': {%s}}},"
                     " 'time': {'duration': 1, 'step': 1}, 'study': {'type': 'reduce', 'kernel': %s}}",
                     states, kernel);
}

static const char two_lags[] = "'x': '(2*u - x)/3', 'tiny': '(1e-6*(u + w) - tiny)*2'";

static void a_lumped_plant_needs_no_options_and_keeps_an_output_in_small_units(void **state)
{
    json_t *definition = lumped(*state, two_lags, "{}");
    Run *r = run(*state, definition);
    assert_near(result_number(r, "/kernel/x/u/1"), 2 * (exp(-1 / 3.0) - exp(-2 / 3.0)), 1e-3);
    assert_near(result_number(r, "/kernel/tiny/w/0"), 1e-6 * (1 - exp(-2)), 1e-9);
    assert_true(result_number(r, "/validation/tiny/rms/by_rank/0") >
                100 * result_number(r, "/validation/tiny/rms/model"));
    json_t *resolved = resolve(*state, definition);
    assert_true(json_equal(resolved, resolve(*state, resolved)));
    assert_same_series(r, run(*state, resolved));
}

static void a_slow_plant_is_excited_at_a_longer_step(void **state)
{
    json_t *definition = lumped(*state, "'x': '(u - x)/50'", "{}");
    /* Ten inputs leave each 80 of the unknowns, and the plant remembers for 265 samples. */
    for (size_t j = 2; j < 10; j++)
        definition = patched(*state, definition, "{'plant': {'model': {'inputs': {'v%zu': 0}}}}", j);
    Run *r = run(*state, definition);
    assert_near(result_number(r, "/excitation/step"), 4, 0);
    assert_near(result_number(r, "/gain/0/0"), 1, 0.01);
    assert_near(result_number(r, "/kernel/x/u/41"), (exp(-40 / 50.0) - exp(-44 / 50.0)) / 4, 1e-4);
}

static void inputs_that_cancel_do_not_hide_a_long_memory(void **state)
{
    Run *r = run(*state, lumped(*state, "'x': '(u - 1 - w - x)/20'", "{}"));
    assert_all_near(2, VALUES(result_number(r, "/gain/0/0"), result_number(r, "/gain/0/1")), VALUES(1, -1),
                    0.01);
}

static void an_event_in_the_equations_stays_out_of_the_kernel(void **state)
{
    Run *r = run(*state, lumped(*state, "'x': 'w - x + if(t > 30, 5, 0)'", "{}"));
    assert_near(result_number(r, "/kernel/x/w/0"), 1 - exp(-1), 1e-6);
    assert_near(result_number(r, "/gain/0/0"), 0, 1e-6);
}

static void every_rank_keeps_the_static_gain(void **state)
{
    Run *r = run(*state, lumped(*state, two_lags, "{'source': 'linear', 'rank': 1, 'lags': 90}"));
    assert_near(result_number(r, "/gain/0/0"), 2, 1e-10);
    assert_near(result_number(r, "/gain/1/1"), 1e-6, 1e-15);
}

static void a_mirrored_test_cancels_a_square(void **state)
{
    const char *bent = "'x': 'u + 3*w*w + w - x'";
    Run *plain = run(*state, lumped(*state, bent, "{'excite': {'amplitudes': {'w': 1}}}"));
    Run *mirrored =
        run(*state, lumped(*state, bent, "{'excite': {'amplitudes': {'w': 1}, 'mirrored': true}}"));
    assert_true(fabs(result_number(plain, "/gain/0/0") - 1) > 0.05);
    assert_near(result_number(mirrored, "/gain/0/0"), 1, 1e-6);
}

static void assert_fails(const Run *r, const char *fragment)
{
    assert_int_not_equal(r->status, STATUS_OK);
    const json_t *mistake = json_at(r->error, "/errors/0/message");
    assert_text_has(mistake ? mistake : json_object_get(r->error, "message"), fragment);
}

static void a_plant_that_does_not_settle_is_refused(void **state)
{
    assert_fails(try_run(*state, lumped(*state, "'x': 'x + w'", "{}"), NULL), "unstable");
    assert_fails(try_run(*state, lumped(*state, "'x': 'w'", "{}"), NULL), "integrating");
    assert_fails(try_run(*state, lumped(*state, "'x': 'u'", "{}"), NULL), "no equilibrium");
    json_t *rod = patched(
        *state, lumped(*state, "", "{}"),
        "{'plant': {'cells': 160, 'model': {'fields': {'T': 'dzz(T) + w'}, 'outputs': {'y': 'at(T, 1)'}}}}");
    assert_fails(try_run(*state, rod, NULL), "integrating");
    assert_non_null(warning(run(*state, lumped(*state, two_lags, "{'lags': 6}")), "kernel_too_short"));
    assert_refused(*state, lumped(*state, two_lags, "{'lags': 20, 'excite': {'samples': 39}}"),
                   "/study/kernel/excite/samples", "fewer than the 40 unknowns");
    assert_refused(*state, lumped(*state, two_lags, "{'rank': 5}"), "/study/kernel/rank", "only 4 modes");
}

/* y(k) = 5 + 2 a(k-1) - a(k-3) + b(k-2), with a column that never moves and one that follows a. */
static json_t *arithmetic_log(Arena *arena)
{
    enum { ROWS = 240 };
    uint64_t seed = 3;
    double *a = numeric_random_matrix(arena, &seed, ROWS + 3, 1),
           *b = numeric_random_matrix(arena, &seed, ROWS + 3, 1);
    json_t *logs = json_text(arena, "{'log': {}}"), *log = json_object_get(logs, "log");
    const char *const names[] = {"t", "a", "b", "y", "still", "twin", "uneven"};
    for (size_t k = 3; k < ROWS + 3; k++) {
        double t = 0.5 * (double)k;
        const double row[] = {t, a[k],     b[k],         5 + 2 * a[k - 1] - a[k - 3] + b[k - 2],
                              4, 3 * a[k], t + (k > 100)};
        for (size_t c = 0; c < COUNT_OF(names); c++)
            json_array_append_new(json_put_array(log, names[c]), json_real(row[c]));
    }
    json_object_set_new(log, "holed", json_deep_copy(json_object_get(log, "y")));
    json_array_set_new(json_object_get(log, "holed"), 6, json_null());
    return logs;
}

static Run *reduce_log(Arena *arena, const char *patch)
{
    json_t *definition =
        json_text(arena, "{'study': {'type': 'reduce', 'kernel': {'inputs': ['a', 'b']}, 'data':"
                         " {'dataset': 'log', 'columns': {'a': 'a', 'b': 'b', 'y': 'y'}}}}");
    return try_run(arena, patched(arena, definition, "%s", patch), library_of(arena, arithmetic_log(arena)));
}

static void a_log_alone_gives_its_kernel_and_is_validated_on_its_end(void **state)
{
    Run *r = reduce_log(*state, "{}");
    assert_int_equal(r->status, STATUS_OK);
    assert_near(result_number(r, "/step"), 0.5, 1e-12);
    assert_near(result_number(r, "/kernel/y/a/0"), 2, 1e-10);
    assert_near(result_number(r, "/kernel/y/a/2"), -1, 1e-10);
    assert_near(result_number(r, "/kernel/y/b/1"), 1, 1e-10);
    assert_near(result_number(r, "/validated_samples"), 60, 0);
    assert_near(result_number(r, "/validation/y/rms/model"), 0, 1e-10);
    assert_true(result_number(r, "/validation/y/rms/no_model") > 1);

    r = reduce_log(*state,
                   "{'study': {'kernel': {'lags': 4}, 'data': {'rows': [1, 100]}, 'validate':"
                   " {'dataset': 'log', 'rows': [201, 240], 'columns': {'a': 'a', 'b': 'b', 'y': 'y'}}}}");
    assert_near(result_number(r, "/validated_samples"), 36, 0);
    assert_true(isnan(series(r, "y.model")[3]));
    assert_near(series(r, "y.model")[4], series(r, "y")[4], 1e-10);
}

/* Lags of 40 and 10 samples with a gain of 3, from rest at u = 1, read with noise. */
static Run *reduce_slow_log(Arena *arena, const char *input, const char *patch)
{
    Run *rig =
        RUN(arena,
            "{'plant': {'model': {'inputs': {'u': 1}, 'states': {'x': '(3*u - x)/40', 'y': '(x - y)/10'}}, "
            "'initial': 'steady'},"
            " 'time': {'duration': 400, 'step': 1}, 'inputs': {'u': %s}, 'sensors': {'y': {'noise': 0.02}}}",
            input);
    json_t *definition = json_text(arena, "{'study': {'type': 'reduce', 'kernel': {'inputs': 'u'}, 'data':"
                                          " {'dataset': 'log', 'columns': {'u': 'u', 'y': 'y.measured'}}}}");
    json_t *logs = logs_of(arena, rig, (const char *const[]){"t", "u", "y.measured", NULL});
    return try_run(arena, patched(arena, definition, "%s", patch), library_of(arena, logs));
}

static void a_short_noisy_log_gives_a_smooth_kernel(void **state)
{
    Run *r = reduce_slow_log(
        *state, "{'steps': [[0, 2], [60, 0], [130, 1.5], [170, 0.5], [240, 2], [330, 1]]}", "{}");
    assert_near(result_number(r, "/gain/0/0"), 3, 0.1);
    for (size_t lag = 0; lag < 100; lag += 20) {
        double t = (double)lag + 0.5;
        assert_near(result_number(r, arena_format(*state, "/kernel/y/u/%zu", lag)),
                    (exp(-t / 40) - exp(-t / 10)) / 10, 0.005);
    }
    assert_near(result_number(r, "/validated_samples"), 100, 0);
    assert_near(result_number(r, "/validation/y/rms/model"), 0.02, 0.015);
    assert_non_null(warning(r, "log_too_short"));
}

static void one_step_from_rest_is_enough(void **state)
{
    Run *r = reduce_slow_log(*state, "2", "{'study': {'data': {'rested_at': {'u': 1}}}}");
    assert_near(result_number(r, "/gain/0/0"), 3, 0.1);
    assert_near(result_number(r, "/validated_samples"), 100, 0);
    assert_int_equal(json_array_size(r->warnings), 0);
    r = reduce_slow_log(*state, "2", "{'study': {'kernel': {'lags': 200}, 'data': {'rested_at': {'u': 1}}}}");
    assert_fails(r, "determine only");
    assert_fails(reduce_slow_log(*state, "2", "{}"), "never moves");
    assert_fails(reduce_slow_log(*state, "2", "{'study': {'data': {'rested_at': {'w': 1}}}}"), "not among");
}

static void a_log_that_cannot_give_a_kernel_is_refused(void **state)
{
    static const char *const cases[][2] = {
        {"{'study': {'data': {'columns': {'b': 'still'}}}}", "never moves"},
        {"{'study': {'data': {'columns': {'b': 'twin'}}}}", "move together"},
        {"{'study': {'data': {'columns': {'y': 'holed'}}}}", "row 7 has no value"},
        {"{'study': {'data': {'time': 'uneven'}}}", "row 99 comes 1.5 after"},
        {"{'study': {'data': {'rows': [1, 50]}, 'kernel': {'lags': 20}}}", "fewer than the 41 unknowns"},
        {"{'time': {'duration': 3, 'step': 0.75}}", "whole multiple"},
        {"{'study': {'kernel': {'inputs': null}}}", "no input"},
        {"{'study': {'validate': {'hold': 2}}}", "without a plant"},
        {"{'study': {'data': null}}", "'plant' is missing"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_fails(reduce_log(*state, cases[i][0]), cases[i][1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(five_modes_model_the_reactor_better_than_published),
        ARENA_TEST(one_linear_tank_is_a_poor_model_of_the_reactor),
        ARENA_TEST(a_whole_field_reduces_on_polynomials),
        ARENA_TEST(the_reactor_is_identified_from_a_log_that_does_not_start_at_rest),
        ARENA_TEST(the_exchanger_has_its_exact_kernel),
        ARENA_TEST(a_lumped_plant_needs_no_options_and_keeps_an_output_in_small_units),
        ARENA_TEST(a_slow_plant_is_excited_at_a_longer_step),
        ARENA_TEST(inputs_that_cancel_do_not_hide_a_long_memory),
        ARENA_TEST(an_event_in_the_equations_stays_out_of_the_kernel),
        ARENA_TEST(every_rank_keeps_the_static_gain),
        ARENA_TEST(a_mirrored_test_cancels_a_square),
        ARENA_TEST(a_plant_that_does_not_settle_is_refused),
        ARENA_TEST(a_log_alone_gives_its_kernel_and_is_validated_on_its_end),
        ARENA_TEST(a_short_noisy_log_gives_a_smooth_kernel),
        ARENA_TEST(one_step_from_rest_is_enough),
        ARENA_TEST(a_log_that_cannot_give_a_kernel_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
