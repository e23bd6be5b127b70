/* Taylor models: a plant's equations replaced by their series about a point. They keep the plant's variables,
 * in the plant's units, but not the physical bounds of its states. */
#pragma once

#include "engine/math/lti/linear_system.h"
#include "engine/model/features.h"
#include "engine/model/transform/power_series.h"

/* The features that a model may have for a Taylor series, and so for lifting. */
enum { TAYLOR_TAKES = 0 };

/* Expands the rates in the states alone, about point->states, up to `order` (1 to MOST_DEGREE). Inputs,
 * parameters and time stay exact and symbolic, and so do the outputs. No coefficient is formed, so the size
 * does not depend on the number of states. Fails with STATUS_UNSUITABLE where the series does not exist at
 * the point's inputs and parameters. `warnings` may be NULL. */
Status taylor_in_states(Arena *arena, const Model *model, const Point *point, size_t order, Model *result,
                        Warnings *warnings, Error *error);

/* The coefficients of a model's rates about an equilibrium, numbered as power_series_expand() does. */
typedef struct Expansion {
    const Model *model;
    Point point;
    Polynomial *rates;  /* with no constant term */
    const char **names; /* of the variables: the states, then the inputs */
} Expansion;

/* Fails with STATUS_UNSUITABLE if there is no series, or if the rates depend on time. */
Status taylor_expand(Arena *arena, const Model *model, const Point *point, const SeriesPlan *plan,
                     Expansion *expansion, Warnings *warnings, Error *error);

/* Takes a monomial out of every rate, and returns whether any had it. */
bool expansion_drop(Expansion *expansion, const Monomial *monomial);

/* The variables' deviations from the point, as nodes. */
Node *expansion_deviations(Arena *arena, const Expansion *expansion);

/* A and B, for the first `inputs` inputs, with the states as outputs. */
LinearSystem expansion_linear_part(Arena *arena, const Expansion *expansion, size_t inputs);

/* The polynomial model. Its outputs are the plant's own expressions of its states. */
Model expansion_model(Arena *arena, const Expansion *expansion);
