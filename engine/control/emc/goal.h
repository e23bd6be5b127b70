/* From set points to the references of the outputs: projection, equilibrium, correction and smoothing. Only
 * emc_goal_new() allocates. */
#pragma once

#include "engine/control/emc/law.h"
#include "engine/control/emc/stations.h"

typedef struct EmcGoal {
    Reference *references; /* [m] */
    double *used;          /* [m] the set points in force */
    bool projected;        /* they are not those that were asked for */
    struct GoalWork *work;
} EmcGoal;

/* `projector` is NULL unless set points are projected. */
EmcGoal *emc_goal_new(Arena *arena, const EmcLaw *law, const EmcOptions *options, const Stations *stations,
                      Rest *rest, Projector *projector);

void emc_goal_reset(EmcGoal *goal);

/* Sets the references for a sample at which the controller drives. `shifted` tells that the surroundings
 * differ from the last sample's. Where no equilibrium is found, the goal stays, and the action says so. */
void emc_goal_update(EmcGoal *goal, const Sample *sample, const Point *surroundings, bool shifted,
                     Action *action);

/* Lets the correction learn from the predictors. At every sample, after the update. */
void emc_goal_learn(EmcGoal *goal);

/* Warns of the set points that were changed during the run. */
void emc_goal_report(const EmcGoal *goal, Warnings *warnings);
