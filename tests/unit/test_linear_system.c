/* Sampling, structure, gains and the Riccati equation, against closed forms and in absurd units. */
#include "engine/math/dense.h"
#include "engine/math/lti/exponential.h"
#include "engine/math/lti/linear_system.h"
#include "engine/math/lti/riccati.h"
#include "tests/unit/support/numeric.h"

#include <math.h>

static LinearSystem system_of(Arena *arena, size_t n, size_t m, size_t p, const double *a, const double *b,
                              const double *c)
{
    return (LinearSystem){n,
                          m,
                          p,
                          COPY(arena, a, n * n),
                          COPY(arena, b, n * m),
                          COPY(arena, c, p * n),
                          dense_new(arena, p, m),
                          .period = 0};
}

/* Gives every state, input and output a random unit between 1e-9 and 1e9. */
static void scramble_units(Arena *arena, uint64_t seed, LinearSystem *s)
{
    size_t n = s->states, m = s->inputs, p = s->outputs;
    double *unit = numeric_random_matrix(arena, &seed, n + m + p, 1);
    for (size_t k = 0; k < n * n; k++)
        s->a[k] *= pow(1e9, unit[k % n] - unit[k / n]);
    for (size_t k = 0; k < n * m; k++)
        s->b[k] *= pow(1e9, unit[n + k % m] - unit[k / m]);
    for (size_t k = 0; k < p * n; k++)
        s->c[k] *= pow(1e9, unit[k % n] - unit[n + m + k / n]);
}

/* Johansson, "The quadruple-tank process", with time constants 60, 90, 20, 30 and both valves at `split`. */
static LinearSystem four_tanks(Arena *arena, double split)
{
    return system_of(
        arena, 4, 2, 2,
        VALUES(-1. / 60, 0, 1. / 20, 0, 0, -1. / 90, 0, 1. / 30, 0, 0, -1. / 20, 0, 0, 0, 0, -1. / 30),
        VALUES(split, 0, 0, split, 0, 1 - split, 1 - split, 0), VALUES(1, 0, 0, 0, 0, 1, 0, 0));
}

/* Equal lags 1/(s + 1) in series. */
static LinearSystem cascade(Arena *arena, size_t n)
{
    LinearSystem s = linear_system_new(arena, n, 1, 1);
    for (size_t i = 0; i < n; i++) {
        s.a[i * n + i] = -1;
        *(i ? &s.a[i * n + i - 1] : s.b) = 1;
    }
    s.c[n - 1] = 1;
    return s;
}

static void sampling_matches_an_oscillator_and_a_double_integrator(void **state)
{
    double phi[4], gamma[2];
    Exponential *work = exponential_new(*state, 2, 1);
    assert_int_equal(exponential_hold(work, VALUES(0, 1, -1, 0), VALUES(0, 1), 30, phi, gamma), STATUS_OK);
    assert_all_near(4, phi, VALUES(cos(30), sin(30), -sin(30), cos(30)), 1e-13);
    assert_all_near(2, gamma, VALUES(1 - cos(30), sin(30)), 1e-13);
    assert_int_equal(exponential_hold(work, VALUES(0, 1, 0, 0), VALUES(0, 1), 3, phi, gamma), STATUS_OK);
    assert_all_near(4, phi, VALUES(1, 3, 0, 1), 1e-15);
    assert_all_near(2, gamma, VALUES(4.5, 3), 1e-14);
    assert_int_equal(exponential_hold(work, VALUES(1, 0, 0, 0), VALUES(0, 1), 1e4, phi, gamma),
                     STATUS_NOT_FINITE);
    assert_int_equal(exponential_hold(work, VALUES(NAN, 0, 0, 0), VALUES(0, 1), 1, phi, gamma),
                     STATUS_NOT_FINITE);
}

static void a_slow_mode_keeps_its_digits_beside_a_fast_one(void **state)
{
    double phi[4];
    exponential_hold(exponential_new(*state, 2, 0), VALUES(-1e-3, 0, 1e15, -1e12), NULL, 1, phi, NULL);
    assert_near(phi[0], exp(-1e-3), 1e-15);
    assert_near(phi[2], 1e3 * exp(-1e-3), 1e-11);
}

