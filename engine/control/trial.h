/* Chooses among default tunings by trying each on the controller's own model, at the run's set points.
 *
 * A trial has the real delays, limits, noise and estimator, and a model that is wrong on purpose: once the
 * inputs act a quarter more strongly and arrive late, and once they act a fifth less. It sees what a
 * linearisation cannot, such as the cycles that a rate limit causes. It never sees the true plant, and its
 * cost is bounded by a count of operations, so that the choice is the same on every machine. */
#pragma once

#include "engine/control/controller.h"

typedef struct TrialCandidates {
    const ControllerType *type;
    size_t count; /* in the order of preference */
    /* The options of one candidate for `problem`, which is the trial's; or NULL to pass it over. */
    const void *(*options)(void *context, const ControlProblem *problem, size_t candidate);
    void *context;
} TrialCandidates;

typedef struct TrialScore {
    bool settles;
    double cost; /* the sum of the errors, with the later ones of each hold weighted more */
} TrialScore;

/* The first candidate that settles at every set point in both cases. Failing that, the first that is about as
 * good as the best. Where nothing can be tried, the first that has options; SIZE_MAX if none has.
 * `score` gets that of the choice, and may be NULL. */
size_t trial_choose(Arena *arena, const ControlProblem *problem, const TrialCandidates *candidates,
                    TrialScore *score);
