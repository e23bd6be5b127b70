/* Recursive least squares on each state's equation, after Pickhardt and Schmid, "Nonlinear Adaptive
 * Predictive Control Strategy Applied to an Interconnected Tank System". The regressors are the rate's
 * derivatives with respect to the named parameters. Each equation has its own copy of a parameter that
 * several share, so a change in one part of the plant leaves the others' estimates alone. */
#pragma once

#include "engine/control/history.h"

typedef struct AdaptOptions {
    SymbolList parameters;
    double forgetting, covariance, dead_zone;
    int regressor;
    size_t hold;
    bool cap;
} AdaptOptions;

extern const Option adapt_options[];

void adapt_check(Place place, const ControlProblem *problem, const AdaptOptions *options);

typedef struct Rls Rls;

/* Gives `model`, a copy of the controller's, the further parameters that its equations need. */
Rls *rls_new(const AdaptOptions *options, const History *history, Model *model, ControllerSetup *setup);

void rls_reset(Rls *rls);

/* Learns from the latest sample of the history. The estimates are in `parameters`, which are that model's. */
void rls_update(Rls *rls, double *parameters, Action *action);

/* Sets "estimates" in `design`. */
void rls_report(const Rls *rls, const double *parameters, json_t *design);
