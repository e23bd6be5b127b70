/* The expression graph that every method works on.
 *
 * Nodes are shared: building the same expression twice gives the same Node. Constants are folded and
 * neutral operands dropped, so "is this derivative zero?" is a comparison with NODE_ZERO. A graph only grows,
 * and models derived from one another share theirs. One thread uses a graph at a time. */
#pragma once

#include "engine/base/arena.h"
#include "engine/graph/operation.h"

#include <stdbool.h>
#include <stdint.h>

typedef int32_t Node;
enum { NODE_NONE = -1, NODE_ZERO = 0, NODE_ONE = 1 };

/* What a variable stands for. */
typedef enum Kind {
    KIND_STATE = 1,
    KIND_INPUT = 2,
    KIND_PARAMETER = 4,
    KIND_OUTPUT = 8,
    KIND_TERM = 16,
    KIND_TIME = 32,
    KIND_AUXILIARY = 64, /* free for a method's own unknowns */
    KIND_FIELD = 128,    /* this and the next stand only in stencils: see grid.h */
    KIND_CELL = 256,
    KIND_DELAYED = 1 << 15, /* no variable: it marks a node that has a delay in it */
} Kind;

typedef struct Symbol {
    Kind kind;
    size_t index;
} Symbol;

typedef struct NodeInfo {
    Operation operation;
    Node operands[3];         /* NODE_NONE beyond the operation's arity */
    unsigned kinds;           /* of all the variables below */
    double value;             /* of a constant */
    Symbol symbol;            /* of a variable */
    const LookupTable *table; /* of a table or its slope */
} NodeInfo;

typedef struct Graph Graph;

Graph *graph_new(Arena *arena);
size_t graph_size(const Graph *graph);
NodeInfo graph_node(const Graph *graph, Node node);

/* Whether `node` contains a variable of any of these kinds. */
bool graph_uses(const Graph *graph, Node node, unsigned kinds);

Node graph_constant(Graph *graph, double value);
Node graph_variable(Graph *graph, Kind kind, size_t index);
/* The variables 0 .. count-1 of a kind. */
Node *graph_variables(Arena *arena, Graph *graph, Kind kind, size_t count);

/* Any operation, with as many operands as it takes. `table` is NULL but for the two that read one; it must
 * last as long as the graph. */
Node graph_apply(Graph *graph, Operation operation, const Node *operands, const LookupTable *table);
Node graph_unary(Graph *graph, Operation operation, Node a);
Node graph_binary(Graph *graph, Operation operation, Node a, Node b);
Node graph_add(Graph *graph, Node a, Node b);
Node graph_subtract(Graph *graph, Node a, Node b);
Node graph_multiply(Graph *graph, Node a, Node b);
Node graph_divide(Graph *graph, Node a, Node b);
Node graph_scale(Graph *graph, double factor, Node a);
Node graph_select(Graph *graph, Node condition, Node if_true, Node if_false);
/* `a` as it was a `time` ago, which is an expression of parameters. */
Node graph_delay(Graph *graph, Node a, Node time);

/* A root of an Implicit with the arguments that it belongs to. */
typedef struct Branch {
    bool is_known;
    double *arguments, *roots;
} Branch;

/* Equations whose unknowns are functions of their arguments. implicit.h makes them. */
typedef struct Implicit {
    size_t number, unknown_count, argument_count;
    double *arguments; /* the caller of solve() fills them */
    /* The unknowns, or NULL if there is no root. With a branch, they continue its root and replace it.
     * Without one, they depend on the arguments alone. */
    const double *(*solve)(struct Implicit *implicit, Branch *branch);
    /* d unknowns / d arguments, row by row, for the arguments in `list`. It lasts until the next call, and
     * does not walk `graph`. */
    const Node *(*slopes)(struct Implicit *implicit, Arena *arena, Graph *graph, Node list);
} Implicit;

/* Numbers it, and returns the start of its list of arguments. */
Node graph_add_implicit(Graph *graph, Implicit *implicit);
/* One for each number until NULL. */
Implicit *graph_implicit_at(const Graph *graph, size_t number);
/* Returns the owner of a whole list. Unless `arguments` is NULL, it gets the list's items. */
Implicit *graph_arguments(const Graph *graph, Node list, Node *arguments);
Branch *branch_new(Arena *arena, const Implicit *implicit);

/* The nodes under `roots`, operands before their users. The list is the graph's own, and lasts until the
 * next call of this function or of one that walks the graph, such as graph_substitute(). */
const Node *graph_walk(Graph *graph, const Node *roots, size_t root_count, size_t *count);
/* Where a node of the last walk stands in its list, or SIZE_MAX. */
size_t graph_walk_position(const Graph *graph, Node node);

/* Rebuilds `roots` with each from[i] replaced by to[i], all at once. `results` may be `roots`. */
void graph_substitute(Graph *graph, const Node *roots, size_t root_count, const Node *from, const Node *to,
                      size_t count, Node *results);

bool graph_contains(Graph *graph, Node root, Node part);

/* Evaluates node by node, for the few values needed at set-up; tapes are for the rest. */
double graph_evaluate(Graph *graph, Node root, double (*value_of)(Symbol symbol, const void *context),
                      const void *context);
