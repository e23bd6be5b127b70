/* On which side of each of its surfaces a model is during a run, and where it next crosses one. Private to
 * the simulator. */
#pragma once

#include "engine/model/simulate/sliding.h"

typedef struct Modes Modes;

/* The trial's inputs must have room for the modes, after those of the model that was locked. */
Modes *modes_new(Arena *arena, const Model *locked, Evaluator *evaluator, const Surfaces *surfaces,
                 Trial *trial, double tolerance);
void modes_reset(Modes *modes);

/* Says whether the rates are the locked ones. If not, only the surfaces of events are watched. */
void modes_lock(Modes *modes, bool locked);

/* Watches again the surfaces on which the model was found to rest. */
void modes_wake(Modes *modes);

/* Makes the modes agree with the trial's point. At a located crossing, a surface that an event tests with ==
 * first takes the mode 0; the result is then true, and it must be called again. */
bool modes_classify(Modes *modes, bool at_crossing);

/* Ends the slides that cannot go on and, with `may_begin`, begins one on each surface that was just crossed
 * and that holds the motion. Returns whether a mode changed. */
bool modes_update_sliding(Modes *modes, double t, const double *x, bool may_begin);

/* The share of the step at which the modes stop being valid, or INFINITY. */
double modes_find_crossing(Modes *modes, const OdeStep *step);

/* The step that was searched last is taken whole. */
void modes_pass_step(Modes *modes);

/* NULL unless the model slides just now. */
Sliding *modes_sliding(Modes *modes);

/* When it first did since the reset. */
OdeEvent modes_first_slide(const Modes *modes);
