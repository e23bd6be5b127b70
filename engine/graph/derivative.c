#include "engine/graph/derivative.h"

#include <math.h>

typedef struct Slope {
    uint32_t column;
    Node node;
} Slope;

/* One node's derivatives, by rising column. */
typedef struct Gradient {
    Slope *slopes;
    size_t count;
} Gradient;

/* d node / d a, for an operation with one operand. */
static Node unary_partial(Graph *g, Node node, const NodeInfo *info)
{
    Node a = info->operands[0];
    switch (info->operation) {
    case OP_NEGATE:
        return graph_constant(g, -1);
    case OP_SQRT:
        return graph_unary(g, OP_SQRT_SLOPE, node);
    case OP_SQRT_SLOPE:
        return graph_scale(g, -2, graph_multiply(g, node, node));
    case OP_EXP:
        return node;
    case OP_LOG:
        return graph_divide(g, NODE_ONE, a);
    case OP_LOG10:
        return graph_divide(g, graph_constant(g, 1 / M_LN10), a);
    case OP_SIN:
        return graph_unary(g, OP_COS, a);
    case OP_COS:
        return graph_scale(g, -1, graph_unary(g, OP_SIN, a));
    case OP_TAN:
        return graph_add(g, NODE_ONE, graph_multiply(g, node, node));
    case OP_ATAN:
        return graph_divide(g, NODE_ONE, graph_add(g, NODE_ONE, graph_multiply(g, a, a)));
    case OP_TANH:
        return graph_subtract(g, NODE_ONE, graph_multiply(g, node, node));
    case OP_ABS:
        return graph_unary(g, OP_SIGN, a);
    case OP_TABLE:
        return graph_apply(g, OP_TABLE_SLOPE, info->operands, info->table);
    default:
        return NODE_ZERO;
    }
}

static Node power_slope(Graph *g, Node node, Node a, Node b, Node da, Node db)
{
    Node slope = NODE_ZERO;
    if (da != NODE_ZERO) {
        Node lower = graph_binary(g, OP_POWER, a, graph_subtract(g, b, NODE_ONE));
        slope = graph_multiply(g, graph_multiply(g, b, lower), da);
    }
    if (db != NODE_ZERO) {
        /* 0^b stays 0, where the formula would give 0 times infinity. */
        Node by_exponent = graph_select(g, a, graph_multiply(g, node, graph_unary(g, OP_LOG, a)), NODE_ZERO);
        slope = graph_add(g, slope, graph_multiply(g, by_exponent, db));
    }
    return slope;
}

/* The node's derivative, given `d`, those of its operands. */
static Node chain(Graph *g, Node node, const NodeInfo *info, const Node d[3])
{
    Node a = info->operands[0], b = info->operands[1];
    switch (info->operation) {
    case OP_ADD:
        return graph_add(g, d[0], d[1]);
    case OP_SUBTRACT:
        return graph_subtract(g, d[0], d[1]);
    case OP_MULTIPLY:
        return graph_add(g, graph_multiply(g, d[0], b), graph_multiply(g, a, d[1]));
    case OP_DIVIDE:
        return graph_multiply(g, graph_subtract(g, d[0], graph_multiply(g, node, d[1])),
                              graph_divide(g, NODE_ONE, b));
    case OP_POWER:
        return power_slope(g, node, a, b, d[0], d[1]);
    case OP_MIN:
    case OP_MAX: {
        /* On a tie the varying side counts, so that max(u, 0) has slope 1 at u = 0 and a solver can leave. */
        bool prefer_a = d[0] != NODE_ZERO;
        Operation test = prefer_a ? OP_LESS_EQUAL : OP_LESS;
        Node a_wins = info->operation == OP_MIN ? graph_binary(g, test, a, b) : graph_binary(g, test, b, a);
        return graph_select(g, a_wins, d[0], d[1]);
    }
    case OP_SELECT:
        return graph_select(g, a, d[1], d[2]);
    case OP_LESS:
    case OP_LESS_EQUAL:
    case OP_EQUAL:
        return NODE_ZERO;
    default:
        return graph_multiply(g, unary_partial(g, node, info), d[0]);
    }
}

static Gradient gradient_of(Arena *arena, Graph *graph, Node node, const Gradient *gradients)
{
    NodeInfo info = graph_node(graph, node);
    Gradient parts[3] = {{0}};
    size_t most = 0;
    for (size_t k = 0; k < operation_arity(info.operation); k++) {
        parts[k] = gradients[graph_walk_position(graph, info.operands[k])];
        most += parts[k].count;
    }
    Gradient gradient = {most ? NEW(arena, Slope, most) : NULL, 0};
    while (gradient.slopes && parts[0].count + parts[1].count + parts[2].count > 0) {
        uint32_t column = UINT32_MAX;
        for (size_t k = 0; k < 3; k++)
            if (parts[k].count && parts[k].slopes->column < column)
                column = parts[k].slopes->column;
        Node d[3] = {NODE_ZERO, NODE_ZERO, NODE_ZERO};
        for (size_t k = 0; k < 3; k++) {
            if (parts[k].count && parts[k].slopes->column == column) {
                d[k] = parts[k].slopes++->node;
                parts[k].count--;
            }
        }
        Node slope = chain(graph, node, &info, d);
        if (slope != NODE_ZERO)
            gradient.slopes[gradient.count++] = (Slope){column, slope};
    }
    return gradient;
}

Jacobian graph_jacobian(Arena *arena, Graph *graph, const Node *functions, size_t function_count,
                        const Node *variables, size_t variable_count)
{
    size_t length = 0;
    const Node *order = graph_walk(graph, functions, function_count, &length);
    Gradient *gradients = NEW(arena, Gradient, length);
    Slope *seeds = NEW(arena, Slope, variable_count);
    for (size_t j = 0; j < variable_count; j++) {
        seeds[j] = (Slope){(uint32_t)j, NODE_ONE};
        size_t position = graph_walk_position(graph, variables[j]);
        if (position != SIZE_MAX)
            gradients[position] = (Gradient){&seeds[j], 1};
    }
    for (size_t i = 0; i < length; i++)
        if (!gradients[i].count)
            gradients[i] = gradient_of(arena, graph, order[i], gradients);

    size_t count = 0;
    for (size_t i = 0; i < function_count; i++)
        count += gradients[graph_walk_position(graph, functions[i])].count;
    Jacobian jacobian = {
        function_count,         variable_count, 0, NEW(arena, size_t, count), NEW(arena, size_t, count),
        NEW(arena, Node, count)};
    for (size_t i = 0; i < function_count; i++) {
        Gradient gradient = gradients[graph_walk_position(graph, functions[i])];
        for (size_t k = 0; k < gradient.count; k++, jacobian.count++) {
            jacobian.row[jacobian.count] = i;
            jacobian.column[jacobian.count] = gradient.slopes[k].column;
            jacobian.entries[jacobian.count] = gradient.slopes[k].node;
        }
    }
    return jacobian;
}

Node *jacobian_dense(Arena *arena, const Jacobian *jacobian)
{
    Node *dense = NEW(arena, Node, jacobian->rows * jacobian->columns);
    for (size_t k = 0; k < jacobian->count; k++)
        dense[jacobian->row[k] * jacobian->columns + jacobian->column[k]] = jacobian->entries[k];
    return dense;
}

Node graph_derivative(Arena *arena, Graph *graph, Node function, Node variable)
{
    Jacobian jacobian = graph_jacobian(arena, graph, &function, 1, &variable, 1);
    return jacobian.count ? jacobian.entries[0] : NODE_ZERO;
}
