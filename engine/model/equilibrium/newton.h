/* Newton's method for an equilibrium. The unknowns are the states and then some inputs; the residuals are the
 * rates and then some outputs. It has two modes:
 *
 * - Tracking, below, takes whole steps on as many equations as unknowns. It allocates nothing, so it can run
 *   at every sample. It passes all limits but the states' min, so it can tell how far out of reach a target
 * is.
 * - The search of newton_search.h damps its steps, keeps all limits and takes any number of equations. */
#pragma once

#include "engine/math/linalg.h"
#include "engine/model/function.h"

typedef struct NewtonPlan {
    const size_t *inputs, *outputs; /* NULL stands for 0, 1, 2, ... */
    size_t input_count, output_count;
    /* For tracking, per unknown: its min, and a positive size such as its range. They are not copied. */
    const double *low, *span;
} NewtonPlan;

typedef struct EquilibriumNewton {
    NewtonPlan plan;
    size_t nx, size, rows; /* states, unknowns and residuals */
    /* residual[rows] and slopes[rows x size]. Between newton_linearise() and newton_step(), a caller makes
     * the equations that it wants of them. */
    double *residual, *slopes;
    Function *equations;
    Point point;
    Lu *lu;
    double *now, *next;
} EquilibriumNewton;

/* The surroundings are at first those of the model's start. */
EquilibriumNewton newton_new(Arena *arena, const Model *model, const NewtonPlan *plan);

/* Takes the time, the other inputs and the parameters for what follows. */
void newton_surround(EquilibriumNewton *newton, const Point *surroundings);

/* Writes only the residuals, and to a vector of the caller's. */
void newton_evaluate(EquilibriumNewton *newton, const double *unknowns, double *residual);

/* False if a value or a slope is not finite. */
bool newton_linearise(EquilibriumNewton *newton, const double *unknowns);

/* Adds the step that cancels the residual; false, with nothing added, if the slopes are singular. Spoils the
 * residual and the slopes. */
bool newton_step(EquilibriumNewton *newton, double *unknowns);

/* Sets the residuals and rows of slopes that follow the rates. It finds the outputs' own there. */
typedef void NewtonConditions(EquilibriumNewton *newton, const double *unknowns, const void *context);

/* These iterate from `unknowns`, which they change only on success. They fail with STATUS_UNSUITABLE on
 * singular slopes, as where the equilibria are not isolated, and otherwise with STATUS_NOT_FINITE or
 * STATUS_NOT_CONVERGED. */
Status newton_track_with(EquilibriumNewton *newton, NewtonConditions *conditions, const void *context,
                         double *unknowns);
Status newton_track(EquilibriumNewton *newton, const double *targets, double *unknowns);
