/* A model's diagram: tanks on a grid and the flows between them. It takes no part in a run. The engine only
 * checks it, so that a misspelt name is an error and never a wrong picture. */
#pragma once

#include "engine/model/language/expression.h"

typedef struct DiagramTank {
    size_t column, row;
    double full;
    int shape;
    const char *label;
} DiagramTank;

typedef struct DiagramFlow {
    const char *from, *to, *label;
    Expression rate;
} DiagramFlow;

typedef struct Diagram {
    MAP_OF(DiagramTank) tanks;
    LIST_OF(DiagramFlow) flows;
} Diagram;

extern const Option diagram_members[];

/* Refuses, at `place`, whatever the diagram names that the model lacks. `diagram` may be NULL. */
void diagram_check(const Diagram *diagram, Place place, const Model *model);
