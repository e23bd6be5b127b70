#include "engine/model/transform/jet.h"

#include <math.h>

/* About a second's work and 100 MB. */
enum { MOST_NEW_NODES = 400000 };

/* The coefficients of 1, s, s^2, ... */
typedef struct Jet {
    Node c[MOST_DEGREE + 1];
} Jet;

typedef struct Algebra {
    Graph *graph;
    size_t order;
} Algebra;

/* The sum of a[j] b[k - j] for j from `first` to `last`. */
static Node convolve(Graph *g, const Jet *a, const Jet *b, size_t k, size_t first, size_t last)
{
    Node sum = NODE_ZERO;
    for (size_t j = first; j <= last; j++)
        sum = graph_add(g, sum, graph_multiply(g, a->c[j], b->c[k - j]));
    return sum;
}

static Jet product(Algebra m, const Jet *a, const Jet *b)
{
    Jet y = {0};
    for (size_t k = 0; k <= m.order; k++)
        y.c[k] = convolve(m.graph, a, b, k, 0, k);
    return y;
}

static Jet quotient(Algebra m, const Jet *a, const Jet *b)
{
    Jet y = {0};
    for (size_t k = 0; k <= m.order; k++)
        y.c[k] = graph_divide(m.graph, graph_subtract(m.graph, a->c[k], convolve(m.graph, b, &y, k, 1, k)),
                              b->c[0]);
    return y;
}

/* Coefficient k >= 1 of the y with y' = slope a'. It reads the slope's coefficients below k. */
static Node integrate(Graph *g, const Jet *a, const Jet *slope, size_t k)
{
    Node sum = NODE_ZERO;
    for (size_t j = 1; j <= k; j++)
        sum = graph_add(g, sum,
                        graph_scale(g, (double)j / (double)k, graph_multiply(g, a->c[j], slope->c[k - j])));
    return sum;
}

/* Coefficient k of the function's slope, given y up to k and the slope below k. */
static Node slope_of(Graph *g, Operation operation, const Jet *a, const Jet *y, size_t k)
{
    Node one = k == 0 ? NODE_ONE : NODE_ZERO;
    switch (operation) {
    case OP_EXP:
        return y->c[k];
    case OP_SIN:
        return k == 0 ? graph_unary(g, OP_COS, a->c[0]) : graph_scale(g, -1, integrate(g, a, y, k));
    case OP_COS:
        return graph_scale(g, -1, k == 0 ? graph_unary(g, OP_SIN, a->c[0]) : integrate(g, a, y, k));
    case OP_TAN:
        return graph_add(g, one, convolve(g, y, y, k, 0, k));
    default:
        return graph_subtract(g, one, convolve(g, y, y, k, 0, k));
    }
}

static Jet elementary(Algebra m, Operation operation, const Jet *a)
{
    Graph *g = m.graph;
    Jet y = {{graph_unary(g, operation, a->c[0])}}, slope = {0};
    bool rational = operation == OP_LOG || operation == OP_LOG10 || operation == OP_ATAN;
    if (rational) {
        Jet above = {{graph_constant(g, operation == OP_LOG10 ? 1 / M_LN10 : 1)}}, below = *a;
        if (operation == OP_ATAN) {
            below = product(m, a, a);
            below.c[0] = graph_add(g, below.c[0], NODE_ONE);
        }
        slope = quotient(m, &above, &below);
    }
    for (size_t k = 1; k <= m.order; k++) {
        if (!rational)
            slope.c[k - 1] = slope_of(g, operation, a, &y, k - 1);
        y.c[k] = integrate(g, a, &slope, k);
    }
    return y;
}

static Jet root(Algebra m, const Jet *a)
{
    Graph *g = m.graph;
    Jet y = {{graph_unary(g, OP_SQRT, a->c[0])}};
    for (size_t k = 1; k <= m.order; k++)
        y.c[k] = graph_multiply(g, graph_subtract(g, a->c[k], convolve(g, &y, &y, k, 1, k - 1)),
                                graph_unary(g, OP_SQRT_SLOPE, y.c[0]));
    return y;
}

static bool varies(Algebra m, const Jet *a)
{
    for (size_t k = 1; k <= m.order; k++)
        if (a->c[k] != NODE_ZERO)
            return true;
    return false;
}

