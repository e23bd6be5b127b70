/* The QP solver: closed forms, published problems, and seeded random ones judged by their KKT conditions. */
#include "engine/math/dense.h"
#include "engine/math/optimise/qp.h"
#include "tests/unit/support/numeric.h"

#include <math.h>
#include <unistd.h>

#define PUBLISHED_FOLDER "../shared/data/qp"

typedef struct Problem {
    size_t n, hard, soft;
    double *hessian, *gradient, *rows, *weights;
    double *lower, *upper; /* bounds, then rows */
} Problem;

static Problem problem_new(Arena *arena, size_t n, size_t hard, size_t soft)
{
    size_t all = n + hard + soft;
    Problem p = {n,
                 hard,
                 soft,
                 dense_new(arena, n, n),
                 NEW(arena, double, n),
                 dense_new(arena, hard + soft, n),
                 NEW(arena, double, soft),
                 NEW(arena, double, all),
                 NEW(arena, double, all)};
    dense_fill(all, -INFINITY, p.lower);
    dense_fill(all, INFINITY, p.upper);
    return p;
}

static Qp *solver_for(Arena *arena, const Problem *p)
{
    Qp *qp = qp_new(arena, p->n, p->hard, p->soft);
    assert_int_equal(qp_set_matrices(qp, p->hessian, p->rows, p->weights, NULL), STATUS_OK);
    return qp;
}

static Status solve(Qp *qp, const Problem *p, double *x)
{
    return qp_solve(qp, &(QpVectors){p->gradient, p->lower, p->upper, p->lower + p->n, p->upper + p->n}, x,
                    NULL);
}

static double value_of(const Problem *p, size_t constraint, const double *x)
{
    return constraint < p->n ? x[constraint] : dense_dot(p->n, p->rows + (constraint - p->n) * p->n, x);
}

static void assert_optimal(Arena *arena, const Problem *p, const Qp *qp, const double *x)
{
    size_t n = p->n, all = n + p->hard + p->soft;
    double *y = NEW(arena, double, all), *residual = COPY(arena, p->gradient, n);
    qp_multipliers(qp, y);
    for (size_t i = 0; i < all; i++) {
        double value = value_of(p, i, x);
        double give = i < n + p->hard ? 0 : y[i] / p->weights[i - n - p->hard];
        assert_near(fmax(0, fmax(p->lower[i] - value - give, value + give - p->upper[i])), 0, 1e-8);
        if (y[i] != 0)
            assert_near(value + give, y[i] > 0 ? p->lower[i] : p->upper[i], 1e-8);
        if (i < n)
            residual[i] -= y[i];
        else
            dense_axpy(n, -y[i], p->rows + (i - n) * n, residual);
    }
    dense_apply_add(n, n, p->hessian, x, residual);
    assert_near(dense_max_norm(n, residual), 0, 1e-8 * (1 + dense_max_norm(all, y)));
}

static size_t random_below(uint64_t *seed, size_t end)
{
    return (size_t)(fabs(numeric_random(seed)) * (double)end);
}

/* Limits around a random point. Many pass through it, so that it is a vertex with rows to spare. */
static void draw_vectors(Arena *arena, uint64_t *seed, Problem *p)
{
    const double *point = numeric_random_matrix(arena, seed, p->n, 1);
    for (size_t i = 0; i < p->n + p->hard + p->soft; i++) {
        double value = i < p->n + p->hard ? value_of(p, i, point) : 3 * numeric_random(seed);
        const double gaps[] = {0, 0, 0.1, 1, 2, 3, i < p->n ? 5 : INFINITY, i < p->n ? 5 : INFINITY};
        p->lower[i] = value - gaps[random_below(seed, COUNT_OF(gaps))];
        p->upper[i] = value + gaps[random_below(seed, COUNT_OF(gaps))];
    }
    for (size_t j = 0; j < p->n; j++)
        p->gradient[j] = 10 * numeric_random(seed);
}

