/* One explicit Runge-Kutta step as expressions, so that a tape makes a whole step in one run. */
#pragma once

#include "engine/graph/graph.h"
#include "engine/math/ode/tableau.h"

typedef struct RungeKuttaPlan {
    const Tableau *tableau;
    size_t size;
    const Node *start;
    Node length;
    bool length_is_fixed; /* a fixed variable of the tape, which is then multiplied into the weights ahead */
    /* The rates at a stage's values. */
    Node *(*rates)(const void *context, size_t stage, const Node *values);
    const void *context;
} RungeKuttaPlan;

typedef struct RungeKuttaStep {
    const Node *values[MOST_STAGES]; /* at which each stage was taken */
    const Node *end, *error;
} RungeKuttaStep;

RungeKuttaStep graph_runge_kutta(Arena *arena, Graph *graph, const RungeKuttaPlan *plan);
