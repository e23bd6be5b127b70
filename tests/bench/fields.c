/* Distributed plants: how the cost of one integration step grows with the cells, explicit and implicit, and
 * the whole toluene reactor example. All times are CPU times, the best of a few repeats. */
#include "engine/base/embedded.h"
#include "engine/engine.h"
#include "engine/math/dense.h"
#include "engine/model/cell_solver.h"
#include "engine/model/language/plant.h"
#include "engine/model/simulate/simulator.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

extern const EmbeddedFile embedded_examples[];

enum { REPEATS = 5, CELL_STEPS = 200000 };

/* The largest grid no longer fits the caches, so linear growth is granted this factor on a cell's cost. */
static const double MOST_GROWTH = 2, MOST_SECONDS = 1;

static double cpu_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static void require(bool holds, const char *what)
{
    if (holds)
        return;
    fprintf(stderr, "%s failed\n", what);
    exit(EXIT_FAILURE);
}

typedef struct Costs {
    double setup, explicit_step, implicit_solve, bytes;
} Costs;

static double time_rk4(Arena *arena, const Model *model, size_t steps)
{
    double h = 0.5 / (double)model->grid->cells, best = INFINITY;
    Simulator *simulator = simulator_new(arena, model, &(SimulatorSettings){.ode.fixed_step = h});
    Point point = point_copy(arena, model, &model->start);
    point.inputs[0] += 5;
    for (size_t repeat = 0; repeat < REPEATS; repeat++) {
        double start = cpu_seconds();
        require(!simulator_advance(simulator, &point, NULL, point.time + h * (double)steps, NULL), "a step");
        best = fmin(best, cpu_seconds() - start);
    }
    return best / (double)steps;
}

/* What an implicit step adds to an explicit one: a Jacobian, a factorisation and six solves. */
static double time_implicit(Arena *arena, const Model *model, size_t steps)
{
    CellSolver *solver = cell_solver_new(arena, model, cell_rates_new(arena, model));
    double *x = dense_new(arena, model->states.count, 1), best = INFINITY;
    for (size_t repeat = 0; repeat < REPEATS; repeat++) {
        double start = cpu_seconds();
        for (size_t step = 0; step < steps; step++) {
            cell_solver_linearise(solver, &model->start, NULL, NULL, NULL);
            require(cell_solver_factor(solver, 10), "a factorisation");
            dense_copy(model->states.count, model->start.states, x);
            for (size_t stage = 0; stage < 6; stage++)
                cell_solver_solve(solver, x);
        }
        best = fmin(best, cpu_seconds() - start);
    }
    return best / (double)steps;
}

static Costs measure_grid(size_t cells)
{
    Arena *arena = arena_new();
    json_t *text =
        json_pack("{s:s, s:s, s:i}", "model", "hda_reactor", "initial", "steady", "cells", (int)cells);
    Plant plant = {0};
    double start = cpu_seconds();
    option_read(place_root(reader_new(arena, NULL), arena_keep(arena, text)),
                &(Option){.type = &option_plant}, &plant);
    require(plant.model, "reading the reactor");
    Costs costs = {.setup = cpu_seconds() - start};
    costs.explicit_step = time_rk4(arena, plant.model, CELL_STEPS / cells);
    costs.implicit_solve = time_implicit(arena, plant.model, CELL_STEPS / 10 / cells);
    costs.bytes = (double)arena_used(arena);
    arena_free(arena);
    return costs;
}

static void report_example(const char *label, const char *name)
{
    const EmbeddedFile *file = embedded_find(embedded_examples, name, ".json");
    json_t *definition = json_loadb(file->data, file->size, 0, NULL);
    double best = INFINITY;
    for (size_t repeat = 0; repeat < REPEATS; repeat++) {
        Outcome outcome;
        double start = cpu_seconds();
        require(!engine_run(definition, NULL, NULL, &outcome), name);
        best = fmin(best, cpu_seconds() - start);
        outcome_release(&outcome);
    }
    json_decref(definition);
    printf("%s (%s): %.3f s; target %g s: %s\n", label, name, best, MOST_SECONDS,
           best < MOST_SECONDS ? "met" : "MISSED");
}

int main(void)
{
    const size_t grids[] = {50, 500, 5000};
    Costs first = {0};
    double worst = 0;
    printf("The toluene reactor, six fields. In brackets: the cost of a cell, relative to 50 cells.\n");
    printf("%6s %22s %26s %18s %10s\n", "cells", "RK4 step, us", "factor and 6 solves, us",
           "steady state, ms", "memory, MB");
    for (size_t g = 0; g < COUNT_OF(grids); g++) {
        Costs costs = measure_grid(grids[g]);
        first = g ? first : costs;
        double growth = (double)grids[g] / (double)grids[0];
        double explicit_cell = costs.explicit_step / first.explicit_step / growth,
               implicit_cell = costs.implicit_solve / first.implicit_solve / growth;
        worst = fmax(worst, fmax(explicit_cell, implicit_cell));
        printf("%6zu %15.1f (%.2f) %19.1f (%.2f) %18.1f %10.1f\n", grids[g], 1e6 * costs.explicit_step,
               explicit_cell, 1e6 * costs.implicit_solve, implicit_cell, 1e3 * costs.setup,
               costs.bytes / 1e6);
    }
    printf("linear growth: a cell costs at most %.2f times as much; target %g: %s\n", worst, MOST_GROWTH,
           worst < MOST_GROWTH ? "met" : "MISSED");
    report_example("identify, reduce and validate", "hda-model-validation");
    report_example("identify, reduce, analyse stability and control", "hda-hot-rich-feed");
    return EXIT_SUCCESS;
}