static void four_tanks_have_their_known_poles_zeros_and_relative_gains_in_any_units(void **state)
{
    for (uint64_t seed = 1; seed <= 20; seed++) {
        double split = seed % 2 ? 0.7 : 0.3, gains[4];
        LinearSystem s = four_tanks(*state, split);
        scramble_units(*state, seed, &s);
        Roots poles, zeros, hidden;
        assert_int_equal(linear_system_poles(*state, &s, &poles, NULL), STATUS_OK);
        assert_all_near(4, poles.real, VALUES(-1. / 90, -1. / 60, -1. / 30, -1. / 20), 1e-15);
        /* (1 + 20 s)(1 + 30 s) = ((1 - split)/split)^2 */
        double root = sqrt(2500 - 2400 * (1 - pow((1 - split) / split, 2)));
        assert_int_equal(linear_system_zeros(*state, &s, &zeros, NULL), STATUS_OK);
        assert_int_equal(zeros.count, 2);
        assert_all_near(2, zeros.real, VALUES((root - 50) / 1200, (-root - 50) / 1200), 1e-13);
        double own = split * split / (2 * split - 1);
        assert_int_equal(linear_system_relative_gains(*state, &s, 0, gains, NULL), STATUS_OK);
        assert_all_near(4, gains, VALUES(own, 1 - own, 1 - own, own), 1e-12);
        linear_system_uncontrollable_modes(*state, &s, &hidden, NULL);
        assert_int_equal(hidden.count, 0);
        linear_system_unobservable_modes(*state, &s, &hidden, NULL);
        assert_int_equal(hidden.count, 0);
    }
    LinearSystem singular = four_tanks(*state, 0.5);
    assert_int_equal(linear_system_relative_gains(*state, &singular, 0, (double[4]){0}, NULL),
                     STATUS_UNSUITABLE);
}

static void hidden_modes_are_found_and_are_not_zeros(void **state)
{
    for (uint64_t seed = 1; seed <= 20; seed++) {
        /* Twin lags at -2 share an input; the lag at -5 is not seen. What is left is 2/(s + 2) + 1/(s + 1).
         */
        LinearSystem s =
            system_of(*state, 4, 1, 1, VALUES(-2, 0, 0, 0, 0, -2, 0, 0, 0, 0, -1, 0, 1, 0, 0, -5),
                      VALUES(1, 1, 1, 0), VALUES(1, 1, 1, 0));
        scramble_units(*state, seed, &s);
        Roots roots;
        linear_system_uncontrollable_modes(*state, &s, &roots, NULL);
        assert_int_equal(roots.count, 1);
        assert_near(roots.real[0], -2, 1e-12);
        linear_system_unobservable_modes(*state, &s, &roots, NULL);
        assert_int_equal(roots.count, 2);
        assert_all_near(2, roots.real, VALUES(-2, -5), 1e-12);
        linear_system_zeros(*state, &s, &roots, NULL);
        assert_int_equal(roots.count, 1);
        assert_near(roots.real[0], -4. / 3, 1e-12);

        LinearSystem minimal = linear_system_minimal(*state, &s);
        double full = 0, reduced = 0;
        linear_system_response(*state, &s, 1, VALUES(1), NULL, &full, NULL);
        linear_system_response(*state, &minimal, 1, VALUES(1), NULL, &reduced, NULL);
        assert_int_equal(minimal.states, 2);
        assert_near(reduced / full, 1, 1e-12);
    }
}

static void a_system_that_is_not_square_has_only_the_zeros_that_its_channels_share(void **state)
{
    /* (s - 3)/d(s) and (s - 3)(s + 4)/d(s), with d(s) = (s + 1)^3. */
    LinearSystem tall = system_of(*state, 3, 1, 2, VALUES(0, 1, 0, 0, 0, 1, -1, -3, -3), VALUES(0, 0, 1),
                                  VALUES(-3, 1, 0, -12, 1, 1));
    LinearSystem wide = linear_system_dual(*state, &tall);
    Roots zeros;
    for (size_t side = 0; side < 2; side++) {
        assert_int_equal(linear_system_zeros(*state, side ? &wide : &tall, &zeros, NULL), STATUS_OK);
        assert_int_equal(zeros.count, 1);
        assert_near(zeros.real[0], 3, 1e-12);
    }
    tall.c[0] = -2;
    assert_int_equal(linear_system_zeros(*state, &tall, &zeros, NULL), STATUS_OK);
    assert_int_equal(zeros.count, 0);
}

static void a_long_cascade_is_controllable_and_keeps_its_tiny_gain(void **state)
{
    LinearSystem s = cascade(*state, 60);
    double real = 0, imaginary = 0;
    linear_system_response(*state, &s, 1, NULL, VALUES(10), &real, &imaginary);
    assert_near(real * pow(101, 30), cos(60 * atan(10)), 1e-12);
    assert_near(imaginary * pow(101, 30), -sin(60 * atan(10)), 1e-12);
    scramble_units(*state, 3, &s);
    Roots roots;
    linear_system_uncontrollable_modes(*state, &s, &roots, NULL);
    assert_int_equal(roots.count, 0);
    assert_int_equal(linear_system_zeros(*state, &s, &roots, NULL), STATUS_OK);
    assert_int_equal(roots.count, 0);
}

