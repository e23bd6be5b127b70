/* Semidefinite programs and matrix inequalities, against closed forms. */
#include "engine/math/optimise/lmi.h"
#include "tests/unit/support/numeric.h"

#include <math.h>

/* t I - S, for an S with the eigenvalues 2 and 2 +- sqrt(2). A second unknown is in no block. */
static size_t above_matrix(void *scale, size_t index, double one, const double *y, double *matrix)
{
    (void)index;
    const double s[] = {2, 1, 0, 1, 2, 1, 0, 1, 2};
    for (size_t k = 0; k < 9; k++)
        matrix[k] = (k % 4 ? 0 : y[0]) - one * *(double *)scale * s[k];
    return 3;
}

static Status minimise(Arena *arena, double scale, const double *cost, CancelCheck cancel, double *y)
{
    return sdp_minimise(arena, &(Inequalities){2, 1, 3, above_matrix, &scale, cancel}, cost, y, NULL);
}

static void a_program_finds_the_largest_eigenvalue(void **arena)
{
    double y[] = {9, 9};
    assert_int_equal(minimise(*arena, 1, VALUES(1, 0), (CancelCheck){0}, y), STATUS_OK);
    assert_all_near(2, y, VALUES(2 + M_SQRT2, 0), 1e-7);
}

static void data_that_would_end_the_process_never_reach_the_solver(void **arena)
{
    double y[2];
    assert_int_equal(minimise(*arena, 1, VALUES(1, 1), (CancelCheck){0}, y), STATUS_NOT_CONVERGED);
    assert_int_equal(minimise(*arena, NAN, VALUES(1, 0), (CancelCheck){0}, y), STATUS_NOT_FINITE);
    assert_int_equal(minimise(*arena, 1, VALUES(INFINITY, 0), (CancelCheck){0}, y), STATUS_NOT_FINITE);
}

static Status stop_at_third(void *calls)
{
    return ++*(int *)calls == 3 ? STATUS_CANCELLED : STATUS_OK;
}

static void a_solve_stops_when_told_and_the_next_is_unharmed(void **arena)
{
    double y[2];
    int calls = 0;
    assert_int_equal(minimise(*arena, 1, VALUES(1, 0), (CancelCheck){stop_at_third, &calls}, y),
                     STATUS_CANCELLED);
    assert_int_equal(calls, 3);
    a_program_finds_the_largest_eigenvalue(arena);
}

enum { DISCS = 3000 };

/* y is within the radius of each of many points on the unit circle about (3, 4), and so within radius - 1 of
 * that centre. */
static size_t in_disc(void *radius, size_t index, double one, const double *y, double *matrix)
{
    double angle = 2 * M_PI * (double)index / DISCS, r = one * *(double *)radius;
    double dx = y[0] - one * (3 + cos(angle)), dy = y[1] - one * (4 + sin(angle));
    matrix[0] = r + dx;
    matrix[1] = matrix[2] = dy;
    matrix[3] = r - dx;
    return 2;
}

static void thousands_of_blocks_give_the_right_verdict_and_the_shortest_point(void **arena)
{
    double radius = 0.9999, y[2], margin = 1;
    bool found = false;
    LmiSolver *solver = lmi_solver_new(*arena, &(Inequalities){2, DISCS, 2, in_disc, &radius, {0}});
    assert_int_equal(lmi_find(solver, 100, y, &margin, NULL), STATUS_OK);
    assert_true(margin < 0);
    radius = 1.0001;
    assert_int_equal(lmi_find(solver, 100, y, &margin, NULL), STATUS_OK);
    assert_true(lmi_margin(solver, y) > LMI_FEASIBLE && margin > LMI_FEASIBLE);
    assert_int_equal(lmi_estimate(solver, 100, &margin, NULL), STATUS_OK);
    assert_true(margin > 0.99e-4);
    assert_all_near(2, y, VALUES(3, 4), 1e-4);
    radius = 2;
    assert_int_equal(lmi_shorten(solver, y, &found, NULL), STATUS_OK);
    assert_true(found);
    assert_near(hypot(y[0], y[1]), 4, 1e-5);
    assert_near(lmi_margin(solver, y), 1e-6, 1e-7);
    assert_near(lmi_margin(solver, VALUES(0, 0)), -4, 1e-5);
    assert_true(lmi_margin(solver, VALUES(NAN, 0)) == -INFINITY);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        ARENA_TEST(a_program_finds_the_largest_eigenvalue),
        ARENA_TEST(data_that_would_end_the_process_never_reach_the_solver),
        ARENA_TEST(a_solve_stops_when_told_and_the_next_is_unharmed),
        ARENA_TEST(thousands_of_blocks_give_the_right_verdict_and_the_shortest_point),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
