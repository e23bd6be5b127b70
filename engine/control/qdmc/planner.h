/* The quadratic program of QDMC (Garcia and Morshedi): the moves that bring a free response to the set
 * points, within the limits of the inputs, of their moves and, softly, of the outputs. */
#pragma once

#include "engine/control/instruments.h"
#include "engine/math/optimise/qp.h"

#include <stdbool.h>

typedef struct PlannerLimit {
    bool is_input;
    size_t index;
    double min, max; /* of `factor` times the value; infinite where there is none */
    double factor, weight;
} PlannerLimit;

/* Predictions run over samples 1 .. horizon, with a row of outputs for each. */
typedef struct Tuning {
    size_t horizon, moves, outputs, inputs;
    /* A move is repeated at each sample from the end of the one before to its own. The first ends at 1. NULL
     * if each lasts one sample. */
    const size_t *ends;
    double *weights, *move_weights;
    Actuator *actuators; /* with the rate limit per sample */
    PlannerLimit *limits;
    size_t limit_count;
} Tuning;

/* The dynamic matrix [horizon * outputs x moves * inputs] of step responses [horizon x outputs x inputs]. */
void dynamic_matrix(const Tuning *tuning, const double *responses, double *matrix);

/* The lower triangle of D'WD + the move weights, for a weight on each row of D. */
void dynamic_hessian(const Tuning *tuning, const double *matrix, const double *row_weights, double *hessian);

typedef struct Planner Planner;

/* The tuning must outlive it. Nothing is allocated afterwards. */
Planner *planner_new(Arena *arena, const Tuning *tuning);
void planner_reset(Planner *planner);

/* Call before the first solve, and whenever the step responses or the tuning's weights have changed. */
Status planner_prepare(Planner *planner, const double *responses, Error *error);

/* Replaces the present `inputs` with the next. `free` is the response if they stayed as they are. */
Status planner_solve(Planner *planner, const double *free, const double *setpoints, double *inputs,
                     Error *error);
