/* The functions that every expression may call, and the logical operators. */
#pragma once

#include "engine/graph/graph.h"

typedef struct Builtin {
    const char *name;
    size_t least, most; /* arguments */
    bool is_reserved;   /* no table may have this name; the other functions give way to a table */
    Operation operation;
    Node (*build)(Graph *graph, const Node *arguments, size_t count); /* if it is no single operation */
} Builtin;

enum { MOST_ARGUMENTS = 32 };

/* One for each index until NULL. */
const Builtin *builtin_at(size_t index);
const Builtin *builtin_find(const char *name);
Node builtin_call(Graph *graph, const Builtin *builtin, const Node *arguments, size_t count);

/* Each gives 1 or 0, and takes all but 0 for true. `b` does not count where `a` decides. */
Node graph_and(Graph *graph, Node a, Node b);
Node graph_or(Graph *graph, Node a, Node b);
Node graph_not(Graph *graph, Node a);
