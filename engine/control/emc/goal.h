/* From set points to the goals of the outputs: projection, equilibrium and correction. Only emc_goal_new()
 * allocates. */
#pragma once

#include "engine/control/emc/equilibria.h"
#include "engine/control/emc/law.h"

typedef struct EmcGoal {
    double *values; /* [m] */
    double *used;   /* [m] the set points in force */
    bool projected; /* they are not those that were asked for */
    struct GoalWork *work;
} EmcGoal;

/* `projector` is NULL unless set points are projected. */
EmcGoal *emc_goal_new(Arena *arena, const EmcLaw *law, const EmcEquilibria *equilibria,
                      EmcSteadyState *steady, Projector *projector);

void emc_goal_reset(EmcGoal *goal);

/* Sets the goals for a sample at which the controller drives. `shifted` tells that the surroundings
 * differ from the last sample's. Where no equilibrium is found, the goal stays, and the action says so. */
void emc_goal_update(EmcGoal *goal, const Sample *sample, const Point *surroundings, bool shifted,
                     Action *action);

/* Moves `unknowns` one Newton iteration towards the equilibrium of the model with the law's estimate of its
 * error added. False if there is no such step. */
bool emc_correct(const EmcLaw *law, EmcSteadyState *steady, const double *setpoints, double *unknowns);

/* Warns of the set points that were changed during the run. */
void emc_goal_report(const EmcGoal *goal, Warnings *warnings);
