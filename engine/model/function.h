/* Expressions of a model's variables with their sparse slopes, compiled once and evaluated together. */
#pragma once

#include "engine/graph/derivative.h"
#include "engine/model/model_tape.h"

typedef struct FunctionPlan {
    const Node *nodes;
    size_t count;
    const Node *variables; /* states, inputs or parameters: what the slopes are taken by */
    size_t variable_count;
    size_t lanes; /* 0 stands for 1 */
    bool parameters_by_lane;
    bool slopes_only;
} FunctionPlan;

/* With several lanes, load the tape as model_tape.h describes and call tape_run(). Value i then starts at
 * values[i * tape->stride], and likewise for the slopes. */
typedef struct Function {
    const Model *model;
    Jacobian jacobian; /* the row and column of each slope */
    Tape *tape;
    const double *values, *slopes; /* of the latest evaluation; `values` is NULL with slopes_only */
} Function;

/* Nothing is allocated afterwards. The model must last as long as the function. */
Function *function_new(Arena *arena, const Model *model, const FunctionPlan *plan);

/* Evaluates a function of one lane. */
void function_at(Function *function, const Point *point);

/* Writes the slopes by `count` variables, from `first` on, as a dense matrix with `count` columns. */
void function_dense_slopes(const Function *function, size_t first, size_t count, double *matrix);

/* The rates, followed by some outputs. NULL `outputs` stands for 0, 1, 2, ... */
Node *model_rates_and_outputs(Arena *arena, const Model *model, const size_t *outputs, size_t count);

/* The states, followed by some inputs. NULL `inputs` stands for 0, 1, 2, ... */
Node *model_states_and_inputs(Arena *arena, const Model *model, const size_t *inputs, size_t count);
