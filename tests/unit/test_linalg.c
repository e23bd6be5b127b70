/* The dense kernels and the LAPACK wrappers, against closed forms and their defining equations. */
#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "tests/unit/support/numeric.h"

#include <cblas.h>
#include <math.h>

static void openblas_runs_one_thread(void **state)
{
    (void)state;
    assert_int_equal(openblas_get_num_threads(), 1);
}

static void norms_survive_extremes_and_pass_nan_on(void **state)
{
    (void)state;
    assert_near(dense_norm(2, VALUES(3e200, -4e200)), 5e200, 1e185);
    assert_near(dense_norm(2, VALUES(3e-200, -4e-200)), 5e-200, 1e-215);
    assert_near(dense_max_norm(3, VALUES(1, -7, 2)), 7, 0);
    assert_true(isnan(dense_max_norm(3, VALUES(1, NAN, 2))));
    assert_false(dense_all_finite(2, VALUES(0, -INFINITY)));
}

static void products_match_their_definition_at_small_and_large_sizes(void **state)
{
    uint64_t seed = 1;
    for (size_t rows = 2; rows < 40; rows *= 3) {
        size_t inner = rows + 3, columns = rows + 1, size = rows * columns;
        double *a = numeric_random_matrix(*state, &seed, rows, inner), *at = dense_new(*state, inner, rows);
        double *b = numeric_random_matrix(*state, &seed, inner, columns),
               *bt = dense_new(*state, columns, inner);
        double *expected = NEW(*state, double, size), *out = NEW(*state, double, size);
        for (size_t i = 0; i < size; i++)
            for (size_t k = 0; k < inner; k++)
                expected[i] += a[i / columns * inner + k] * b[k * columns + i % columns];
        dense_transpose(rows, inner, a, at);
        dense_transpose(inner, columns, b, bt);
        dense_multiply(rows, inner, columns, a, b, out);
        assert_all_near(size, out, expected, 1e-13);
        dense_multiply_at_b(rows, inner, columns, at, b, out);
        assert_all_near(size, out, expected, 1e-13);
        dense_multiply_a_bt(rows, inner, columns, a, bt, out);
        assert_all_near(size, out, expected, 1e-13);
    }
}

static void cholesky_factors_and_refuses_an_indefinite_matrix(void **state)
{
    (void)state;
    double a[] = {4, 12, -16, 12, 37, -43, -16, -43, 98}, x[] = {-20, -43, 192}, indefinite[] = {1, 2, 2, 1};
    assert_true(dense_cholesky(3, a));
    assert_all_near(9, a, VALUES(2, 0, 0, 6, 1, 0, -8, 5, 3), 1e-14);
    dense_cholesky_solve(3, a, x);
    assert_all_near(3, x, VALUES(1, 2, 3), 1e-12);
    assert_false(dense_cholesky(2, indefinite));
}

static void dense_and_banded_lu_solve_the_same_shifted_system(void **state)
{
    uint64_t seed = 2;
    const size_t lower = 2, upper = 1, width = lower + 1 + upper;
    for (size_t n = 1; n < 100; n *= 3) {
        double *band = numeric_random_matrix(*state, &seed, n, width), *a = dense_new(*state, n, n);
        for (size_t i = 0; i < n * width; i++) {
            size_t j = i / width + i % width - lower;
            if (j < n)
                a[i / width * n + j] = band[i];
            else
                band[i] = NAN;
        }
        double *x = numeric_random_matrix(*state, &seed, n, 1), *b = NEW(*state, double, n);
        Lu *forms[] = {lu_new(*state, n), lu_new_banded(*state, n, lower, upper)};
        for (size_t form = 0; form < 2; form++) {
            dense_apply(n, n, a, x, b);
            dense_scale(n, -1, b);
            dense_axpy(n, 1.1, x, b);
            assert_int_equal(lu_factor_shifted(forms[form], 1.1, form ? band : a), STATUS_OK);
            lu_solve(forms[form], b);
            assert_all_near(n, b, x, 1e-9);
        }
    }
}

static void lu_pivots_and_tells_singular_from_not_finite(void **state)
{
    Lu *lu = lu_new(*state, 2);
    double x[] = {2, 3e-3};
    assert_int_equal(lu_factor(lu, VALUES(0, 1, 1e-3, 0)), STATUS_OK);
    lu_solve(lu, x);
    assert_all_near(2, x, VALUES(3, 2), 1e-15);
    assert_int_equal(lu_factor(lu, VALUES(1, 2, 2, 4)), STATUS_UNSUITABLE);
    assert_int_equal(lu_factor(lu, VALUES(1, NAN, 2, 4)), STATUS_NOT_FINITE);
}

