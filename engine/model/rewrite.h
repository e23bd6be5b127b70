/* All of a model's expressions at once, to search them or to replace parts of them. A new kind of equation is
 * added here, so that no transform overlooks it. */
#pragma once

#include "engine/model/model.h"
#include "engine/spec/option.h"

typedef LIST_OF(Node) NodeList;

/* The rates, with a field's as one stencil. */
NodeList model_rate_expressions(Arena *arena, const Model *model);

/* What moves the states: those, and what events test and assign. */
NodeList model_dynamics(Arena *arena, const Model *model);

/* Those and the outputs. */
NodeList model_expressions(Arena *arena, const Model *model);

/* The delay(expression, time) nodes in them, inner ones first. */
NodeList model_delays(Arena *arena, const Model *model);

/* Whether any of them contains a variable of these kinds. */
bool model_uses(const Model *model, unsigned kinds);

/* A copy in which each from[i] is replaced by to[i]. */
Model *model_substitute(Arena *arena, const Model *model, const Node *from, const Node *to, size_t count);

/* Gives a copy of a model more inputs, which have no names and start at 0, and returns their nodes. */
const Node *model_add_inputs(Arena *arena, Model *copy, size_t count);
