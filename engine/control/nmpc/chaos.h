/* NMPC on a polynomial chaos expansion (Aliyev and Gatzke, "Constrained NMPC Using Polynomial Chaos Theory").
 * The controller predicts with the expanded model, whose first outputs are the means; this adds their spread.
 */
#pragma once

#include "engine/control/nmpc/options.h"
#include "engine/control/ocp/horizon.h"

/* Refuses `chaos` if it cannot work, and whatever needs it if it is absent. */
void nmpc_chaos_check(Place place, const ControlProblem *problem, NmpcOptions *options);

/* How many coefficients each state has: 1 without `chaos`. */
double nmpc_chaos_terms(Arena *arena, const ControlProblem *problem, const NmpcOptions *options);

/* The default horizon with `chaos`: that of the scales, but shorter if the model is unstable. */
size_t nmpc_chaos_horizon(const Scales *scales);

typedef struct NmpcChaos {
    Chaos chaos;
    const double *state_scales; /* of the expanded model */

    Node *stds; /* per output: without the corrections of feedback, then with them */
    Tape *tape;
    Point point;
    size_t first_column;
    bool has_own_spread; /* the model runs beside the plant */
} NmpcChaos;

/* Replaces `model` with its expansion. */
Status nmpc_chaos_new(const ControlProblem *problem, const NmpcOptions *options, Model *model,
                      ControllerSetup *setup, NmpcChaos **expansion);

/* Call once feedback has added its corrections to the expanded model. */
void nmpc_chaos_complete(NmpcChaos *expansion, const NmpcOptions *options, const Model *model,
                         ControllerSetup *setup);

/* The standard deviation of an output's prediction. */
Node nmpc_chaos_std(const NmpcChaos *expansion, size_t output);

/* Gives the model's own spread at the start of the plan, and the predicted one at its end. */
void nmpc_chaos_expose(NmpcChaos *expansion, const Horizon *horizon, const Plan *plan, double *exposed);
