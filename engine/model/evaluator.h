/* A model's functions at one point at a time. */
#pragma once

#include "engine/model/model_tape.h"

/* The first request for slopes compiles their tape, so make it at set-up. Nothing else allocates. */
typedef struct Evaluator Evaluator;

Evaluator *evaluator_new(Arena *arena, const Model *model);

/* What computes the rates of a model with two cells or more; otherwise NULL. */
struct CellRates *evaluator_cells(const Evaluator *evaluator);

void evaluator_rates(Evaluator *evaluator, const Point *point, double *rates);
/* The tape of evaluator_rates(), which keeps the point of its last call. NULL for a model with cells. */
Tape *evaluator_rate_tape(const Evaluator *evaluator);
void evaluator_outputs(Evaluator *evaluator, const Point *point, double *outputs);

/* For a lumped model: compiles what the slopes of the rates by the states alone need, in time that grows
 * linearly with the model, also where they are dense. */
void evaluator_prepare_state_slopes(Evaluator *evaluator);

/* Dense derivatives by the states and by the inputs: A and B, C and D. Either may be NULL. */
void evaluator_rate_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs);
void evaluator_output_slopes(Evaluator *evaluator, const Point *point, double *by_states, double *by_inputs);
