/* Controllers and estimators design on a model without delays and events. */
#pragma once

#include "engine/control/controller.h"

/* Gives the problem that model. Delays of its inputs and outputs become those of the instruments, which every
 * method bridges. An estimate is of the present, so `for_estimator` leaves the outputs their delays. Call it
 * once the instruments are described. */
bool control_remove_delays(Place place, ControlProblem *problem, bool for_estimator);

/* How much longer the plant's delay is than the model's, at one of the model's inputs or outputs. */
double control_plant_delay_excess(const ControlProblem *problem, Symbol symbol);

/* Warns of each driven input that has no effect once the events are left out. */
void control_warn_of_event_inputs(Arena *arena, const ControlProblem *problem, Warnings *warnings);
