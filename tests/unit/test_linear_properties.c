/* Seeded plants that are built from known poles, zeros and gains, in the forms and units that users paste. */
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/math/lti/linear_system.h"
#include "engine/math/lti/riccati.h"
#include "tests/unit/support/numeric.h"

#include <complex.h>
#include <math.h>

enum { SEEDS = 60, MOST_ORDER = 16 };

/* gain * product of (1 - s/zero) / product of (1 - s/pole) */
typedef struct Known {
    uint64_t seed, random;
    size_t order, zero_count;
    double poles[MOST_ORDER], zeros[MOST_ORDER], gain;
} Known;

static size_t random_below(Known *k, size_t count)
{
    return (size_t)((numeric_random(&k->random) + 1) / 2 * (double)count);
}

/* The roots' sizes are spread over `decades`, no two alike. */
static Known known_plant(uint64_t seed, size_t most_order, double decades)
{
    Known k = {.seed = seed, .random = seed * 7919, .order = 2 + seed % (most_order - 1)};
    k.zero_count = random_below(&k, k.order < 4 ? k.order : 4);
    k.gain = pow(100, numeric_random(&k.random)) * (seed % 3 ? 1 : -1);
    size_t count = k.order + k.zero_count;
    double sizes[2 * MOST_ORDER] = {0}, middle = pow(30, numeric_random(&k.random));
    for (size_t i = 0; i < count; i++) {
        size_t other = random_below(&k, i + 1);
        sizes[i] = other < i ? sizes[other] : 0;
        sizes[other] =
            middle *
            pow(10, decades * (((double)i + 0.25 * numeric_random(&k.random)) / (double)count - 0.5));
    }
    for (size_t i = 0; i < k.order; i++)
        k.poles[i] = -sizes[i];
    for (size_t i = 0; i < k.zero_count; i++)
        k.zeros[i] = sizes[k.order + i] * (numeric_random(&k.random) > 0.5 ? 1 : -1);
    return k;
}

/* The coefficients of the product of (s - root), from the highest power down. */
static void expand(size_t count, const double *roots, double *coefficients)
{
    dense_fill(count + 1, 0, coefficients);
    coefficients[0] = 1;
    for (size_t i = 0; i < count; i++)
        for (size_t j = i + 1; j > 0; j--)
            coefficients[j] -= roots[i] * coefficients[j - 1];
}

static LinearSystem controller_form(Arena *arena, const Known *k)
{
    size_t n = k->order, z = k->zero_count;
    double below[MOST_ORDER + 1], above[MOST_ORDER + 1];
    expand(n, k->poles, below);
    expand(z, k->zeros, above);
    LinearSystem s = linear_system_new(arena, n, 1, 1);
    for (size_t i = 0; i < n; i++) {
        s.a[i] = -below[i + 1];
        *(i ? &s.a[i * n + i - 1] : s.b) = 1;
    }
    for (size_t i = 0; i <= z; i++)
        s.c[n - 1 - z + i] = k->gain * below[n] * above[i] / above[z];
    return s;
}

static LinearSystem series_form(Arena *arena, const Known *k)
{
    LinearSystem s = linear_system_new(arena, 0, 1, 1);
    s.d[0] = k->gain;
    for (size_t i = 0; i < k->order; i++) {
        LinearSystem lag = linear_system_new(arena, 1, 1, 1);
        lag.a[0] = k->poles[i];
        lag.b[0] = -k->poles[i];
        lag.d[0] = i < k->zero_count ? k->poles[i] / k->zeros[i] : 0;
        lag.c[0] = 1 - lag.d[0];
        s = linear_system_series(arena, &s, &lag);
    }
    return s;
}

static void change_units(Known *k, LinearSystem *s)
{
    size_t n = s->states;
    for (size_t i = 0; i < n; i++) {
        double unit = pow(1e8, numeric_random(&k->random));
        for (size_t j = 0; j < n; j++) {
            s->a[i * n + j] /= j == i ? 1 : unit;
            s->a[j * n + i] *= j == i ? 1 : unit;
        }
        s->b[i] /= unit;
        s->c[i] *= unit;
    }
}

static void turn(double angle, double *x, double *y)
{
    double first = cos(angle) * *x + sin(angle) * *y;
    *y = cos(angle) * *y - sin(angle) * *x;
    *x = first;
}