/* Some rows repeat the one before, exactly or nearly, or are the sum of two. */
static void draw_matrices(Arena *arena, uint64_t *seed, Problem *p, size_t rank)
{
    size_t n = p->n;
    const double *root = numeric_random_matrix(arena, seed, rank, n);
    dense_multiply_at_b(n, rank, n, root, root, p->hessian);
    p->rows = numeric_random_matrix(arena, seed, p->hard + p->soft, n);
    for (size_t i = 2; i < p->hard + p->soft; i++) {
        double *row = p->rows + i * n;
        size_t kind = random_below(seed, 8);
        if (kind > 2)
            continue;
        dense_scale(n, kind == 1 ? 1e-4 : 0, row);
        dense_axpy(n, 1, row - n, row);
        dense_axpy(n, kind == 2, row - 2 * n, row);
    }
    for (size_t i = 0; i < p->soft; i++)
        p->weights[i] = pow(10, 2 + 4 * numeric_random(seed));
}

static Problem draw_problem(Arena *arena, uint64_t *seed, bool definite)
{
    size_t n = 1 + random_below(seed, 14), hard = random_below(seed, 30);
    Problem p = problem_new(arena, n, hard, random_below(seed, 2) ? random_below(seed, 25) : 0);
    draw_matrices(arena, seed, &p, definite ? n + 2 : random_below(seed, n));
    draw_vectors(arena, seed, &p);
    return p;
}

enum { RANDOM_PROBLEMS = 400, MOST_VARIABLES = 16 };

static void degenerate_problems_are_solved_cold_warm_and_after_new_matrices(void **state)
{
    for (uint64_t trial = 0; trial < RANDOM_PROBLEMS; trial++) {
        uint64_t seed = trial * 7919;
        Problem p = draw_problem(*state, &seed, trial % 2);
        Qp *qp = solver_for(*state, &p);
        double x[MOST_VARIABLES];
        for (size_t repeat = 0; repeat < 4; repeat++) {
            Status status = solve(qp, &p, x);
            if (status)
                fail_msg("problem %zu, solve %zu: %s", (size_t)trial, repeat, status_code(status));
            assert_optimal(*state, &p, qp, x);
            if (repeat == 1) {
                draw_matrices(*state, &seed, &p, p.n + 1);
                assert_int_equal(qp_set_matrices(qp, p.hessian, p.rows, p.weights, NULL), STATUS_OK);
            }
            draw_vectors(*state, &seed, &p);
        }
    }
}

static void a_contradiction_among_many_rows_is_called_infeasible(void **state)
{
    for (uint64_t trial = 0; trial < RANDOM_PROBLEMS; trial++) {
        uint64_t seed = trial * 104729;
        Problem p = draw_problem(*state, &seed, trial % 2);
        if (p.hard < 3)
            continue;
        /* Two rows are at most 1 each, and their sum is a little over 2. */
        dense_copy(p.n, p.rows, p.rows + 2 * p.n);
        dense_axpy(p.n, 1, p.rows + p.n, p.rows + 2 * p.n);
        dense_copy(3, VALUES(-INFINITY, -INFINITY, 2.0001), p.lower + p.n);
        dense_copy(3, VALUES(1, 1, INFINITY), p.upper + p.n);
        double x[MOST_VARIABLES] = {7};
        assert_int_equal(solve(solver_for(*state, &p), &p, x), STATUS_INFEASIBLE);
        assert_near(x[0], 7, 0);
    }
}

/* These draws reach an x of 1e5 to 1e7, beside which the contradiction looks like rounding. */
static void a_slight_contradiction_is_found_where_the_cost_is_flat(void **state)
{
    const uint64_t far_minima[] = {607, 1867, 13892, 17896};
    for (size_t i = 0; i < COUNT_OF(far_minima); i++) {
        uint64_t seed = far_minima[i] * 7919 + 1;
        Problem p = problem_new(*state, 3 + random_below(&seed, 5), 3 + random_below(&seed, 3), 0);
        size_t rank = random_below(&seed, p.n - 1);
        const double *root = numeric_random_matrix(*state, &seed, p.n, rank);
        dense_multiply_a_bt(p.n, rank, p.n, root, root, p.hessian);
        p.gradient = numeric_random_matrix(*state, &seed, p.n, 1);
        p.rows = numeric_random_matrix(*state, &seed, p.hard, p.n);
        dense_copy(p.n, p.rows, p.rows + 2 * p.n);
        dense_axpy(p.n, 1, p.rows + p.n, p.rows + 2 * p.n);
        dense_fill(p.hard, 1, p.upper + p.n);
        p.lower[p.n + 2] = 2 + pow(10, -3.5 + 1.5 * numeric_random(&seed));
        p.upper[p.n + 2] = INFINITY;
        double x[MOST_VARIABLES];
        assert_int_equal(solve(solver_for(*state, &p), &p, x), STATUS_INFEASIBLE);
    }
}

