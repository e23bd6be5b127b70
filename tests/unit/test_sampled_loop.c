/* The shared linear loop: its poles and margins against closed forms and published values. */
#include "engine/control/margins.h"
#include "engine/math/dense.h"
#include "tests/unit/support/numeric.h"

/* numerator/denominator, both with n + 1 coefficients of falling powers, the denominator's first being 1. */
static LinearSystem ratio(Arena *arena, size_t n, const double *numerator, const double *denominator)
{
    LinearSystem s = linear_system_new(arena, n, 1, 1);
    s.d[0] = numerator[0];
    for (size_t i = 0; i < n; i++) {
        s.a[i] = -denominator[i + 1];
        s.c[i] = numerator[i + 1] - numerator[0] * denominator[i + 1];
        *(i ? &s.a[i * n + i - 1] : s.b) = 1;
    }
    return s;
}

static LinearSystem gain_of(Arena *arena, double gain)
{
    return ratio(arena, 0, VALUES(-gain), VALUES(1));
}

static Margins margins_of(Arena *arena, LinearSystem plant, LinearSystem law, double step, double delay)
{
    SampledPlant sampled;
    Roots poles;
    Margins margins[2];
    LoopTiming timing = {.step = step, .input_delays = VALUES(delay, 0)};
    assert_int_equal(sampled_plant_new(arena, &plant, &timing, 0, &sampled, NULL), STATUS_OK);
    assert_int_equal(sampled_loop_poles(arena, &sampled, &law, &poles, NULL), STATUS_OK);
    loop_response_margins(arena, loop_response_new(arena, &sampled, &law, CUT_AT_INPUTS), &poles, margins);
    return margins[0];
}

/* Skogestad 2003 gives 2.96, 46.9 and 1.70; the further digits are from root finding with SciPy. */
static void a_continuous_loop_with_dead_time_has_its_exact_margins(void **state)
{
    Margins m = margins_of(*state, ratio(*state, 1, VALUES(0, 1), VALUES(1, 0)),
                           ratio(*state, 1, VALUES(-0.5, -0.0625), VALUES(1, 0)), 0, 1);
    assert_all_near(
        7, VALUES(m.gain, m.phase_crossover, m.phase / 10, m.crossover, m.delay, m.peak, m.peak_frequency),
        VALUES(2.963402, 1.486928, 4.686429, 0.5145428, 1.589637, 1.703522, 0.9766095), 1e-4);
    assert_near(m.peak, 1.703522, 1e-6);
    assert_true(isnan(m.gain_down));
}

/* An integrator behind d samples is stable up to the gain 2 sin(pi/(4 d + 2)) per sample. */
static void the_poles_and_the_margins_agree_for_a_delay_of_any_length(void **state)
{
    const double delays[] = {0, 3, 24, 25, 400, 50000};
    for (size_t k = 0; k < COUNT_OF(delays); k++) {
        LinearSystem plant = ratio(*state, 1, VALUES(0, 1), VALUES(1, 0));
        double critical = 2 * sin(M_PI / (4 * delays[k] + 2));
        Margins stable = margins_of(*state, plant, gain_of(*state, 0.999 * critical), 1, delays[k]);
        Margins unstable = margins_of(*state, plant, gain_of(*state, 1.001 * critical), 1, delays[k]);
        assert_near(stable.gain, 1 / 0.999, 1e-9);
        assert_true(stable.peak >= 999.99 && stable.peak < 3000);
        assert_near(unstable.gain, 1 / 1.001, 1e-9);
        assert_true(isnan(unstable.peak) && isnan(unstable.delay));
    }
}

static void an_unstable_plant_has_a_lower_gain_margin(void **state)
{
    Margins m = margins_of(*state, ratio(*state, 1, VALUES(0, 1), VALUES(1, -1)), gain_of(*state, 2), 0, 0);
    assert_true(isinf(m.gain));
    assert_all_near(4, VALUES(m.gain_down, m.phase, m.crossover, m.delay),
                    VALUES(0.5, 60, sqrt(3), M_PI / 3 / sqrt(3)), 1e-8);
    /* k (s + 1)^2/s^3 is stable for k > 1/2. */
    m = margins_of(*state, ratio(*state, 3, VALUES(0, 1, 2, 1), VALUES(1, 0, 0, 0)), gain_of(*state, 4), 0,
                   0);
    assert_near(m.gain_down, 0.125, 1e-9);
}

