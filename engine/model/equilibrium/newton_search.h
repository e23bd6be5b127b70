/* The searching mode of newton.h: damped Gauss-Newton in scaled variables. Private to equilibrium.c. */
#pragma once

#include "engine/model/equilibrium/equilibrium.h"
#include "engine/model/equilibrium/newton.h"

/* The search gives up on a model too large for it after about this many floating-point operations. */
static const double NEWTON_WORK_LIMIT = 4e10;

/* The unknowns z are the states and then the inputs; the residuals are the rates and then the conditions. */
typedef struct NewtonSearch {
    Arena *arena;
    const Model *model;
    const EquilibriumProblem *problem;
    Point *result;
    Error *error;
    EquilibriumNewton newton;
    size_t nx, size, rows;
    double *z, *trial, *low, *high, *scale, *step;
    double *residual, *trial_residual, *row_scale;
    double *matrix, *right_side, *solution;
    bool *held;
    bool is_brief;
    bool insists_on_regular;
    double work;
    size_t worst_row;
} NewtonSearch;

/* Completes a search that has its arena, model and problem. */
void newton_allocate(NewtonSearch *s);

/* Puts the unknowns back at `result`, and fixes those that the conditions name. */
void newton_restart(NewtonSearch *s, bool bounded);

/* Moves the unknowns, and returns whether they have come to an equilibrium. */
bool newton_iterate(NewtonSearch *s);

void newton_residual(NewtonSearch *s, double *z, double *residual);

/* Judges `residual`, by the relative change of a variable that would cancel it. */
bool newton_is_reached(NewtonSearch *s, double tolerance);

Point newton_point(const NewtonSearch *s, double *z);
const Variable *newton_unknown(const NewtonSearch *s, size_t j);