static void units_do_not_change_the_answer(void **state)
{
    for (uint64_t trial = 0; trial < RANDOM_PROBLEMS / 4; trial++) {
        uint64_t seed = trial * 31;
        Problem p = draw_problem(*state, &seed, true);
        size_t n = p.n, all = n + p.hard + p.soft;
        double expected[MOST_VARIABLES], x[MOST_VARIABLES], *unit = NEW(*state, double, all);
        assert_int_equal(solve(solver_for(*state, &p), &p, expected), STATUS_OK);
        double cost = pow(10, 10 * numeric_random(&seed));
        for (size_t i = 0; i < all; i++) {
            unit[i] = pow(10, 8 * numeric_random(&seed));
            p.lower[i] *= unit[i];
            p.upper[i] *= unit[i];
        }
        for (size_t j = 0; j < n; j++) {
            p.gradient[j] *= cost / unit[j];
            for (size_t i = 0; i < n; i++)
                p.hessian[i * n + j] *= cost / (unit[i] * unit[j]);
            for (size_t i = n; i < all; i++)
                p.rows[(i - n) * n + j] *= unit[i] / unit[j];
        }
        for (size_t i = 0; i < p.soft; i++)
            p.weights[i] *= cost / pow(unit[n + p.hard + i], 2);
        assert_int_equal(solve(solver_for(*state, &p), &p, x), STATUS_OK);
        for (size_t j = 0; j < n; j++)
            assert_near(x[j] / unit[j], expected[j], 1e-7);
    }
}

static void a_soft_row_gives_way_by_its_weight(void **state)
{
    /* x^2/2 - 4x + w (x - 1)^2/2 is least at (4 + w)/(1 + w). */
    Qp *qp = qp_new(*state, 1, 0, 1);
    const double weights[] = {3, 0, 1e4, 1e12, 1e30};
    for (size_t i = 0; i < COUNT_OF(weights); i++) {
        double x = 0;
        assert_int_equal(qp_set_matrices(qp, VALUES(1), VALUES(1), weights + i, NULL), STATUS_OK);
        assert_int_equal(qp_solve(qp, &(QpVectors){VALUES(-4), .row_upper = VALUES(1)}, &x, NULL), STATUS_OK);
        assert_near(x, (4 + weights[i]) / (1 + weights[i]), 1e-14);
    }
}

static void a_warm_start_needs_no_iteration_and_no_memory(void **state)
{
    uint64_t seed = 5;
    Problem p = problem_new(*state, 10, 20, 10);
    draw_matrices(*state, &seed, &p, 12);
    draw_vectors(*state, &seed, &p);
    Qp *qp = solver_for(*state, &p);
    size_t used = arena_used(*state);
    double x[10];
    assert_int_equal(solve(qp, &p, x), STATUS_OK);
    assert_true(qp_iterations(qp) >= 5);
    p.gradient[0] += 1e-6;
    assert_int_equal(solve(qp, &p, x), STATUS_OK);
    assert_int_equal(qp_iterations(qp), 0);
    assert_int_equal(arena_used(*state), used);
}