static void a_narrow_resonance_sets_the_gain_margin(void **state)
{
    /* s^3 + 0.001 s^2 + 100 s + k is stable for k < 0.1. */
    Margins m = margins_of(*state, ratio(*state, 3, VALUES(0, 0, 0, 1), VALUES(1, 0.001, 100, 0)),
                           gain_of(*state, 0.05), 0, 0);
    assert_all_near(3, VALUES(m.gain, m.phase_crossover, m.peak), VALUES(2, 10, 2), 1e-6);
}

static void a_channel_is_judged_with_the_others_closed(void **state)
{
    /* G = [1, 2; 1, 1]/(s + 1) with the gains k and 3: (s + 1 + k)(s + 4) - 6k has a root at 0 for k = 2. */
    LinearSystem plant = linear_system_new(*state, 2, 2, 2), law = linear_system_new(*state, 0, 2, 2);
    dense_copy(4, VALUES(-1, 0, 0, -1), plant.a);
    dense_copy(4, VALUES(1, 2, 1, 1), plant.b);
    dense_identity(2, plant.c);
    dense_copy(4, VALUES(-0.5, 0, 0, -3), law.d);
    assert_near(margins_of(*state, plant, law, 0, 0).gain, 4, 1e-8);
}

static void a_plant_in_discrete_time_is_advanced_by_its_periods(void **state)
{
    /* Five periods of x+ = 0.9 x + u are x+ = a x + b u. A delay of two periods leaves three to the new
     * command. */
    LinearSystem plant = ratio(*state, 1, VALUES(0, 1), VALUES(1, -0.9)), law = gain_of(*state, 0.1);
    plant.period = 0.2;
    double a = pow(0.9, 5), b = 10 * (1 - a), late = 10 * (1 - pow(0.9, 3));
    assert_near(sampled_loop_radius(*state, &plant, &(LoopTiming){.step = 1}, &law, 9), a - 0.1 * b, 1e-14);
    LoopTiming delayed = {.step = 1, .input_delays = VALUES(0.4)};
    assert_true(pow(a - 0.1 * late, 2) < 0.4 * (b - late)); /* so the two poles are a pair */
    assert_near(sampled_loop_radius(*state, &plant, &delayed, &law, 9), sqrt(0.1 * (b - late)), 1e-14);
    assert_true(isnan(sampled_loop_radius(*state, &plant, &delayed, &law, 1)));
}

static void the_closed_loop_is_the_sensitivity(void **state)
{
    /* (s + 2)/(s + 1) under the gain 3: S = (s + 1)/(4 s + 7). */
    LinearSystem plant = ratio(*state, 1, VALUES(1, 2), VALUES(1, 1)), law = gain_of(*state, 3), closed;
    SampledPlant sampled;
    sampled_plant_new(*state, &plant, &(LoopTiming){0}, 0, &sampled, NULL);
    assert_int_equal(sampled_loop_close(*state, &sampled, &law, &closed, NULL), STATUS_OK);
    double at_one[4];
    linear_system_response(*state, &closed, 1, VALUES(1), NULL, at_one, NULL);
    assert_all_near(4, at_one, VALUES(2. / 11, -6. / 11, 3. / 11, 2. / 11), 1e-14);
    law = gain_of(*state, -1);
    assert_int_equal(sampled_loop_close(*state, &sampled, &law, &closed, NULL), STATUS_UNSUITABLE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(a_continuous_loop_with_dead_time_has_its_exact_margins),
        ARENA_TEST(the_poles_and_the_margins_agree_for_a_delay_of_any_length),
        ARENA_TEST(an_unstable_plant_has_a_lower_gain_margin),
        ARENA_TEST(a_narrow_resonance_sets_the_gain_margin),
        ARENA_TEST(a_channel_is_judged_with_the_others_closed),
        ARENA_TEST(a_plant_in_discrete_time_is_advanced_by_its_periods),
        ARENA_TEST(the_closed_loop_is_the_sensitivity),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
