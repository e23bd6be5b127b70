/* Single shooting: a plan's states, rows and cost from its inputs, one stage after another. */
#pragma once

#include "engine/control/ocp/horizon.h"

typedef struct Rollout Rollout;

Rollout *rollout_new(Arena *arena, Horizon *horizon);

/* The plan must be attached. */
void rollout_run(Rollout *rollout, Plan *plan);

/* Takes the inputs from `around` and a share of the step that `qp` found there, with the QP's feedback on
 * whatever the states then do differently. Without it an unstable plant would run away. */
void rollout_guided(Rollout *rollout, const Plan *around, const StageQp *qp, double share, Plan *plan);

/* Fits the horizon's scheme to the states of a plan. */
void rollout_admit(Rollout *rollout, const Plan *plan);