/* By the binomial series, which also serves a base of 0 under a whole exponent. */
static Jet power(Algebra m, const Jet *a, const Jet *b)
{
    Graph *g = m.graph;
    if (varies(m, b)) {
        Jet logarithm = elementary(m, OP_LOG, a), exponent = product(m, b, &logarithm);
        return elementary(m, OP_EXP, &exponent);
    }
    Jet y = {0}, step = *a, raised = {{NODE_ONE}};
    step.c[0] = NODE_ZERO;
    Node binomial = NODE_ONE;
    for (size_t j = 0; j <= m.order; j++) {
        Node lower = graph_subtract(g, b->c[0], graph_constant(g, (double)j));
        Node factor = graph_select(
            g, binomial, graph_multiply(g, binomial, graph_binary(g, OP_POWER, a->c[0], lower)), NODE_ZERO);
        for (size_t k = j; k <= m.order; k++)
            y.c[k] = graph_add(g, y.c[k], graph_multiply(g, factor, raised.c[k]));
        raised = product(m, &raised, &step);
        binomial = graph_scale(g, 1 / (double)(j + 1), graph_multiply(g, binomial, lower));
    }
    return y;
}

/* Coefficient k >= 1 of an operation that is linear near the centre. */
static Node linear_part(Graph *g, const NodeInfo *info, const Jet *x, size_t k)
{
    switch (info->operation) {
    case OP_NEGATE:
    case OP_ADD:
    case OP_SUBTRACT:
        return graph_apply(g, info->operation, (Node[3]){x[0].c[k], x[1].c[k]}, NULL);
    case OP_ABS:
        return graph_multiply(g, graph_unary(g, OP_SIGN, x[0].c[0]), x[0].c[k]);
    case OP_TABLE:
        return graph_multiply(g, graph_apply(g, OP_TABLE_SLOPE, x[0].c, info->table), x[0].c[k]);
    case OP_MIN:
        return graph_select(g, graph_binary(g, OP_LESS, x[0].c[0], x[1].c[0]), x[0].c[k], x[1].c[k]);
    case OP_MAX:
        return graph_select(g, graph_binary(g, OP_LESS, x[1].c[0], x[0].c[0]), x[0].c[k], x[1].c[k]);
    case OP_SELECT:
        return graph_select(g, x[0].c[0], x[1].c[k], x[2].c[k]);
    default:
        return NODE_ZERO;
    }
}

static Jet apply(Algebra m, const NodeInfo *info, const Jet *x)
{
    Jet y = {
        {graph_apply(m.graph, info->operation, (Node[3]){x[0].c[0], x[1].c[0], x[2].c[0]}, info->table)}};
    if (!varies(m, &x[0]) && !varies(m, &x[1]) && !varies(m, &x[2]))
        return y;
    switch (info->operation) {
    case OP_MULTIPLY:
        return product(m, &x[0], &x[1]);
    case OP_DIVIDE:
        return quotient(m, &x[0], &x[1]);
    case OP_POWER:
        return power(m, &x[0], &x[1]);
    case OP_SQRT:
        return root(m, x);
    case OP_SQRT_SLOPE:
        return quotient(m, &(Jet){{graph_constant(m.graph, 0.5)}}, x);
    case OP_EXP:
    case OP_LOG:
    case OP_LOG10:
    case OP_SIN:
    case OP_COS:
    case OP_TAN:
    case OP_ATAN:
    case OP_TANH:
        return elementary(m, info->operation, x);
    default:
        for (size_t k = 1; k <= m.order; k++)
            y.c[k] = linear_part(m.graph, info, x, k);
        return y;
    }
}

bool jet_expand(Arena *arena, Graph *graph, const Node *roots, size_t root_count, const Node *variables,
                const double *centres, size_t variable_count, size_t order, Node *results)
{
    size_t length = 0, size_before = graph_size(graph);
    const Node *nodes = graph_walk(graph, roots, root_count, &length);
    Jet *jets = NEW(arena, Jet, length);
    for (size_t i = 0; i < length; i++)
        jets[i].c[0] = nodes[i];
    for (size_t v = 0; v < variable_count; v++) {
        size_t position = graph_walk_position(graph, variables[v]);
        Node centre = graph_constant(graph, centres[v]);
        if (position != SIZE_MAX)
            jets[position] = (Jet){{centre, graph_subtract(graph, variables[v], centre)}};
    }
    for (size_t i = 0; i < length; i++) {
        NodeInfo info = graph_node(graph, nodes[i]);
        Jet operands[3] = {0};
        for (size_t k = 0; k < operation_arity(info.operation); k++)
            operands[k] = jets[graph_walk_position(graph, info.operands[k])];
        if (operation_arity(info.operation) > 0)
            jets[i] = apply((Algebra){graph, order}, &info, operands);
        if (graph_size(graph) - size_before > MOST_NEW_NODES)
            return false;
    }
    for (size_t r = 0; r < root_count; r++) {
        const Jet *jet = &jets[graph_walk_position(graph, roots[r])];
        results[r] = NODE_ZERO;
        for (size_t k = order + 1; k-- > 0;)
            results[r] = graph_add(graph, results[r], jet->c[k]);
    }
    return true;
}
