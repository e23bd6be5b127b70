/* From readings to the point that predictions start from. Each kind keeps an estimate at the moment that the
 * sensors show, and carries it across the delays with the inputs that are already on their way. */
#pragma once

#include "engine/control/history.h"
#include "engine/control/scales.h"

typedef enum FeedbackKind { FEEDBACK_EKF, FEEDBACK_RESET, FEEDBACK_PARALLEL, FEEDBACK_ANCHORED } FeedbackKind;
extern const char *const feedback_names[];

/* Whether the model runs beside the plant, and readings correct only its outputs. */
static inline bool feedback_runs_beside(FeedbackKind kind)
{
    return kind == FEEDBACK_PARALLEL || kind == FEEDBACK_ANCHORED;
}

void feedback_check(Place place, const ControlProblem *problem, const Scales *scales, FeedbackKind kind);

typedef struct Estimator Estimator;

/* Adds its corrections to `model`, a copy of the controller's, as parameters. Unless the kind is ekf, that
 * may be an expansion, as chaos_model() lays it out. */
Estimator *estimator_new(FeedbackKind kind, double speed, const Scales *scales, const History *history,
                         Model *model, ControllerSetup *setup);

/* `parameters` are that model's, at their nominal values. It keeps its corrections there. */
void estimator_reset(Estimator *feedback, double *parameters);

/* Takes in the latest sample of the history. */
Status estimator_update(Estimator *feedback, Action *action);

/* Sets the point's time and states to what they will be `ahead` samples after the latest one. */
Status estimator_look_ahead(Estimator *feedback, double ahead, Point *point);
