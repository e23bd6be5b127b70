/* Bounded nonlinear least squares, on problems with known answers. */
#include "engine/math/optimise/least_squares.h"
#include "tests/unit/support/numeric.h"

#include <math.h>

typedef void Problem(const double *x, Squares *sums);

static const double NO_LOWER[] = {-INFINITY, -INFINITY, -INFINITY},
                    NO_UPPER[] = {INFINITY, INFINITY, INFINITY};

static LeastSquaresResult solve(Arena *arena, Problem *problem, size_t size, const double *guess,
                                const double *lower, const double *upper, size_t budget)
{
    double *typical = NEW(arena, double, size);
    for (size_t i = 0; i < size; i++)
        typical[i] = guess[i] != 0 ? fabs(guess[i]) : 1;
    LeastSquares *search = least_squares_new(arena, size, lower, upper, typical, budget);
    Squares sums = squares_new(arena, size);
    least_squares_start(search, guess);
    do {
        const double *x = least_squares_trial(search);
        for (size_t i = 0; i < size; i++)
            assert_true(x[i] >= lower[i] && x[i] <= upper[i]);
        squares_clear(&sums);
        problem(x, &sums);
    } while (least_squares_step(search, &sums));
    return least_squares_result(search);
}

static void rosenbrock(const double *x, Squares *sums)
{
    squares_add(sums, 10 * (x[1] - x[0] * x[0]), VALUES(-20 * x[0], 10));
    squares_add(sums, 1 - x[0], VALUES(-1, 0));
}

static void finds_the_floor_of_a_curved_valley(void **state)
{
    LeastSquaresResult result = solve(*state, rosenbrock, 2, VALUES(-1.2, 1), NO_LOWER, NO_UPPER, 100);
    assert_int_equal(result.status, STATUS_OK);
    assert_all_near(2, result.point, VALUES(1, 1), 1e-9);
}

static void ends_exactly_on_a_bound(void **state)
{
    LeastSquaresResult result = solve(*state, rosenbrock, 2, VALUES(3, 1), NO_LOWER, VALUES(0.5, 9), 100);
    assert_int_equal(result.status, STATUS_OK);
    assert_near(result.point[0], 0.5, 0);
    assert_near(result.point[1], 0.25, 1e-6);
    result = solve(*state, rosenbrock, 2, VALUES(3, 1), VALUES(2, -9), NO_UPPER, 100);
    assert_all_near(2, result.point, VALUES(2, 4), 1e-6);
}

static void says_when_the_budget_has_run_out(void **state)
{
    LeastSquaresResult result = solve(*state, rosenbrock, 2, VALUES(-1.2, 1), NO_LOWER, NO_UPPER, 4);
    assert_int_equal(result.status, STATUS_NOT_CONVERGED);
    assert_int_equal(result.evaluations, 4);
}

static void logarithm(const double *x, Squares *sums)
{
    squares_add(sums, log(x[0]) + 6, VALUES(1 / x[0]));
}

static void backs_away_from_points_that_cannot_be_evaluated(void **state)
{
    LeastSquaresResult result = solve(*state, logarithm, 1, VALUES(5), NO_LOWER, NO_UPPER, 100);
    assert_int_equal(result.status, STATUS_OK);
    assert_near(result.point[0], exp(-6), 1e-11);
    assert_int_equal(solve(*state, logarithm, 1, VALUES(-1), NO_LOWER, NO_UPPER, 100).status,
                     STATUS_NOT_FINITE);
}

/* y = a + 1e-8 b t through four points. */
static void badly_scaled_line(const double *x, Squares *sums)
{
    static const double y[] = {1, 3, 4, 8};
    for (int t = 0; t < 4; t++)
        squares_add(sums, x[0] + 1e-8 * x[1] * t - y[t], VALUES(1, 1e-8 * t));
}

static void gives_the_textbook_covariance_of_a_line(void **state)
{
    LeastSquaresResult result = solve(*state, badly_scaled_line, 2, VALUES(0, 1e7), NO_LOWER, NO_UPPER, 100);
    assert_near(result.point[0], 0.7, 1e-5);
    assert_near(result.point[1], 2.2e8, 1e3);
    double covariance[4];
    assert_int_equal(least_squares_covariance(*state, result.sums, covariance, NULL), STATUS_OK);
    assert_all_near(3, VALUES(covariance[0], covariance[1] * 1e-8, covariance[3] * 1e-16),
                    VALUES(0.7, -0.3, 0.2), 1e-12);
}

/* y = a + b c t */
static void line_with_a_product(const double *x, Squares *sums)
{
    for (int t = 0; t < 4; t++)
        squares_add(sums, x[0] + x[1] * x[2] * t - (1 + 6 * t), VALUES(1, x[2] * t, x[1] * t));
}

static void marks_only_the_variables_that_trade_off(void **state)
{
    LeastSquaresResult result =
        solve(*state, line_with_a_product, 3, VALUES(3, 1, 2), NO_LOWER, NO_UPPER, 100);
    assert_near(result.point[1] * result.point[2], 6, 1e-9);
    double covariance[9];
    assert_int_equal(least_squares_covariance(*state, result.sums, covariance, NULL), STATUS_OK);
    assert_near(covariance[0], 0.7, 1e-9);
    assert_true(isinf(covariance[4]) && isinf(covariance[8]));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(finds_the_floor_of_a_curved_valley),
        ARENA_TEST(ends_exactly_on_a_bound),
        ARENA_TEST(says_when_the_budget_has_run_out),
        ARENA_TEST(backs_away_from_points_that_cannot_be_evaluated),
        ARENA_TEST(gives_the_textbook_covariance_of_a_line),
        ARENA_TEST(marks_only_the_variables_that_trade_off),
    };
    return cmocka_run_group_tests_name("least_squares", tests, NULL, NULL);
}
