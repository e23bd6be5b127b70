/* NMPC on a polynomial chaos expansion (Aliyev and Gatzke, "Constrained NMPC Using Polynomial Chaos Theory").
 * The controller predicts with the expanded model, whose first outputs are the means; this adds their spread.
 */
#pragma once

#include "engine/control/nmpc/options.h"
#include "engine/control/ocp/horizon.h"

/* Refuses `chaos` if it cannot work, and whatever needs it if it is absent. */
void spread_check(Place place, const ControlProblem *problem, NmpcOptions *options);

/* The default horizon with `chaos`: the survey's, but shorter if the model is unstable. */
size_t spread_horizon(const Survey *survey);

typedef struct Spreads {
    Chaos chaos;
    const double *state_scales; /* of the expanded model */

    Node *stds; /* per output: without the corrections of feedback, then with them */
    Tape *tape;
    Point point;
    size_t first_column;
    bool has_own_spread; /* the model runs beside the plant */
} Spreads;

/* Replaces `model` with its expansion. */
Status spreads_new(const ControlProblem *problem, const NmpcOptions *options, Model *model,
                   ControllerSetup *setup, Spreads **spreads);

/* Call once feedback has added its corrections to the expanded model. */
void spreads_complete(Spreads *spreads, const NmpcOptions *options, const Model *model,
                      ControllerSetup *setup);

/* The standard deviation of an output's prediction. */
Node spreads_std(const Spreads *spreads, size_t output);

/* Gives the model's own spread at the start of the plan, and the predicted one at its end. */
void spreads_expose(Spreads *spreads, const Horizon *horizon, const Plan *plan, double *exposed);
