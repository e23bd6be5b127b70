/* The steps of transition.h as expressions. Private to transition.c. */
#pragma once

#include "engine/graph/derivative.h"
#include "engine/model/simulate/transition.h"

typedef struct FlowGraph {
    Arena *arena;
    const Model *model;
    size_t columns;    /* the states and the driven inputs, or 0 for no derivatives */
    Jacobian jacobian; /* of the rates, by those or by the states alone */
    Pattern pattern;
    /* Variables: the length of a step, the derivatives so far, and the right side of an implicit stage. */
    Node length, *seeds, *bases;
} FlowGraph;

FlowGraph flow_graph_new(Arena *arena, const FlowPlan *plan);

/* The states after an RK4 step, then the pattern's entries. */
Node *flow_graph_rk4(const FlowGraph *flow);

/* For the equation x = base + length * f(x): the Newton step from x, and at its solution the pattern's
 * entries when the seeds are those of the base. */
Node *flow_graph_newton_step(const FlowGraph *flow);
Node *flow_graph_implicit_slopes(const FlowGraph *flow);

Node flow_graph_fastest_rate(const FlowGraph *flow);
