#include "engine/control/emc/steady_state.h"

#include "engine/math/dense.h"
#include "engine/math/linalg.h"
#include "engine/model/evaluator.h"

enum { MOST_ITERATIONS = 50 };
/* Both relative to the sizes of the unknowns. Newton's method squares the error, so after such a step
 * nothing is left. */
static const double SOLVED = 1e-13, LAST_STEP = 1e-8;
/* An unknown's size is its magnitude, but at least this share of its span. */
static const double LEAST_SIZE = 1e-4;
/* A state covers this share of the way to its min at most, since roots and logarithms end there. It also
 * stays this share of its span above, or a root's huge slope would make any residual look small. */
static const double MIN_APPROACH = 0.9, LEAST_HEIGHT = 1e-14;

typedef struct EmcSteadyWork {
    Jacobian jacobian;
    Tape *tape;
    Point point;
    Lu *lu;
    double *now, *next;
} EmcSteadyWork;

EmcSteadyState *emc_steady_new(Arena *arena, const EmcPlant *plant)
{
    const Model *model = plant->model;
    size_t n = plant->n, size = n + plant->m;
    Node *functions = NEW(arena, Node, size), *unknowns = NEW(arena, Node, size);
    for (size_t k = 0; k < size; k++) {
        functions[k] = k < n ? model->rates[k] : model->outputs.nodes[plant->targets[k - n]];
        unknowns[k] = k < n ? model->states.nodes[k] : model->inputs.nodes[plant->problem->driven[k - n]];
    }
    Jacobian jacobian = graph_jacobian(arena, model->graph, functions, size, unknowns, size);
    Node *nodes = NEW(arena, Node, size + jacobian.count);
    for (size_t k = 0; k < size + jacobian.count; k++)
        nodes[k] = k < size ? functions[k] : jacobian.entries[k - size];
    EmcSteadyWork work = {.jacobian = jacobian,
                          .tape = model_tape_new(arena, model, nodes, size + jacobian.count, 1, false),
                          .point = point_copy(arena, model, &model->start),
                          .lu = lu_new(arena, size),
                          .now = NEW(arena, double, size),
                          .next = NEW(arena, double, size)};
    EmcSteadyState steady = {plant, size, NEW(arena, double, size), dense_new(arena, size, size),
                             COPY(arena, &work, 1)};
    return COPY(arena, &steady, 1);
}

void emc_steady_surround(EmcSteadyState *steady, const Point *surroundings)
{
    const Model *model = steady->plant->model;
    Point *point = &steady->work->point;
    point->time = surroundings->time;
    dense_copy(model->inputs.count, surroundings->inputs, point->inputs);
    dense_copy(model->parameters.count, surroundings->parameters, point->parameters);
}

bool emc_steady_linearise(EmcSteadyState *steady, const double *unknowns)
{
    EmcSteadyWork *work = steady->work;
    const Jacobian *jacobian = &work->jacobian;
    size_t size = steady->size;
    emc_place_unknowns(steady->plant, unknowns, &work->point);
    const double *values = model_tape_at(work->tape, steady->plant->model, &work->point);
    dense_copy(size, values, steady->residual);
    dense_fill(size * size, 0, steady->slopes);
    for (size_t e = 0; e < jacobian->count; e++)
        steady->slopes[jacobian->row[e] * size + jacobian->column[e]] = values[size + e];
    return dense_all_finite(size + jacobian->count, values);
}

bool emc_steady_step(EmcSteadyState *steady, double *unknowns)
{
    size_t size = steady->size;
    /* Pivots are chosen by size, so the rows must not differ by their units. */
    for (size_t i = 0; i < size; i++) {
        double *row = steady->slopes + i * size, reach = 0;
        for (size_t k = 0; k < size; k++)
            reach += fabs(row[k]) * steady->plant->span[k];
        if (reach == 0)
            return false;
        dense_scale(size, 1 / reach, row);
        steady->residual[i] /= reach;
    }
    if (lu_factor(steady->work->lu, steady->slopes))
        return false;
    lu_solve(steady->work->lu, steady->residual);
    if (!dense_all_finite(size, steady->residual))
        return false;
    dense_axpy(size, -1, steady->residual, unknowns);
    return true;
}

static double size_of(const EmcSteadyState *steady, const double *unknowns, size_t k)
{
    return fmax(fabs(unknowns[k]), LEAST_SIZE * steady->plant->span[k]);
}

static bool is_solved(const EmcSteadyState *steady, const double *unknowns)
{
    for (size_t i = 0; i < steady->size; i++) {
        double reach = 0;
        for (size_t k = 0; k < steady->size; k++)
            reach += fabs(steady->slopes[i * steady->size + k]) * size_of(steady, unknowns, k);
        if (fabs(steady->residual[i]) > SOLVED * reach)
            return false;
    }
    return true;
}

/* Moves `now` towards `next`, and returns whether they were as good as equal. */
static bool approach(const EmcSteadyState *steady, double *now, const double *next)
{
    const EmcPlant *plant = steady->plant;
    bool arrived = true;
    for (size_t k = 0; k < steady->size; k++) {
        double tolerance = LAST_STEP * size_of(steady, now, k);
        arrived &= fabs(next[k] - now[k]) <= tolerance;
        double height = fmax((1 - MIN_APPROACH) * (now[k] - plant->low[k]), LEAST_HEIGHT * plant->span[k]);
        now[k] = k < plant->n && isfinite(plant->low[k]) ? fmax(next[k], plant->low[k] + height) : next[k];
    }
    return arrived;
}

Status emc_steady_solve_with(EmcSteadyState *steady, EmcSteadyConditions *conditions, const void *context,
                             double *unknowns)
{
    double *now = steady->work->now, *next = steady->work->next;
    dense_copy(steady->size, unknowns, now);
    bool solved = false;
    for (size_t iteration = 0; iteration < MOST_ITERATIONS && !solved; iteration++) {
        if (!emc_steady_linearise(steady, now))
            return STATUS_NOT_FINITE;
        conditions(steady, now, context);
        solved = is_solved(steady, now);
        if (solved)
            break;
        dense_copy(steady->size, now, next);
        if (!emc_steady_step(steady, next))
            return STATUS_UNSUITABLE;
        solved = approach(steady, now, next);
    }
    if (solved)
        dense_copy(steady->size, now, unknowns);
    return solved ? STATUS_OK : STATUS_NOT_CONVERGED;
}

static void meet_targets(EmcSteadyState *steady, const double *unknowns, const void *targets)
{
    (void)unknowns;
    dense_axpy(steady->plant->m, -1, targets, steady->residual + steady->plant->n);
}

Status emc_steady_solve(EmcSteadyState *steady, const double *targets, double *unknowns)
{
    return emc_steady_solve_with(steady, meet_targets, targets, unknowns);
}
