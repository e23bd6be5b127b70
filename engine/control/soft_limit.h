/* A limit that a predictive controller may break at a price. */
#pragma once

#include "engine/model/variable_options.h"

typedef struct SoftLimit {
    Symbol of;
    double min, max; /* NAN where there is none */
    double weight, mean, std;
} SoftLimit;

extern const Option soft_limit_option;
