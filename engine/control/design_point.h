/* The linear model on which a controller is designed. */
#pragma once

#include "engine/control/controller.h"
#include "engine/model/linearise.h"

/* Linearises at the `operating_point`, if the definition has one. Otherwise at the first of these that exists
 * and at which the driven inputs move every output with a set point, with no state on a bound: the
 * equilibrium of the initial inputs, that of the set points, the initial state. The feedforward parameters
 * are inputs too. */
Status design_point_find(Arena *arena, const ControlProblem *problem, LinearModel *linear, Error *error);

/* Linearises where the model rests at the set points of time `t`. */
Status design_point_of_setpoints(Arena *arena, const ControlProblem *problem, double t, LinearModel *linear,
                                 Error *error);

/* Linearises where the model rests with `outputs` at `values`. The search starts from `guess`, and moves only
 * the states and the driven inputs. schedule.h does this for every set point of a run. */
Status design_point_of_values(Arena *arena, const ControlProblem *problem, const Point *guess, size_t count,
                              const size_t *outputs, const double *values, LinearModel *linear, Error *error);

/* Linearises at the initial state, which takes no search. */
Status design_point_of_start(Arena *arena, const ControlProblem *problem, LinearModel *linear, Error *error);

/* The choices of a `tuning` option: whether a default design is checked at the set points and calmed until it
 * is robust, or stays as it is at the operating point. */
typedef enum DesignRule { DESIGN_ROBUST, DESIGN_NOMINAL } DesignRule;
extern const char *const design_rules[];

/* For a check: fills in `tuning` if it was left out. */
void design_rule_fill(Place controller, int *rule);

/* Returns how many outputs have a set point, and lists them. */
size_t control_tracked_outputs(Arena *arena, const ControlProblem *problem, size_t **outputs);
