/* The steps of transition.h as expressions. Private to transition.c. */
#pragma once

#include "engine/graph/derivative.h"
#include "engine/graph/tangent.h"
#include "engine/model/simulate/transition.h"

#include <math.h>

/* Alexander's method has this on its diagonal. */
#define SDIRK_GAMMA (1 - M_SQRT1_2)

typedef struct TransitionGraph {
    Arena *arena;
    const Model *model;
    size_t columns;    /* the states and the driven inputs, or 0 for no derivatives */
    Jacobian jacobian; /* of the rates, by those or by the states alone */
    /* Variables: the length of a step, and a second set of states for the implicit scheme. */
    Node length, *others;
} TransitionGraph;

TransitionGraph transition_graph_new(Arena *arena, const TransitionPlan *plan);

/* The states after an RK4 step. Unless there are no columns, `tangent` gets the step's derivatives. */
const Node *transition_graph_rk4(const TransitionGraph *transition, TangentPlan *tangent);

/* The Newton step from x for the equation x = others + length * f(x). */
Node *transition_graph_newton_step(const TransitionGraph *transition);

/* The derivatives of an implicit step, whose stages are `others` and the states. The time is that of its end,
 * and `length` is gamma times the step's. */
TangentPlan transition_graph_implicit_tangent(const TransitionGraph *transition);

/* The multiplications that factoring an implicit stage's matrix takes. */
size_t transition_graph_factoring_work(const TransitionGraph *transition);

Node transition_graph_fastest_rate(const TransitionGraph *transition);