static void integrators_have_a_ramp_gain_and_a_limit_of_relative_gains(void **state)
{
    /* A mixing tank: G = [1/s, 2/s; 3/(s + 4), -1/(s + 4)]. */
    LinearSystem s = system_of(*state, 2, 2, 2, VALUES(0, 0, 0, -4), VALUES(1, 2, 3, -1), VALUES(1, 0, 0, 1));
    double gain[4];
    size_t integrators[4];
    assert_int_equal(linear_system_steady_gain(*state, &s, gain, integrators, NULL), STATUS_OK);
    assert_all_near(4, gain, VALUES(1, 2, 0.75, -0.25), 1e-9);
    assert_memory_equal(integrators, ((size_t[]){1, 1, 0, 0}), sizeof integrators);
    assert_int_equal(linear_system_relative_gains(*state, &s, 0, gain, NULL), STATUS_OK);
    assert_all_near(4, gain, VALUES(1. / 7, 6. / 7, 6. / 7, 1. / 7), 1e-9);

    /* Two joined tanks with no outlet rise together, whichever is fed. */
    s = system_of(*state, 2, 2, 2, VALUES(-1, 1, 1, -1), VALUES(1, 0, 0, 1), VALUES(1, 0, 0, 1));
    assert_int_equal(linear_system_steady_gain(*state, &s, gain, integrators, NULL), STATUS_OK);
    assert_all_near(4, gain, VALUES(0.5, 0.5, 0.5, 0.5), 1e-9);
    assert_int_equal(linear_system_relative_gains(*state, &s, 0, gain, NULL), STATUS_UNSUITABLE);
}

static void a_delayed_step_response_is_the_plain_one_shifted(void **state)
{
    /* 1/(s + 1) + 2, behind 2.3 samples at its input and 1 at its output. */
    LinearSystem s = cascade(*state, 1), sampled;
    s.d[0] = 2;
    assert_int_equal(
        linear_system_sample_delayed(*state, &s, 0.5, VALUES(1.15), VALUES(0.5), &sampled, NULL, NULL),
        STATUS_OK);
    assert_int_equal(sampled.states, 5);
    double x[5] = {0}, next[5];
    for (int k = 0; k < 10; k++) {
        double t = 0.5 * k - 1.65;
        assert_near(dense_dot(5, sampled.c, x), t > 0 ? 3 - exp(-t) : 0, 1e-14);
        dense_copy(5, sampled.b, next);
        dense_apply_add(5, 5, sampled.a, x, next);
        dense_copy(5, next, x);
    }
}

static void the_riccati_equation_matches_closed_forms(void **state)
{
    double gain[2], cost[4], golden = (1 + sqrt(5)) / 2;
    const double *one = VALUES(1);
    assert_int_equal(riccati_solve(*state, 1, 1, one, one, one, one, gain, cost, NULL), STATUS_OK);
    assert_near(cost[0], golden, 1e-14);
    assert_near(gain[0], golden - 1, 1e-14);

    /* The same integrator behind a delay, in a state whose unit is 1e-12, acts on the predicted state. */
    assert_int_equal(riccati_solve(*state, 2, 1, VALUES(1, 1e-12, 0, 0), VALUES(0, 1e12), VALUES(1, 0, 0, 0),
                                   one, gain, NULL, NULL),
                     STATUS_OK);
    assert_near(gain[0], golden - 1, 1e-13);
    assert_near(gain[1] * 1e12, golden - 1, 1e-13);

    /* Sampled very fast, it approaches the continuous gain sqrt(q/r). */
    assert_int_equal(riccati_solve(*state, 1, 1, one, VALUES(1e-8), VALUES(4), one, gain, NULL, NULL),
                     STATUS_OK);
    assert_near(gain[0], 2, 1e-6);
}

static void the_riccati_equation_refuses_an_unstable_mode_out_of_reach_or_sight(void **state)
{
    double gain[2];
    const double *a = VALUES(1.1, 0, 0, 0.5), *r = VALUES(1);
    assert_int_equal(riccati_solve(*state, 2, 1, a, VALUES(0, 1), VALUES(1, 0, 0, 1), r, gain, NULL, NULL),
                     STATUS_UNSUITABLE);
    assert_int_equal(riccati_solve(*state, 2, 1, a, VALUES(1, 1), VALUES(0, 0, 0, 1), r, gain, NULL, NULL),
                     STATUS_UNSUITABLE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(sampling_matches_an_oscillator_and_a_double_integrator),
        ARENA_TEST(a_slow_mode_keeps_its_digits_beside_a_fast_one),
        ARENA_TEST(four_tanks_have_their_known_poles_zeros_and_relative_gains_in_any_units),
        ARENA_TEST(hidden_modes_are_found_and_are_not_zeros),
        ARENA_TEST(a_system_that_is_not_square_has_only_the_zeros_that_its_channels_share),
        ARENA_TEST(a_long_cascade_is_controllable_and_keeps_its_tiny_gain),
        ARENA_TEST(integrators_have_a_ramp_gain_and_a_limit_of_relative_gains),
        ARENA_TEST(a_delayed_step_response_is_the_plain_one_shifted),
        ARENA_TEST(the_riccati_equation_matches_closed_forms),
        ARENA_TEST(the_riccati_equation_refuses_an_unstable_mode_out_of_reach_or_sight),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
