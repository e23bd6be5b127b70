/* Advances a model through time: the plant, a controller's copy of it, or other equations that stand for it.
 * It alone knows where integration has to stop: at switches, bounds, events and the arrivals of delays. */
#pragma once

#include "engine/base/warnings.h"
#include "engine/math/ode/ode.h"
#include "engine/model/evaluator.h"

#define DEFAULT_TOLERANCE 1e-9

typedef struct SimulatorSettings {
    OdeSettings ode;        /* a tolerance of 0 stands for the default */
    bool bounded;           /* whether states stop at their physical bounds */
    double duration;        /* up to this time, integration stops wherever the equations switch with time */
    double sample_time;     /* if it is known; it sizes the history of delays */
    bool parameters_change; /* in the course of a run */
    bool holds_time;        /* whether the equations see t = 0 throughout */
} SimulatorSettings;

/* What acts on the model besides the point's own inputs and parameters. */
typedef struct Forcing {
    const double *disturbances; /* added to the rates; may be NULL */
    /* If not NULL, called before each evaluation to bring the point's inputs and parameters, and the
     * disturbances, up to time t. */
    void (*update)(void *context, double t);
    void *context;
} Forcing;

typedef struct Simulator Simulator;

Simulator *simulator_new(Arena *arena, const Model *model, const SimulatorSettings *settings);
/* Integrates `equations` in place of the rates of an ordinary model: its sensitivities too, or its expansion.
 * A point's `states` are then their unknowns. Their callbacks must take the time from simulator_force().
 * Switches that depend on more than the time are left to error control. */
Simulator *simulator_new_for(Arena *arena, const Model *model, const SimulatorSettings *settings,
                             const Ode *equations);

/* Brings the forcing to time `t`, or to the inner side of a jump there, and returns that time. */
double simulator_force(const Simulator *simulator, double t);

/* Forgets the run so far. The next one starts at the first point that the simulator is shown. */
void simulator_reset(Simulator *simulator);

/* The same, but the delayed expressions have always had their values at `before`. */
void simulator_start(Simulator *simulator, const Point *before);

/* Fires the events that a change of the point's inputs or parameters has set off. Advancing does so too. */
Status simulator_settle(Simulator *simulator, Point *point, Error *error);

/* The outputs at the point that the run has reached, whose inputs may have changed since. */
void simulator_outputs(Simulator *simulator, const Point *point, double *outputs);

/* Advances the point's states and time to `end`. `forcing` may be NULL. Whatever jumps at either end is read
 * on the inner side. On failure the point is the last good one, and `error` names the state and the time. */
Status simulator_advance(Simulator *simulator, Point *point, const Forcing *forcing, double end,
                         Error *error);

/* Shows the observer each step from now on; in discrete time, each period. */
void simulator_observe(Simulator *simulator, OdeObserver observer);

/* For that observer: the outputs at a time within the step. */
void simulator_outputs_within(Simulator *simulator, double t, const double *states, double *outputs);

/* A span within which the equations do not switch with time. Whatever jumps at its ends is read on the inner
 * side, between `earliest` and `latest`. */
typedef struct Stretch {
    double from, to, earliest, latest;
} Stretch;

/* The first stretch of the way from `from` to `end`. */
Stretch simulator_stretch(const Simulator *simulator, double from, double end);

static inline double stretch_inside(const Stretch *stretch, double t)
{
    return t < stretch->earliest ? stretch->earliest : t > stretch->latest ? stretch->latest : t;
}

const OdeRecord *simulator_record(const Simulator *simulator);

/* For a model without delays. */
Evaluator *simulator_evaluator(const Simulator *simulator);

/* Sets "events" in `result`, if the model has any. */
void simulator_write_events(const Simulator *simulator, json_t *result);

/* The first time that a rate switched to and fro, or slid along a surface. */
OdeEvent simulator_chatter(const Simulator *simulator);

/* Warns of the overflows and the chatter since the last reset. */
void simulator_report(const Simulator *simulator, Warnings *warnings);

/* Warns of each state that reached its max: `times` has the first time for each, or NAN. */
void report_overflows(const Model *model, const double *times, Warnings *warnings);
