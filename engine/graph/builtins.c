#include "engine/graph/builtins.h"

#include <string.h>

/* ssqrt(d) = d / (d^2 + eps^2)^(1/4) leaves sign(d)*sqrt(|d|) only within a few eps of zero. */
static const double SSQRT_EPSILON = 1e-4;

static Node smooth_signed_root(Graph *graph, const Node *x, size_t count)
{
    (void)count;
    Node floor = graph_constant(graph, SSQRT_EPSILON * SSQRT_EPSILON);
    Node square = graph_add(graph, graph_multiply(graph, x[0], x[0]), floor);
    return graph_divide(graph, x[0], graph_unary(graph, OP_SQRT, graph_unary(graph, OP_SQRT, square)));
}

static Node ceiling(Graph *graph, const Node *x, size_t count)
{
    (void)count;
    return graph_unary(graph, OP_NEGATE, graph_unary(graph, OP_FLOOR, graph_unary(graph, OP_NEGATE, x[0])));
}

/* Halves go away from zero. Adding 0.5 itself would round the number just below 0.5 up. */
static Node nearest(Graph *graph, const Node *x, size_t count)
{
    (void)count;
    Node raised =
        graph_add(graph, graph_unary(graph, OP_ABS, x[0]), graph_constant(graph, 0.49999999999999994));
    return graph_multiply(graph, graph_unary(graph, OP_SIGN, x[0]), graph_unary(graph, OP_FLOOR, raised));
}

/* a - b floor(a/b), which has the sign of b. */
static Node modulo(Graph *graph, const Node *x, size_t count)
{
    (void)count;
    Node whole = graph_unary(graph, OP_FLOOR, graph_divide(graph, x[0], x[1]));
    return graph_subtract(graph, x[0], graph_multiply(graph, x[1], whole));
}

static Node length(Graph *graph, const Node *x, size_t count)
{
    Node squares = NODE_ZERO;
    for (size_t i = 0; i < count; i++)
        squares = graph_add(graph, squares, graph_multiply(graph, x[i], x[i]));
    return graph_unary(graph, OP_SQRT, squares);
}

static Node clipped(Graph *graph, const Node *x, size_t count)
{
    (void)count;
    return graph_binary(graph, OP_MIN, graph_binary(graph, OP_MAX, x[0], x[1]), x[2]);
}

static Node negation(Graph *graph, const Node *x, size_t count)
{
    (void)count;
    return graph_not(graph, x[0]);
}

static const Builtin builtins[] = {
    {"sqrt", 1, 1, .is_reserved = true, .operation = OP_SQRT},
    {"exp", 1, 1, .is_reserved = true, .operation = OP_EXP},
    {"log", 1, 1, .is_reserved = true, .operation = OP_LOG},
    {"log10", 1, 1, .is_reserved = true, .operation = OP_LOG10},
    {"sin", 1, 1, .is_reserved = true, .operation = OP_SIN},
    {"cos", 1, 1, .is_reserved = true, .operation = OP_COS},
    {"tan", 1, 1, .is_reserved = true, .operation = OP_TAN},
    {"atan", 1, 1, .is_reserved = true, .operation = OP_ATAN},
    {"tanh", 1, 1, .is_reserved = true, .operation = OP_TANH},
    {"abs", 1, 1, .is_reserved = true, .operation = OP_ABS},
    {"sign", 1, 1, .is_reserved = true, .operation = OP_SIGN},
    {"min", 2, MOST_ARGUMENTS, .is_reserved = true, .operation = OP_MIN},
    {"max", 2, MOST_ARGUMENTS, .is_reserved = true, .operation = OP_MAX},
    {"ssqrt", 1, 1, .is_reserved = true, .build = smooth_signed_root},
    {"if", 3, 3, .is_reserved = true, .operation = OP_SELECT},
    {"asin", 1, 1, .operation = OP_ASIN},
    {"acos", 1, 1, .operation = OP_ACOS},
    {"atan2", 2, 2, .operation = OP_ATAN2},
    {"sinh", 1, 1, .operation = OP_SINH},
    {"cosh", 1, 1, .operation = OP_COSH},
    {"erf", 1, 1, .operation = OP_ERF},
    {"floor", 1, 1, .operation = OP_FLOOR},
    {"ceil", 1, 1, .build = ceiling},
    {"round", 1, 1, .build = nearest},
    {"mod", 2, 2, .build = modulo},
    {"hypot", 2, MOST_ARGUMENTS, .build = length},
    {"clip", 3, 3, .build = clipped},
    {"not", 1, 1, .build = negation},
};

const Builtin *builtin_at(size_t index)
{
    return index < COUNT_OF(builtins) ? &builtins[index] : NULL;
}

const Builtin *builtin_find(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(builtins); i++)
        if (strcmp(builtins[i].name, name) == 0)
            return &builtins[i];
    return NULL;
}

Node builtin_call(Graph *graph, const Builtin *builtin, const Node *arguments, size_t count)
{
    if (builtin->build)
        return builtin->build(graph, arguments, count);
    Node result = graph_apply(graph, builtin->operation, arguments, NULL);
    for (size_t i = builtin->least; i < count; i++)
        result = graph_binary(graph, builtin->operation, result, arguments[i]);
    return result;
}

/* Whether it plainly is 1 or 0, looking at most `depth` operations down. */
static bool is_truth(const Graph *graph, Node node, size_t depth)
{
    NodeInfo info = graph_node(graph, node);
    Operation operation = info.operation;
    if (node == NODE_ZERO || node == NODE_ONE || operation == OP_LESS || operation == OP_LESS_EQUAL ||
        operation == OP_EQUAL)
        return true;
    if (depth == 0)
        return false;
    if (operation == OP_SUBTRACT)
        return info.operands[0] == NODE_ONE && is_truth(graph, info.operands[1], depth - 1);
    return operation == OP_SELECT && is_truth(graph, info.operands[1], depth - 1) &&
           is_truth(graph, info.operands[2], depth - 1);
}

enum { TRUTH_DEPTH = 4 };

Node graph_not(Graph *graph, Node a)
{
    return is_truth(graph, a, TRUTH_DEPTH) ? graph_subtract(graph, NODE_ONE, a)
                                           : graph_binary(graph, OP_EQUAL, a, NODE_ZERO);
}

static Node truth(Graph *graph, Node a)
{
    return is_truth(graph, a, TRUTH_DEPTH) ? a : graph_not(graph, graph_not(graph, a));
}

Node graph_and(Graph *graph, Node a, Node b)
{
    return graph_select(graph, a, truth(graph, b), NODE_ZERO);
}

Node graph_or(Graph *graph, Node a, Node b)
{
    return graph_select(graph, a, NODE_ONE, truth(graph, b));
}
