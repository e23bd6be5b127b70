/* What a model may have beyond ordinary differential equations. Each controller, study and transform states
 * the features that it takes, and features_require() refuses the rest. A method that states nothing takes
 * ordinary equations only, so a new feature is never run wrongly. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/place.h"

typedef enum Feature {
    FEATURE_FIELDS = 1,    /* on too many cells for model_is_written_out() */
    FEATURE_ALGEBRAIC = 2, /* algebraic equations that only iteration solves */
    FEATURE_DELAYS = 4,
    FEATURE_DISCRETE = 8,
    FEATURE_EVENTS = 16,
    FEATURE_DELAYED_STATES = 32, /* in a rate, where no delay of an instrument can stand for them */
    ALL_FEATURES = 63,
} Feature;

unsigned model_features(const Model *model);

typedef struct Method {
    const char *name;
    unsigned takes; /* Feature bits */
} Method;

/* What a refusal may recommend. */
typedef struct Alternatives {
    Method (*at)(size_t index); /* the methods of the same kind, until one has no name; may be NULL */
    const char *coarser;        /* how to ask for fewer cells, such as "set plant.cells" */
} Alternatives;

/* Refuses at `place` a model with a feature that the method does not take, and says what to use instead. */
bool features_require(Place place, const Model *model, Method method, Alternatives alternatives);
