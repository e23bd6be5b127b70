/* One stage of an nmpc definition's horizon as expressions, for a general solver of nonlinear programs. */
#pragma once

#include "engine/control/nmpc/options.h"

/* Its variables are the starting state, the inputs as shares of their scales, the inner stages of an implicit
 * scheme, and the state that it leads to. The set point of each output is a variable too. */
typedef struct Stage {
    size_t size, gap_count;
    Node *variables, *setpoints;
    Node *gaps; /* that must vanish */
    Node cost;  /* without that of the moves */
} Stage;

Stage stage_new(Arena *arena, const ControlProblem *problem, const NmpcOptions *options);

/* What a share of 1 stands for. */
double stage_input_scale(const ControlProblem *problem, size_t input);

/* By one backward sweep, which keeps second derivatives small. */
Node *stage_gradient(Arena *arena, Graph *graph, const Stage *stage, Node function);

/* The first of the auxiliary variables that a stage leaves free. */
size_t stage_first_free(const Stage *stage, const Model *model);
