/* Expressions: from text to the graph. */
#pragma once

#include "engine/graph/graph.h"

/* What the names in an expression mean, beyond `t`, `pi` and the built-in functions. */
typedef struct Scope {
    const void *context;
    /* NODE_NONE, with the reason in `error`, if the name has no meaning here. */
    Node (*variable)(const void *context, const char *name, Error *error);
    Node (*call)(const void *context, const char *name, const Node *arguments, size_t count, Error *error);
} Scope;

/* NODE_NONE on a mistake; `error` then gives the cause and the character, counted from 1. */
Node parse_expression(Graph *graph, const char *text, const Scope *scope, Error *error);

/* Letters, digits and underscores, with no digit first. */
bool is_identifier(const char *text);

/* The built-in functions' names, one for each index until NULL. */
const char *builtin_function_name(size_t index);