/* A random orthogonal change of states, which leaves no entry zero. */
static void mix_states(Known *k, LinearSystem *s)
{
    size_t n = s->states;
    for (size_t pair = 0; n && pair < n * n; pair++) {
        size_t i = pair / n, j = pair % n;
        double angle = M_PI * numeric_random(&k->random);
        if (i >= j)
            continue;
        for (size_t l = 0; l < n; l++)
            turn(angle, &s->a[i * n + l], &s->a[j * n + l]);
        for (size_t l = 0; l < n; l++)
            turn(angle, &s->a[l * n + i], &s->a[l * n + j]);
        turn(angle, &s->b[i], &s->b[j]);
        turn(angle, &s->c[i], &s->c[j]);
    }
}

/* Puts up to `size` into two of three entries that are zero. */
static void add_residue(Known *k, double size, LinearSystem *s)
{
    double *const blocks[] = {s->a, s->b, s->c};
    for (size_t block = 0; block < COUNT_OF(blocks); block++)
        for (size_t i = 0; i < s->states * (block ? 1 : s->states); i++)
            if (blocks[block][i] == 0 && random_below(k, 3))
                blocks[block][i] = size * numeric_random(&k->random);
}

static void expect(const Known *k, bool holds, const char *what, double found)
{
    if (!holds)
        fail_msg("seed %d, of order %zu with %zu zeros: %s is %g", (int)k->seed, k->order, k->zero_count,
                 what, found);
}

static void expect_roots(const Known *k, const Roots *found, size_t count, const double *roots,
                         double tolerance, const char *what)
{
    expect(k, found->count == count, what, (double)found->count);
    for (size_t i = 0; i < count; i++) {
        double nearest = INFINITY;
        for (size_t j = 0; j < count; j++)
            nearest = fmin(nearest, hypot(found->real[j] / roots[i] - 1, found->imaginary[j] / roots[i]));
        expect(k, nearest < tolerance, what, nearest);
    }
}

static void expect_known(Arena *arena, const Known *k, const LinearSystem *s, double tolerance)
{
    Roots roots;
    size_t hidden = s->states - k->order, integrators = 9;
    assert_int_equal(linear_system_zeros(arena, s, &roots, NULL), STATUS_OK);
    expect_roots(k, &roots, k->zero_count, k->zeros, tolerance, "the count or error of the zeros");
    LinearSystem minimal = linear_system_minimal(arena, s);
    assert_int_equal(linear_system_poles(arena, &minimal, &roots, NULL), STATUS_OK);
    expect_roots(k, &roots, k->order, k->poles, tolerance, "the count or error of the poles");
    linear_system_uncontrollable_modes(arena, s, &roots, NULL);
    size_t unreached = roots.count;
    linear_system_unobservable_modes(arena, s, &roots, NULL);
    expect(k, unreached + roots.count == hidden, "the number of hidden modes",
           (double)(unreached + roots.count));

    double gain = 0, frequency = -k->poles[0], real = 0, imaginary = 0;
    assert_int_equal(linear_system_steady_gain(arena, s, &gain, &integrators, NULL), STATUS_OK);
    expect(k, integrators == 0 && fabs(gain / k->gain - 1) < tolerance, "the gain's error",
           gain / k->gain - 1);
    double complex response = k->gain;
    for (size_t i = 0; i < k->order; i++)
        response *=
            (i < k->zero_count ? 1 - I * frequency / k->zeros[i] : 1) / (1 - I * frequency / k->poles[i]);
    linear_system_response(arena, s, 1, NULL, &frequency, &real, &imaginary);
    double error = cabs(real + I * imaginary - response) / fmax(cabs(response), 1e-6 * fabs(k->gain));
    expect(k, error < tolerance, "the response's error", error);
}

static void controller_and_observer_forms_have_only_their_own_zeros(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        Known k = known_plant(seed, MOST_ORDER, 5);
        LinearSystem s = controller_form(*state, &k);
        s = seed % 2 ? s : linear_system_dual(*state, &s);
        expect_known(*state, &k, &s, 1e-8);
        change_units(&k, &s);
        expect_known(*state, &k, &s, 1e-8);
    }
}

static void lags_in_series_survive_any_units(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        Known k = known_plant(seed, MOST_ORDER, 5);
        LinearSystem s = series_form(*state, &k);
        change_units(&k, &s);
        expect_known(*state, &k, &s, 1e-6);
    }
}

