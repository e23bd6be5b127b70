/* Algebraic equations of index 1. They are solved for their unknowns when a model is built, so that it holds
 * only expressions of states: a group that is linear in its unknowns gives a formula, and any other the roots
 * of graph/implicit.h. */
#pragma once

#include "engine/graph/implicit.h"
#include "engine/model/model.h"
#include "engine/spec/place.h"

/* An unknown, and the equation that is written under its name. That need not be the one that determines it.
 */
typedef struct Algebraic {
    const char *name;
    Place place;
    Node unknown; /* a variable of KIND_OUTPUT */
    RootRange range;
    Node residual;
} Algebraic;

/* Gives each unknown's solution. If there is none by the structure of the equations, it refuses them by name
 * and returns false. The groups that it solved are added to the model, for algebraic_check_start(). */
bool algebraic_solve(Arena *arena, Model *model, const Algebraic *equations, size_t count, Node *solutions);

/* Refuses the first group that has no single solution at the model's start. The roots that it finds choose
 * the branches on which later solutions lie. */
bool algebraic_check_start(Arena *arena, const Model *model);

/* For messages: the name of an algebraic equation that `node` depends on and that can lack a solution, or
 * NULL. */
const char *algebraic_name_in(const Model *model, Node node);

/* The model for one trajectory: its tapes of one lane continue each root from its last value, however far it
 * has moved. Other tapes solve from the roots at the model's start. */
const Model *model_following_roots(Arena *arena, const Model *model);

/* Begins a new trajectory of such a model. */
void model_forget_roots(const Model *model);
