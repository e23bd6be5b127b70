/* The steps of transition.h as expressions. Private to transition.c. */
#pragma once

#include "engine/graph/derivative.h"
#include "engine/model/simulate/transition.h"

typedef struct TransitionGraph {
    Arena *arena;
    const Model *model;
    size_t columns;    /* the states and the driven inputs, or 0 for no derivatives */
    Jacobian jacobian; /* of the rates, by those or by the states alone */
    Pattern pattern;
    /* Variables: the length of a step, the derivatives so far, and the right side of an implicit stage. */
    Node length, *seeds, *bases;
} TransitionGraph;

TransitionGraph transition_graph_new(Arena *arena, const TransitionPlan *plan);

/* The states after an RK4 step, then the pattern's entries. */
Node *transition_graph_rk4(const TransitionGraph *transition);

/* For the equation x = base + length * f(x): the Newton step from x, and at its solution the pattern's
 * entries when the seeds are those of the base. */
Node *transition_graph_newton_step(const TransitionGraph *transition);
Node *transition_graph_implicit_slopes(const TransitionGraph *transition);

Node transition_graph_fastest_rate(const TransitionGraph *transition);
