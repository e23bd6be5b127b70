/* A model's functions at one point at a time, and tapes over its variables for many points at once. */
#pragma once

#include "engine/model/model.h"
#include "engine/model/tape.h"

/* A tape whose fixed variables are the model's parameters, set to their nominal values, and whose inputs are
 * the time, the states and the inputs, in that order. */
Tape *model_tape_new(Arena *arena, const Model *model, const Node *outputs, size_t count, size_t lanes,
                     bool parameters_by_lane);
enum { TAPE_ROW_TIME = 0, TAPE_ROW_STATES = 1 };

/* Runs such a tape of one lane at a point, and returns its outputs. */
const double *model_tape_at(Tape *tape, const Model *model, const Point *point);

/* The tapes of the slopes are compiled when they are first used; nothing else allocates later. */
typedef struct Evaluator Evaluator;

Evaluator *evaluator_new(Arena *arena, const Model *model);

/* What computes the rates of a model with two cells or more; otherwise NULL. */
struct CellRates *evaluator_cells(const Evaluator *evaluator);

void evaluator_rates(Evaluator *evaluator, const Point *point, double *rates);
void evaluator_outputs(Evaluator *evaluator, const Point *point, double *outputs);

/* Dense derivatives by the states and by the inputs: A and B, C and D. Either may be NULL. */
void evaluator_rate_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs);
void evaluator_output_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs);
