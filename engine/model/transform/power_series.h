/* Taylor coefficients of a model's expressions, by arithmetic on truncated power series. The cost follows the
 * terms that are there, so a large plant with few couplings is cheap. */
#pragma once

#include "engine/base/warnings.h"
#include "engine/model/model.h"
#include "engine/model/transform/polynomial.h"

typedef struct SeriesPlan {
    size_t order;       /* the highest total degree, from 1 to MOST_DEGREE */
    bool affine;        /* leave out what has a degree above 1 in the inputs */
    const bool *varied; /* per input, whether it is a variable; NULL for all */
} SeriesPlan;

/* Expands `roots` about `point`. Variable i is the deviation of state i, and variable states.count + j that
 * of input j; parameters and time have the point's values. A table counts as its local line: at a knot the
 * one to the right, with a warning.
 *
 * Fails with STATUS_UNSUITABLE if a root has no such series, or if the work would take more than about a
 * second. The message calls root i `what` followed by names[i].name, as in "the rate of 'h1'". */
Status power_series_expand(Arena *arena, const Model *model, const Point *point, const SeriesPlan *plan,
                           const Node *roots, const Variables *names, const char *what, Polynomial *results,
                           Warnings *warnings, Error *error);