static void bad_scaling_is_solved_but_a_hilbert_matrix_is_refused(void **state)
{
    double x[4], hilbert[14 * 14];
    assert_int_equal(
        linalg_solve(*state, 2, VALUES(1e-20, 2e-20, 3e10, 4e10), 1, VALUES(5e-20, 11e10), x, NULL),
        STATUS_OK);
    assert_all_near(2, x, VALUES(1, 2), 1e-14);
    assert_int_equal(linalg_invert(*state, 2, VALUES(1, 2, 3, 4), x, NULL), STATUS_OK);
    assert_all_near(4, x, VALUES(-2, 1, 1.5, -0.5), 1e-14);
    for (size_t i = 0; i < 14; i++)
        for (size_t j = 0; j < 14; j++)
            hilbert[i * 14 + j] = 1 / (1.0 + i + j);
    assert_int_equal(linalg_invert(*state, 14, hilbert, hilbert, NULL), STATUS_UNSUITABLE);
    assert_int_equal(linalg_invert(*state, 1, VALUES(NAN), x, NULL), STATUS_NOT_FINITE);
}

static void the_svd_rebuilds_wide_and_tall_matrices(void **state)
{
    const double *wide = VALUES(3, 2, 2, 2, 3, -2), *tall = VALUES(3, 2, 2, 3, 2, -2);
    double values[2], u[9], vt[9], rebuilt[6];
    for (size_t rows = 2; rows <= 3; rows++) {
        const double *a = rows == 2 ? wide : tall;
        assert_int_equal(linalg_svd(*state, rows, 5 - rows, a, values, u, vt, NULL), STATUS_OK);
        assert_all_near(2, values, VALUES(5, 3), 1e-14);
        for (size_t i = 0; i < 2 * rows; i++)
            u[i] *= values[i % 2];
        dense_multiply(rows, 2, 5 - rows, u, vt, rebuilt);
        assert_all_near(6, rebuilt, a, 1e-14);
    }
    assert_int_equal(linalg_svd_full(*state, 2, 3, wide, values, NULL, vt, NULL), STATUS_OK);
    assert_near(fabs(dense_dot(3, vt + 6, VALUES(2, -2, -1))), 3, 1e-14);
}

static void least_squares_fits_a_line_and_picks_the_shortest_solution(void **state)
{
    double x[4];
    size_t rank = 0;
    linalg_least_squares(*state, 3, 2, VALUES(1, 0, 1, 1, 1, 2), 2, VALUES(6, 1, 0, 3, 0, 5), 0, x, &rank,
                         NULL);
    assert_all_near(4, x, VALUES(5, 1, -3, 2), 1e-14);
    assert_int_equal(rank, 2);
    linalg_least_squares(*state, 2, 3, VALUES(1, 2, 2, 2, 4, 4), 1, VALUES(9, 18), 0, x, &rank, NULL);
    assert_all_near(3, x, VALUES(1, 2, 2), 1e-14);
    assert_int_equal(rank, 1);
    linalg_rank(*state, 3, 3, VALUES(1, 2, 3, 4, 5, 6, 7, 8, 9), 0, &rank, NULL);
    assert_int_equal(rank, 2);
}

static void eigenvalues_and_vectors_match_closed_forms(void **state)
{
    double real[2], imaginary[2], vectors[4], radius = 0;
    linalg_eigenvalues(*state, 2, VALUES(0, 1, -5, -2), real, imaginary, vectors, NULL);
    assert_all_near(2, real, VALUES(-1, -1), 1e-14);
    assert_all_near(2, imaginary, VALUES(2, -2), 1e-14);
    assert_near(vectors[1], -vectors[0] - 2 * vectors[2], 1e-14); /* v2 = (-1 + 2i) v1 */
    linalg_spectral_radius(*state, 2, VALUES(0, 1, -5, -2), &radius, NULL);
    assert_near(radius, sqrt(5), 1e-14);

    linalg_symmetric_eigenvalues(*state, 2, VALUES(5, 0, 2, 2), real, vectors, NULL);
    assert_all_near(2, real, VALUES(1, 6), 1e-14);
    assert_near(vectors[1] / vectors[0], -2, 1e-14);

    linalg_generalised_eigenvalues(*state, 2, VALUES(1, 2, 3, 4), VALUES(1, 0, 0, 0), real, imaginary, NULL);
    assert_near(fmin(real[0], real[1]), -0.5, 1e-14);
    assert_true(isinf(fmax(real[0], real[1])));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(openblas_runs_one_thread),
        cmocka_unit_test(norms_survive_extremes_and_pass_nan_on),
        ARENA_TEST(products_match_their_definition_at_small_and_large_sizes),
        cmocka_unit_test(cholesky_factors_and_refuses_an_indefinite_matrix),
        ARENA_TEST(dense_and_banded_lu_solve_the_same_shifted_system),
        ARENA_TEST(lu_pivots_and_tells_singular_from_not_finite),
        ARENA_TEST(bad_scaling_is_solved_but_a_hilbert_matrix_is_refused),
        ARENA_TEST(the_svd_rebuilds_wide_and_tall_matrices),
        ARENA_TEST(least_squares_fits_a_line_and_picks_the_shortest_solution),
        ARENA_TEST(eigenvalues_and_vectors_match_closed_forms),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