static void failures_are_told_apart_and_the_next_solve_recovers(void **state)
{
    Qp *qp = qp_new(*state, 2, 1, 0);
    double x[2];
    const double *zeros = VALUES(0, 0), *slope = VALUES(-1, -1), *ones = VALUES(1, 1);
    assert_int_equal(qp_set_matrices(qp, VALUES(1, 2, 2, 1), zeros, NULL, NULL), STATUS_UNSUITABLE);
    assert_int_equal(qp_set_matrices(qp, VALUES(1, 0, NAN, 1), zeros, NULL, NULL), STATUS_NOT_FINITE);
    assert_int_equal(qp_solve(qp, &(QpVectors){.gradient = slope}, x, NULL), STATUS_INVALID);
    assert_int_equal(qp_set_matrices(qp, VALUES(2, 0, 0, 0), zeros, NULL, NULL), STATUS_OK);
    assert_int_equal(qp_solve(qp, &(QpVectors){.gradient = slope}, x, NULL), STATUS_NOT_CONVERGED);
    assert_int_equal(qp_solve(qp, &(QpVectors){.gradient = VALUES(NAN, 0)}, x, NULL), STATUS_NOT_FINITE);
    assert_int_equal(qp_solve(qp, &(QpVectors){slope, .upper = VALUES(1, NAN)}, x, NULL), STATUS_NOT_FINITE);
    assert_int_equal(qp_solve(qp, &(QpVectors){slope, .lower = ones, .upper = zeros}, x, NULL),
                     STATUS_INFEASIBLE);
    assert_int_equal(qp_solve(qp, &(QpVectors){slope, .row_lower = ones}, x, NULL), STATUS_INFEASIBLE);
    assert_int_equal(qp_solve(qp, &(QpVectors){slope, .upper = ones}, x, NULL), STATUS_OK);
    assert_all_near(2, x, VALUES(0.5, 1), 1e-12);
}

/* Reads a list or a list of lists. Nulls leave what is there. */
static void read_numbers(const json_t *file, const char *key, double *out)
{
    const json_t *list = json_object_get(file, key);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        if (json_is_number(item))
            out[i] = json_number_value(item);
        for (size_t j = 0; j < json_array_size(item); j++)
            out[i * json_array_size(item) + j] = json_number_value(json_array_get(item, j));
    }
}

static void check_published(Arena *arena, const char *name)
{
    json_t *file =
        arena_keep(arena, json_load_file(arena_format(arena, PUBLISHED_FOLDER "/%s.json", name), 0, NULL));
    size_t n = json_array_size(json_object_get(file, "q")),
           below = json_array_size(json_object_get(file, "h"));
    Problem p = problem_new(arena, n, below + json_array_size(json_object_get(file, "b")), 0);
    read_numbers(file, "P", p.hessian);
    read_numbers(file, "q", p.gradient);
    read_numbers(file, "lb", p.lower);
    read_numbers(file, "ub", p.upper);
    read_numbers(file, "G", p.rows);
    read_numbers(file, "h", p.upper + n);
    read_numbers(file, "A", p.rows + below * n);
    read_numbers(file, "b", p.lower + n + below);
    read_numbers(file, "b", p.upper + n + below);

    double *x = NEW(arena, double, n), *curved = NEW(arena, double, n);
    Qp *qp = solver_for(arena, &p);
    assert_int_equal(solve(qp, &p, x), STATUS_OK);
    assert_optimal(arena, &p, qp, x);
    dense_apply(n, n, p.hessian, x, curved);
    double objective = json_number_value(json_object_get(file, "objective"));
    assert_near(dense_dot(n, x, curved) / 2 + dense_dot(n, x, p.gradient), objective,
                1e-7 * fmax(1, fabs(objective)));
    double *expected = COPY(arena, x, n);
    read_numbers(file, "x", expected);
    assert_all_near(n, x, expected, 1e-5);
}

/* From qpsolvers/mpc_qpbenchmark, by Stéphane Caron and Pierre-Alexandre Léziart. */
static void twelve_problems_from_robot_control_match_their_references(void **state)
{
    if (access(PUBLISHED_FOLDER, R_OK) != 0)
        skip();
    const char *names[] = {"lipmwalk0",  "lipmwalk3",  "lipmwalk4", "lipmwalk7", "lipmwalk10", "lipmwalk13",
                           "lipmwalk19", "lipmwalk26", "whlipbal0", "whlipbal2", "whlipbal3",  "quadcmpc3"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        check_published(*state, names[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(degenerate_problems_are_solved_cold_warm_and_after_new_matrices),
        ARENA_TEST(a_contradiction_among_many_rows_is_called_infeasible),
        ARENA_TEST(a_slight_contradiction_is_found_where_the_cost_is_flat),
        ARENA_TEST(units_do_not_change_the_answer),
        ARENA_TEST(a_soft_row_gives_way_by_its_weight),
        ARENA_TEST(a_warm_start_needs_no_iteration_and_no_memory),
        ARENA_TEST(failures_are_told_apart_and_the_next_solve_recovers),
        ARENA_TEST(twelve_problems_from_robot_control_match_their_references),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
