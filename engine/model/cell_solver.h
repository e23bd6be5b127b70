/* Solves with shift*I - J, for the Jacobian J of a distributed model, in time that grows linearly with the
 * cells: a banded LU for the cells, and a small dense one for the lumped states and the links. */
#pragma once

#include "engine/model/cell_rates.h"

typedef struct CellSolver CellSolver;

/* Nothing is allocated afterwards. */
CellSolver *cell_solver_new(Arena *arena, const Model *model, CellRates *cells);

/* About how many operations a factorisation takes. */
double cell_solver_work(const CellSolver *solver);

/* Takes J at `point`. Slopes that are not finite count as 0, and so do the rows of `held`, which may be NULL.
 * Unless `row_sizes` is NULL, it gets the sum of |J[i][j]| * scales[j] over each row. */
void cell_solver_linearise(CellSolver *solver, const Point *point, const bool *held, const double *scales,
                           double *row_sizes);

/* False if the matrix is singular. */
bool cell_solver_factor(CellSolver *solver, double shift);

/* Replaces x[states] with the solution. */
void cell_solver_solve(CellSolver *solver, double *x);
