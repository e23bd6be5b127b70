/* Recursive least squares on each state's equation, after Pickhardt and Schmid, "Nonlinear Adaptive
 * Predictive Control Strategy Applied to an Interconnected Tank System". The regressors are the rate's
 * derivatives with respect to the named parameters. Each equation has its own copy of a parameter that
 * several share, so a change in one part of the plant leaves the others' estimates alone. */
#pragma once

#include "engine/control/estimator.h"

typedef struct AdaptOptions {
    SymbolList parameters;
    double forgetting, covariance, dead_zone;
    int regressor;
    size_t hold;
    bool cap;
} AdaptOptions;

extern const Option adapt_options[];

/* Behind the definition's estimator, that one has to estimate the parameters. */
void adapt_check(Place place, const ControlProblem *problem, const AdaptOptions *options);

/* Behind that estimator: warns of the options that only least squares read. */
void adapt_warn_of_unused(const AdaptOptions *options, Warnings *warnings);

/* Its options are AdaptOptions. It reports "estimates". */
extern const EstimatorType rls_estimator;
