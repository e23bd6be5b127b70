/* The largest decay rate at which a design's inequalities are feasible, and the gamma that allows it. */
#pragma once

#include "engine/control/carleman/conditions.h"
#include "engine/math/optimise/lmi.h"

typedef struct DecaySearch {
    Conditions *conditions;
    LmiSolver *solver;
    double *y;
    Error *error;
    Status status; /* once it is set, nothing more is solved */
} DecaySearch;

/* A decay rate, and the slack that it leaves. */
typedef struct Probe {
    double decay, slack;
} Probe;

/* The largest rate lies between these. low.decay is 0 if no rate is feasible. */
typedef struct DecayBracket {
    double gamma;
    Probe low, high;
} DecayBracket;

DecayBracket decay_largest_at(DecaySearch *search, double gamma);

/* Over values of gamma below `limit`. */
DecayBracket decay_largest(DecaySearch *search, double limit);

/* If so, the conditions are left at these values and search->y meets them. */
bool decay_is_feasible(DecaySearch *search, double gamma, double decay);
