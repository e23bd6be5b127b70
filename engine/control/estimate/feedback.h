/* The kinds of `feedback` that a predictive controller may choose in place of the definition's estimator. */
#pragma once

#include "engine/control/estimator.h"
#include "engine/control/scales.h"

typedef enum FeedbackKind { FEEDBACK_EKF, FEEDBACK_RESET, FEEDBACK_PARALLEL, FEEDBACK_ANCHORED } FeedbackKind;
extern const char *const feedback_names[];

/* Whether the model runs beside the plant, and readings correct only its outputs. */
static inline bool feedback_runs_beside(FeedbackKind kind)
{
    return kind == FEEDBACK_PARALLEL || kind == FEEDBACK_ANCHORED;
}

void feedback_check(Place place, const ControlProblem *problem, const Scales *scales, FeedbackKind kind);

/* Adds it to the setup's open stage. Unless the kind is ekf, the stage's model may be an expansion, as
 * chaos_model() lays it out. */
void feedback_add(FeedbackKind kind, double speed, const Scales *scales, ControllerSetup *setup);
