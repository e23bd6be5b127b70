/* Tapes over a model's variables, for one point or many at once. */
#pragma once

#include "engine/graph/tape.h"
#include "engine/model/model.h"

/* A tape whose fixed variables are the model's parameters, set to their nominal values, and whose inputs are
 * the time, the states and the inputs, in that order. */
Tape *model_tape_new(Arena *arena, const Model *model, const Node *outputs, size_t count, size_t lanes,
                     bool parameters_by_lane);
enum { TAPE_ROW_TIME = 0, TAPE_ROW_STATES = 1 };

/* Runs such a tape of one lane at a point, and returns its outputs. */
const double *model_tape_at(Tape *tape, const Model *model, const Point *point);

/* The variable of each row of such a tape's inputs. */
Node *model_tape_inputs(Arena *arena, const Model *model);
