/* What a definition says of an `emc` controller, and the gains that follow from its poles. */
#pragma once

#include "engine/model/language/expression.h"

enum { EMC_FIRST_ORDER = 3, EMC_SECOND_ORDER = 5 }; /* of the predictors, by relative degree */

typedef enum CancelAt { CANCEL_AT_PREDICTION, CANCEL_AT_MEASUREMENT } CancelAt;

/* What the advice on bandwidth asks of the loop. It changes no gain. */
typedef struct EmcAdvice {
    double settling_time, margin, pole_error, gain_error, drift_frequency, drift_density;
} EmcAdvice;

typedef struct EmcOptions {
    MAP_OF(Expression) outputs;
    NumberList predictor, predictor2, gain2;
    double gain, smoothing, correction;
    bool project, choose_outputs;
    int cancel_at;
    EmcAdvice advice;
    bool outputs_are_judged; /* choose_outputs has its default */
    /* What the check found, for the design to go on from. */
    const double *chosen; /* with choose_outputs: [outputs x states] the factors of their sums */
    const struct EmcPlant *plant;
    const struct EmcEquilibria *equilibria;
} EmcOptions;

extern const Option emc_options[];
extern const char *const emc_cancel_at_names[];

/* With q = z - 1, the predictors' polynomials are q^3 + l[0] q^2 + ... and q^5 + m[0] q^4 + ..., and the
 * feedback's are q + k and q^2 + k2 q + k1. */
typedef struct EmcGains {
    double l[EMC_FIRST_ORDER], m[EMC_SECOND_ORDER], k, k1, k2;
} EmcGains;

EmcGains emc_gains(const EmcOptions *options);
