/* The stage-wise QP against the same problems condensed and given to the dense solver. */
#include "engine/math/dense.h"
#include "engine/math/optimise/qp.h"
#include "engine/math/stage_qp/interior.h"
#include "tests/unit/support/numeric.h"

#include <math.h>

static const size_t penalty_rows[] = {0, 1, 1, 1};
static const Sense senses[] = {SENSE_BOTH, SENSE_ABOVE, SENSE_ABOVE, SENSE_BELOW};
static const double move_weights[] = {0.3, 0.01, 2}, dampings[] = {1e-3, 1e-3, 1e-3}, ones[] = {1, 1, 1};

static void draw_input(uint64_t *seed, double reach, bool held, StageInput *input)
{
    double offset = 0.3 * reach * numeric_random(seed);
    *input = (StageInput){-0.6 + 0.2 * numeric_random(seed), 0.5,       -reach, reach,
                          isfinite(offset) ? offset : 0.1,   AT_NOTHING};
    if (held)
        *input = (StageInput){-1, 1, 0, 0, 0, AT_NOTHING};
}

static StageQp *draw_problem(Arena *arena, uint64_t *seed, size_t nx, size_t nu, size_t stages, double reach)
{
    StageQp *qp = stage_qp_new(arena, &(StageQpShape){stages, nx, nu, 2, COUNT_OF(senses), penalty_rows,
                                                      senses, move_weights, dampings, ones, ones});
    size_t width = qp->recursion.width;
    for (size_t k = 0; k < stages; k++) {
        for (size_t i = 0; i < nx; i++)
            for (size_t c = 0; c <= nx + nu; c++)
                qp->recursion.dynamics[(k * nx + i) * width + c] =
                    (c == i ? 0.9 : 0) + numeric_random(seed) * 0.5 / sqrt((double)nx);
        for (size_t c = 0; c < 2 * (nx + nu); c++)
            qp->recursion.slopes[(2 * k + c % 2) * width + c / 2] = numeric_random(seed);
        for (size_t j = 0; j < nu; j++)
            draw_input(seed, reach, k + 2 >= stages && j == 1, &qp->inputs[k * nu + j]);
        const StagePenalty penalties[] = {
            {1, 3 * numeric_random(seed), false}, {10, -0.2, false}, {1000, -0.5, false}, {100, 0.3, false}};
        for (size_t p = 0; p < COUNT_OF(penalties); p++)
            qp->penalties[k * COUNT_OF(penalties) + p] = penalties[p];
    }
    return qp;
}

/* Each row's value at each stage, as [stages * 2][all inputs, 1]. */
static double *condense(Arena *arena, const StageQp *qp)
{
    const Recursion *s = &qp->recursion;
    size_t n = s->stages * s->inputs + 1;
    double *y = dense_new(arena, s->width, n), *next = dense_new(arena, s->states, n),
           *rows = dense_new(arena, 2 * s->stages, n);
    y[(s->states + s->inputs) * n + n - 1] = 1;
    for (size_t k = 0; k < s->stages; k++) {
        dense_fill(s->inputs * n, 0, y + s->states * n);
        for (size_t j = 0; j < s->inputs; j++)
            y[(s->states + j) * n + k * s->inputs + j] = 1;
        dense_multiply(s->states, s->width, n, s->dynamics + k * s->states * s->width, y, next);
        dense_copy(s->states * n, next, y);
        dense_multiply(2, s->width, n, s->slopes + 2 * k * s->width, y, rows + 2 * k * n);
    }
    return rows;
}

static double *solve_densely(Arena *arena, const StageQp *qp)
{
    size_t nu = qp->shape.inputs, n = qp->shape.stages * nu, soft = qp->shape.stages * COUNT_OF(senses);
    const double *values = condense(arena, qp);
    double *hessian = dense_new(arena, n, n), *gradient = dense_new(arena, n, 1),
           *rows = dense_new(arena, n + soft, n);
    double *low = dense_new(arena, 2 * n + soft, 1), *high = dense_new(arena, 2 * n + soft, 1),
           *weights = dense_new(arena, soft, 1);
    for (size_t i = 0; i < n; i++) {
        const StageInput *input = &qp->inputs[i];
        double *move = rows + i * n;
        move[i] = 1;
        if (i >= nu)
            move[i - nu] = -1;
        for (size_t c = 0; c < n; c++)
            dense_axpy(n, move_weights[i % nu] * move[c], move, hessian + c * n);
        hessian[i * n + i] += dampings[i % nu];
        dense_axpy(n, move_weights[i % nu] * input->offset, move, gradient);
        low[i] = input->lower;
        high[i] = input->upper;
        low[n + i] = input->move_lower;
        high[n + i] = input->move_upper;
    }
    for (size_t i = 0; i < soft; i++) {
        size_t p = i % COUNT_OF(senses);
        const double *value = values + (2 * (i / COUNT_OF(senses)) + penalty_rows[p]) * (n + 1);
        dense_copy(n, value, rows + (n + i) * n);
        weights[i] = qp->penalties[i].weight;
        low[2 * n + i] = senses[p] == SENSE_ABOVE ? -INFINITY : -value[n] - qp->penalties[i].offset;
        high[2 * n + i] = senses[p] == SENSE_BELOW ? INFINITY : -value[n] - qp->penalties[i].offset;
    }
    Qp *dense = qp_new(arena, n, n, soft);
    double *inputs = dense_new(arena, n, 1);
    assert_int_equal(qp_set_matrices(dense, hessian, rows, weights, NULL), STATUS_OK);
    assert_int_equal(qp_solve(dense, &(QpVectors){gradient, low, high, low + n, high + n}, inputs, NULL),
                     STATUS_OK);
    return inputs;
}