static void residue_and_tiny_slopes_change_nothing(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        Known k = known_plant(seed, 8, 2);
        LinearSystem s = series_form(*state, &k);
        add_residue(&k, seed % 2 ? 1e-17 * dense_max_norm(k.order * k.order, s.a) : 1e-43, &s);
        expect_known(*state, &k, &s, 1e-6);
        if (seed % 2)
            continue;
        change_units(&k, &s);
        expect_known(*state, &k, &s, 1e-6);
    }
}

/* Couplings that are weak, but too strong for residue, do move the zeros. The gain is that of the matrices.
 */
static void weak_couplings_leave_the_ranks_and_the_gain_right(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        Known k = known_plant(seed, MOST_ORDER, 2);
        LinearSystem s = series_form(*state, &k);
        add_residue(&k, pow(10, -5.0 - (double)(seed % 12)), &s);
        double steady[MOST_ORDER], gain = 0;
        size_t integrators = 9;
        assert_int_equal(linalg_solve(*state, k.order, s.a, 1, s.b, steady, NULL), STATUS_OK);
        double error = -1 / dense_dot(k.order, s.c, steady);
        change_units(&k, &s);
        assert_int_equal(linear_system_steady_gain(*state, &s, &gain, &integrators, NULL), STATUS_OK);
        error = error * gain - 1;
        expect(&k, integrators == 0 && fabs(error) < 1e-8, "the gain's error", error);
        size_t order = linear_system_minimal(*state, &s).states;
        expect(&k, order == k.order, "the minimal order", (double)order);
    }
}

static void mixed_states_in_bad_units_keep_their_zeros_and_hidden_modes(void **state)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        Known k = known_plant(seed, 7, 1.5);
        LinearSystem s = series_form(*state, &k), extra = linear_system_new(*state, 1, 1, 1);
        /* A further lag that is either not fed or not seen. */
        extra.a[0] = 1.1 * k.poles[0];
        extra.d[0] = 1;
        *(seed % 2 ? extra.b : extra.c) = 1;
        if (seed % 3)
            s = seed % 2 ? linear_system_series(*state, &s, &extra)
                         : linear_system_series(*state, &extra, &s);
        mix_states(&k, &s);
        change_units(&k, &s);
        expect_known(*state, &k, &s, 1e-5);
    }
}

/* For a chain of integrators with a weight on the first, Kalman's return-difference equality says at z -> 1
 * that the first gain k obeys k^2 (r + b' X b) = q. */
static void the_riccati_solution_of_a_long_chain_is_refined(void **state)
{
    for (size_t n = 15; n <= 24; n += 3) {
        LinearSystem chain = linear_system_new(*state, n, 1, 0);
        for (size_t i = 0; i < n; i++)
            *(i + 1 < n ? &chain.a[i * n + i + 1] : &chain.b[i]) = 1;
        linear_system_sample(*state, &chain, 0.1, &chain, NULL);
        double *q = dense_new(*state, n, n), *cost = dense_new(*state, n, n), gain[24], reach[24],
               inaccuracy = 1;
        q[0] = 1;
        assert_int_equal(riccati_solve_checked(*state, n, 1, chain.a, chain.b, q, VALUES(1), gain, cost,
                                               &inaccuracy, NULL),
                         STATUS_OK);
        dense_apply(n, n, cost, chain.b, reach);
        assert_near(gain[0] * gain[0] * (1 + dense_dot(n, chain.b, reach)), 1, 1e-5);
        assert_true(inaccuracy < 1e-4);
        if (n == 21) /* CAREX 4.1, solved with 90 digits */
            assert_all_near(3, VALUES(gain[0] / 0.5121846668, gain[10] / 16823.45086, gain[20] / 9.960968363),
                            VALUES(1, 1, 1), 1e-6);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(controller_and_observer_forms_have_only_their_own_zeros),
        ARENA_TEST(lags_in_series_survive_any_units),
        ARENA_TEST(residue_and_tiny_slopes_change_nothing),
        ARENA_TEST(weak_couplings_leave_the_ranks_and_the_gain_right),
        ARENA_TEST(mixed_states_in_bad_units_keep_their_zeros_and_hidden_modes),
        ARENA_TEST(the_riccati_solution_of_a_long_chain_is_refined),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
