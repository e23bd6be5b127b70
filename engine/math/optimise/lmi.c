#include "engine/math/optimise/lmi.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"

#include <math.h>
#include <stdlib.h>

/* The solver's answers lie up to 1e-8 outside the cone; this absorbs that. */
#define SHORTEST_MARGIN 1e-6

typedef struct Ranked {
    size_t index;
    double margin;
} Ranked;

struct LmiSolver {
    Arena *arena;
    Inequalities all;
    Ranked *working, *violated;
    size_t working_count;
    bool *is_working;
    double *matrix, *factor, *values;
    double *trial, *cost; /* the unknowns, and one more: the margin or the length */
    double bound, floor;
};

LmiSolver *lmi_solver_new(Arena *arena, const Inequalities *inequalities)
{
    size_t count = inequalities->count, largest = inequalities->largest;
    LmiSolver *solver = NEW(arena, LmiSolver, 1);
    *solver = (LmiSolver){.arena = arena,
                          .all = *inequalities,
                          .working = NEW(arena, Ranked, count),
                          .violated = NEW(arena, Ranked, count),
                          .is_working = NEW(arena, bool, count),
                          .matrix = dense_new(arena, largest, largest),
                          .factor = dense_new(arena, largest, largest),
                          .values = NEW(arena, double, largest),
                          .trial = NEW(arena, double, inequalities->unknowns + 1),
                          .cost = NEW(arena, double, inequalities->unknowns + 1)};
    return solver;
}

static void shift(size_t size, double amount, double *matrix)
{
    for (size_t i = 0; i < size; i++)
        matrix[i * size + i] += amount;
}

/* A block's least eigenvalue, or `ceiling` if that is less, which a Cholesky factor shows far sooner. */
static double block_margin(LmiSolver *s, size_t index, const double *y, double ceiling)
{
    size_t size = s->all.block(s->all.context, index, 1, y, s->matrix);
    dense_copy(size * size, s->matrix, s->factor);
    shift(size, -ceiling, s->factor);
    if (dense_cholesky(size, s->factor))
        return ceiling;
    if (linalg_symmetric_eigenvalues(s->arena, size, s->matrix, s->values, NULL, NULL))
        return -INFINITY;
    return fmin(s->values[0], ceiling);
}

double lmi_margin(LmiSolver *solver, const double *y)
{
    double least = INFINITY;
    for (size_t index = 0; index < solver->all.count; index++)
        least = block_margin(solver, index, y, least);
    return least;
}

static int by_margin(const void *left, const void *right)
{
    const Ranked *a = left, *b = right;
    if (a->margin != b->margin)
        return a->margin < b->margin ? -1 : 1;
    return (a->index > b->index) - (a->index < b->index);
}

/* Sorts the working set by its margins at the trial point, and returns the least. */
static double rank_working_set(LmiSolver *s)
{
    for (size_t k = 0; k < s->working_count; k++)
        s->working[k].margin = block_margin(s, s->working[k].index, s->trial, INFINITY);
    qsort(s->working, s->working_count, sizeof *s->working, by_margin);
    return s->working_count ? s->working[0].margin : INFINITY;
}

/* Only between searches: within one the set must grow, so that the search ends. */
static void drop_slack_blocks(LmiSolver *s)
{
    while (s->working_count > 2 * s->all.unknowns + 16)
        s->is_working[s->working[--s->working_count].index] = false;
}

/* Adds the worst of the other blocks whose margin at the trial point is below `floor`; false if none is. */
static bool add_violated_blocks(LmiSolver *s, double floor)
{
    size_t count = 0;
    for (size_t index = 0; index < s->all.count; index++) {
        double margin = s->is_working[index] ? floor : block_margin(s, index, s->trial, floor);
        if (margin < floor)
            s->violated[count++] = (Ranked){index, margin};
    }
    qsort(s->violated, count, sizeof *s->violated, by_margin);
    for (size_t k = 0; k < count && k < s->all.unknowns + 8; k++) {
        s->is_working[s->violated[k].index] = true;
        s->working[s->working_count++] = s->violated[k];
    }
    return count > 0;
}