static void assert_solution(const StageQp *qp, const double *expected, double tolerance)
{
    for (size_t k = 0; k < qp->shape.stages; k++)
        for (size_t j = 0; j < qp->shape.inputs; j++)
            assert_near(solved_input(&qp->recursion, k, j), expected[k * qp->shape.inputs + j], tolerance);
}

static void both_methods_agree_with_the_dense_solver(void **arena)
{
    const size_t sizes[] = {1, 2, 4, 7, 12, 20, 27, 35};
    const double reaches[] = {INFINITY, 0.25, 0.02};
    uint64_t seed = 1;
    size_t by_active_set = 0;
    for (size_t trial = 0; trial < 144; trial++) {
        StageQp *qp = draw_problem(*arena, &seed, sizes[trial % 8], 1 + trial / 24 % 3, 2 + trial % 11,
                                   reaches[trial % 3]);
        const double *expected = solve_densely(*arena, qp);
        if (trial % 2)
            qp->run_recursion = recursion_portable;
        assert_int_equal(stage_qp_solve(qp), STATUS_OK);
        assert_solution(qp, expected, qp->interior_solves ? 1e-6 : 1e-8);
        by_active_set += qp->interior_solves == 0;
        assert_int_equal(interior_solve(qp), STATUS_OK);
        assert_solution(qp, expected, 1e-6);
    }
    assert_in_range(by_active_set, 30, 143);
}

/* Keeps a band of the dynamics, and the input's and the constant's columns. */
static void make_banded(Arena *arena, Recursion *recursion, size_t band)
{
    size_t nx = recursion->states, width = recursion->width, count = recursion->stages * nx * width;
    double *dynamics = COPY(arena, recursion->dynamics, count);
    bool *used = NEW(arena, bool, nx *width);
    for (size_t at = 0; at < count; at++) {
        size_t i = at / width % nx, column = at % width;
        if (column < nx && (column > i + band || i > column + band))
            dynamics[at] = 0;
        used[column / 4 * nx + i] |= dynamics[at] != 0;
    }
    recursion_set_sparsity(recursion, used);
    dense_copy(count, dynamics, recursion->dynamics);
}

static void skipping_zero_blocks_changes_nothing(void **arena)
{
    uint64_t seed = 11;
    for (size_t trial = 0; trial < 12; trial++) {
        StageQp *qp = draw_problem(*arena, &seed, 13 + 3 * trial, 1 + trial % 3, 9 + trial, INFINITY);
        make_banded(*arena, &qp->recursion, 1 + trial % 5);
        if (trial % 2)
            qp->run_recursion = recursion_portable;
        assert_int_equal(stage_qp_solve(qp), STATUS_OK);
        assert_solution(qp, solve_densely(*arena, qp), qp->interior_solves ? 1e-6 : 1e-8);
    }
}

static void a_restart_gives_the_bits_of_a_whole_recursion(void **arena)
{
    uint64_t seed = 13;
    for (size_t changed = 1; changed <= 10; changed++) {
        StageQp *qp = draw_problem(*arena, &seed, changed % 2 ? 3 : 17, 2, 10, INFINITY);
        Recursion *recursion = &qp->recursion;
        stage_qp_load_equalities(qp);
        assert_true(qp->run_recursion(recursion, 10));
        recursion->input_terms[2 * changed - 2].tie = TIE_VALUE;
        assert_true(qp->run_recursion(recursion, changed));
        const double *restarted = COPY(*arena, recursion->solution, 10 * recursion->width);
        assert_true(qp->run_recursion(recursion, 10));
        assert_all_near(10 * recursion->width, restarted, recursion->solution, 0);
    }
}

static void a_warm_start_takes_one_sweep(void **arena)
{
    uint64_t seed = 5;
    StageQp *qp = draw_problem(*arena, &seed, 4, 2, 30, INFINITY);
    assert_int_equal(interior_solve(qp), STATUS_OK);
    size_t before = qp->sweeps;
    assert_int_equal(stage_qp_solve(qp), STATUS_OK);
    assert_int_equal(qp->sweeps, before + 1);
}

static void data_that_are_not_finite_never_pass_for_a_solution(void **arena)
{
    for (size_t stage = 0; stage < 6; stage++) {
        uint64_t seed = 7;
        StageQp *qp = draw_problem(*arena, &seed, 2, 1, 6, 0.25);
        qp->recursion.dynamics[stage * 2 * qp->recursion.width + 3] = NAN;
        assert_int_equal(stage_qp_solve(qp), STATUS_NOT_FINITE);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(both_methods_agree_with_the_dense_solver),
        ARENA_TEST(skipping_zero_blocks_changes_nothing),
        ARENA_TEST(a_restart_gives_the_bits_of_a_whole_recursion),
        ARENA_TEST(a_warm_start_takes_one_sweep),
        ARENA_TEST(data_that_are_not_finite_never_pass_for_a_solution),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
