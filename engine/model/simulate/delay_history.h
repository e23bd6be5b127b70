/* The past of the expressions that a model delays, as polynomials over the steps that were taken.
 *
 * Where an expression jumps or bends, the history has a break, and the integrator stops when that arrives a
 * delay later (Bellen and Zennaro, "Numerical Methods for Delay Differential Equations"). */
#pragma once

#include "engine/math/ode/step_control.h"
#include "engine/model/rewrite.h"

typedef struct DelayHistory DelayHistory;

typedef struct DelayPlan {
    OdeSettings accuracy;
    double sample_time, duration; /* to size the history; 0 if they are not known */
    bool parameters_change;
} DelayPlan;

/* NULL for a model without delays. A history takes more memory during a run only if a delay spans over a
 * thousand steps more than four per sample. */
DelayHistory *delay_history_new(Arena *arena, const Model *model, const DelayPlan *plan);

/* The model in which the delayed values are inputs, after its own; and what is delayed, in that model. The
 * points below are that model's, unless a comment says otherwise. */
const Model *delay_history_model(const DelayHistory *history);
NodeList delay_history_expressions(const DelayHistory *history);

/* Before this point of the original model, each expression has the value that it has there. */
void delay_history_start(DelayHistory *history, const Point *point);

/* Takes the lengths of the delays from the point's parameters, and reads from its time on. With `varies`,
 * inputs and parameters move between stops. */
Status delay_history_begin(DelayHistory *history, const Point *point, double end, bool varies, Error *error);

/* Sets the point's delayed values for its time. */
void delay_history_read(DelayHistory *history, Point *point);

/* Notes each expression that has jumped at `time`, where the model is at `point`. With `holds`, all of them
 * keep their values until the next call. */
void delay_history_note(DelayHistory *history, const Point *point, double time, bool holds);

/* Whether a delay is so short that it reads what was just noted. */
bool delay_history_reads_present(const DelayHistory *history);

/* Where the stretch that has begun must end, at the latest `end`. `step` is the integrator's next. */
double delay_history_stop(DelayHistory *history, double end, double step);

/* Whether any expression moves between stops, so that steps have to be recorded. */
bool delay_history_moves(const DelayHistory *history);

typedef struct Trajectory {
    double from, length;
    const Point *(*at)(void *context, double share); /* with its delayed values read */
    void *context;
} Trajectory;

typedef enum RecordOutcome {
    RECORDING_DONE,
    RECORDING_CHANGED, /* the step is longer than a delay, and read other values than it has now left */
    RECORDING_COARSE,  /* the step is too long to record accurately */
} RecordOutcome;

/* Records a step up to a share of it, in place of any earlier attempt. */
RecordOutcome delay_history_record(DelayHistory *history, const Trajectory *step, double share);

/* Fails if the history has outgrown its limit. */
Status delay_history_check(const DelayHistory *history, Error *error);