/* Each working block is at least t I; then come t <= 1 and the bounds, which keep any working set solvable.
 */
static size_t margin_block(void *context, size_t index, double one, const double *y, double *matrix)
{
    const LmiSolver *s = context;
    double t = y[s->all.unknowns];
    if (index < s->working_count) {
        size_t size = s->all.block(s->all.context, s->working[index].index, one, y, matrix);
        shift(size, -t, matrix);
        return size;
    }
    index -= s->working_count;
    matrix[0] = index == 2 * s->all.unknowns ? one - t : one + (index % 2 ? 1 : -1) * y[index / 2] / s->bound;
    return 1;
}

/* Each working block is at least floor I; the last says that |y| <= length. */
static size_t length_block(void *context, size_t index, double one, const double *y, double *matrix)
{
    const LmiSolver *s = context;
    if (index < s->working_count) {
        size_t size = s->all.block(s->all.context, s->working[index].index, one, y, matrix);
        shift(size, -one * s->floor, matrix);
        return size;
    }
    size_t size = s->all.unknowns + 1;
    dense_fill(size * size, 0, matrix);
    shift(size, y[size - 1], matrix);
    for (size_t i = 1; i < size; i++)
        matrix[i] = matrix[i * size] = y[i - 1];
    return size;
}

/* Sets the trial point, and its margin in the working set. */
static Status solve_working_set(LmiSolver *s, bool shortest, double *margin, Error *error)
{
    size_t unknowns = s->all.unknowns;
    Inequalities part = {.unknowns = unknowns + 1,
                         .count = s->working_count + 1 + (shortest ? 0 : 2 * unknowns),
                         .largest = s->all.largest + unknowns,
                         .block = shortest ? length_block : margin_block,
                         .context = s,
                         .cancel = s->all.cancel};
    s->cost[unknowns] = shortest ? 1 : -1;
    Error cause = {0};
    Status status = sdp_minimise(s->arena, &part, s->cost, s->trial, &cause);
    *margin = status ? -INFINITY : fmin(rank_working_set(s), 1);
    if (status == STATUS_NOT_CONVERGED)
        return STATUS_OK;
    return *cause.message ? error_set(error, status, "%s", cause.message) : status;
}

/* Solves until the trial point has a margin above `needed` in all blocks, or lacks it in the working set. */
static Status search(LmiSolver *s, bool shortest, double needed, double *margin, Error *error)
{
    /* Blocks that differ only by rounding would each seem to miss the floor itself. */
    double tolerated = shortest ? s->floor / 2 : 2 * needed;
    drop_slack_blocks(s);
    do {
        Status status = solve_working_set(s, shortest, margin, error);
        if (status || !(*margin > needed))
            return status;
    } while (add_violated_blocks(s, tolerated));
    return STATUS_OK;
}

Status lmi_find(LmiSolver *solver, double bound, double *y, double *margin, Error *error)
{
    solver->bound = bound;
    Status status = search(solver, false, LMI_FEASIBLE, margin, error);
    dense_copy(solver->all.unknowns, solver->trial, y);
    return status;
}

Status lmi_estimate(LmiSolver *solver, double bound, double *margin, Error *error)
{
    solver->bound = bound;
    drop_slack_blocks(solver);
    return solve_working_set(solver, false, margin, error);
}

Status lmi_shorten(LmiSolver *solver, double *y, bool *found, Error *error)
{
    double margin = 0;
    solver->floor = fmin(SHORTEST_MARGIN, lmi_margin(solver, y));
    Status status = search(solver, true, 0, &margin, error);
    *found = margin > 0;
    if (*found)
        dense_copy(solver->all.unknowns, solver->trial, y);
    return status;
}
