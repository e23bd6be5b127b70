/* A model without delays and events, for methods that design on one.
 *
 * A delay that lies on every way from an input, or on every way to an output, is taken out exactly, and the
 * caller accounts for it. Any other is replaced by states: Pade's approximation, or in discrete time one
 * state per period. Events are dropped, so the modes keep their values. */
#pragma once

#include "engine/model/rewrite.h"

#include <jansson.h>

typedef struct DelayFreePlan {
    double step; /* a delay gets a state per step, up to `most_order`; 0 gives each that many */
    size_t most_order;
    bool moves_inputs, moves_outputs;

    /* Per output, or NULL. One of these that is a function of inputs alone may come early, rather than keep a
     * delay from being taken out. */
    const bool *may_lead;
} DelayFreePlan;

typedef struct Replacement {
    const char *name; /* of a variable in what is delayed */
    double time;
    size_t states;
} Replacement;

typedef struct DelayFree {
    /* The original's variables keep their indices. NULL if it would have more than LIMIT_STATES states. */
    const Model *model;
    double *input_delays, *output_delays; /* that of an output that comes early is negative */
    LIST_OF(Replacement) replacements;
} DelayFree;

DelayFree model_delay_free(Arena *arena, const Model *model, const DelayFreePlan *plan);

/* Sets "delays" in `object` if the original has any, and describes its modes. */
void delay_free_describe(const Model *original, const DelayFree *result, json_t *object);

/* Sets "fixed_modes" and "ignored_events" if it has events. */
void delay_free_describe_modes(const Model *original, json_t *object);
