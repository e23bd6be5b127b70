/* A model's first-order expansion about a point. That of a discrete model is a map, and a delay counts as
 * zero. */
#pragma once

#include "engine/math/lti/linear_system.h"
#include "engine/model/variable_options.h"
#include "engine/spec/limits.h"

typedef struct LinearModel {
    Point point;
    LinearSystem system;     /* its inputs are the model's, then the parameters that were asked for */
    double *rates, *outputs; /* at the point */
} LinearModel;

/* `parameters` may be NULL. An output that has no finite value or slope at the point is an error only if it
 * is `needed` (per output; NULL for all), and otherwise gets a row of zeros. Fails with STATUS_NOT_FINITE,
 * naming the slope that is not finite. */
Status linear_model_new(Arena *arena, const Model *model, const Point *point, const SymbolList *parameters,
                        const bool *needed, LinearModel *linear, Error *error);

/* The matrices alone, with all the model's states, inputs and outputs. */
Status model_linearise(Arena *arena, const Model *model, const Point *point, LinearSystem *system,
                       Error *error);

/* The first state that sits on a physical bound, as an empty tank does, or SIZE_MAX. */
size_t linear_model_state_at_bound(const Model *model, const Point *point);

/* [[real, imaginary], ...]. A new reference. */
json_t *roots_json(const Roots *roots);

/* The names of some variables, as a new list. NULL `indices` stand for 0, 1, 2, ... */
json_t *variable_names_json(const Variables *variables, const size_t *indices, size_t count);
