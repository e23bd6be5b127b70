/* Damped Gauss-Newton for an equilibrium, in scaled variables. Private to equilibrium.c. */
#pragma once

#include "engine/model/equilibrium/equilibrium.h"
#include "engine/model/evaluator.h"

/* The search gives up on a model too large for it after about this many floating-point operations. */
static const double NEWTON_WORK_LIMIT = 4e10;

/* The unknowns z are the states and then the inputs; the residuals are the rates and then the conditions. */
typedef struct EquilibriumNewton {
    Arena *arena;
    const Model *model;
    const EquilibriumProblem *problem;
    Point *result;
    Error *error;
    Evaluator *evaluator;
    size_t nx, size, rows;
    double *z, *trial, *low, *high, *scale, *step;
    double *residual, *trial_residual, *row_scale, *jacobian;
    double *outputs, *by_states, *by_inputs, *matrix, *right_side, *solution;
    bool *held;
    bool insists_on_regular;
    double work;
    size_t worst_row;
} EquilibriumNewton;

/* Completes a search that has its arena, model and problem. */
void newton_allocate(EquilibriumNewton *s);

/* Puts the unknowns back at `result`, and fixes those that the conditions name. */
void newton_restart(EquilibriumNewton *s, bool bounded);

/* Moves the unknowns, and returns whether they have come to an equilibrium. */
bool newton_iterate(EquilibriumNewton *s);

void newton_residual(EquilibriumNewton *s, double *z, double *residual);

/* Judges `residual`, by the relative change of a variable that would cancel it. */
bool newton_is_reached(EquilibriumNewton *s, double tolerance);

Point newton_point(const EquilibriumNewton *s, double *z);
const Variable *newton_unknown(const EquilibriumNewton *s, size_t j);
