/* The point at which a simulator evaluates its model. Private to this folder. */
#pragma once

#include "engine/model/simulate/delay_history.h"
#include "engine/model/simulate/simulator.h"

typedef struct Trial {
    /* Its inputs are the caller's own, or a copy of them that the delayed values and the modes follow. */
    Point point;
    const double *inputs; /* the caller's */
    size_t copied_inputs;
    const Forcing *forcing;
    DelayHistory *history; /* may be NULL */
    Stretch stretch;
    double step; /* the latest of the integrator, over which the forcing is smooth; or 0 */
    bool holds_time;
} Trial;

/* With the inputs and parameters as they are. */
static inline const Point *trial_exactly_at(Trial *trial, double t, const double *x)
{
    trial->point.time = t;
    trial->point.states = (double *)x;
    for (size_t j = 0; j < trial->copied_inputs; j++)
        trial->point.inputs[j] = trial->inputs[j];
    if (trial->history)
        delay_history_read(trial->history, &trial->point);
    if (trial->holds_time)
        trial->point.time = 0;
    return &trial->point;
}

/* Brings the forcing to a time within the stretch, and returns that time. */
static inline double trial_force(const Trial *trial, double t)
{
    t = stretch_inside(&trial->stretch, t);
    if (trial->forcing->update)
        trial->forcing->update(trial->forcing->context, t);
    return t;
}

static inline const Point *trial_at(Trial *trial, double t, const double *x)
{
    return trial_exactly_at(trial, trial_force(trial, t), x);
}

/* The rates at the trial's point, disturbances included. */
static inline void trial_rates(const Trial *trial, Evaluator *evaluator, size_t count, double *rates)
{
    evaluator_rates(evaluator, &trial->point, rates);
    const double *disturbances = trial->forcing->disturbances;
    for (size_t i = 0; disturbances && i < count; i++)
        rates[i] += disturbances[i];
}
