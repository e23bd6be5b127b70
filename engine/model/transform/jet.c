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

/* The y = operation(a) with y' = slope a'. */
static Jet with_slope(Algebra m, Operation operation, const Jet *a, Jet slope)
{
    Jet y = {{graph_unary(m.graph, operation, a->c[0])}};
    for (size_t k = 1; k <= m.order; k++)
        y.c[k] = integrate(m.graph, a, &slope, k);
    return y;
}

static Jet reciprocal(Algebra m, double above, Jet below)
{
    return quotient(m, &(Jet){{graph_constant(m.graph, above)}}, &below);
}

/* offset + factor a^2 */
static Jet shifted_square(Algebra m, double offset, double factor, const Jet *a)
{
    Jet y = product(m, a, a);
    for (size_t k = 0; k <= m.order; k++)
        y.c[k] = graph_scale(m.graph, factor, y.c[k]);
    y.c[0] = graph_add(m.graph, y.c[0], graph_constant(m.graph, offset));
    return y;
}

/* factor exp(a), from y' = y a' */
static Jet exponential(Algebra m, double factor, Jet a)
{
    Jet y = {{graph_scale(m.graph, factor, graph_unary(m.graph, OP_EXP, a.c[0]))}};
    for (size_t k = 1; k <= m.order; k++)
        y.c[k] = integrate(m.graph, &a, &y, k);
    return y;
}

/* A sine or cosine, circular (sign -1) or hyperbolic (1): y' = s a' and s' = sign y a'. */
static Jet wave(Algebra m, Node value, Node first_slope, double sign, const Jet *a)
{
    Jet y = {{value}}, slope = {{first_slope}};
    for (size_t k = 1; k <= m.order; k++) {
        y.c[k] = integrate(m.graph, a, &slope, k);
        slope.c[k] = graph_scale(m.graph, sign, integrate(m.graph, a, &y, k));
    }
    return y;
}

/* y' = (1 + sign y^2) a' */
static Jet tangent(Algebra m, Node value, double sign, const Jet *a)
{
    Graph *g = m.graph;
    Jet y = {{value}}, slope = {0};
    for (size_t k = 0; k < m.order; k++) {
        slope.c[k] =
            graph_add(g, k ? NODE_ZERO : NODE_ONE, graph_scale(g, sign, convolve(g, &y, &y, k, 0, k)));
        y.c[k + 1] = integrate(g, a, &slope, k + 1);
    }
    return y;
}

/* y' = (b a' - a b')/(a^2 + b^2) */
static Jet angle(Algebra m, Node value, const Jet *a, const Jet *b)
{
    Graph *g = m.graph;
    Jet y = {{value}}, radius = {0};
    for (size_t k = 0; k <= m.order; k++)
        radius.c[k] = graph_add(g, convolve(g, a, a, k, 0, k), convolve(g, b, b, k, 0, k));
    Jet by_a = quotient(m, b, &radius), by_b = quotient(m, a, &radius);
    for (size_t k = 1; k <= m.order; k++)
        y.c[k] = graph_subtract(g, integrate(g, a, &by_a, k), integrate(g, b, &by_b, k));
    return y;
}

static Jet root(Algebra m, Jet a)
{
    Graph *g = m.graph;
    Jet y = {{graph_unary(g, OP_SQRT, a.c[0])}};
    for (size_t k = 1; k <= m.order; k++)
        y.c[k] = graph_multiply(g, graph_subtract(g, a.c[k], convolve(g, &y, &y, k, 1, k - 1)),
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
        Jet logarithm = with_slope(m, OP_LOG, a, reciprocal(m, 1, *a));
        return exponential(m, 1, product(m, b, &logarithm));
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

/* An operation that is linear near the centre, with these slopes by its two operands. */
static Jet linear(Algebra m, Node value, Node by_a, Node by_b, const Jet *x)
{
    Graph *g = m.graph;
    Jet y = {{value}};
    for (size_t k = 1; k <= m.order; k++)
        y.c[k] = graph_add(g, graph_multiply(g, by_a, x[0].c[k]), graph_multiply(g, by_b, x[1].c[k]));
    return y;
}

static Jet choice(Algebra m, Node value, Node condition, const Jet *if_true, const Jet *if_false)
{
    Jet y = {{value}};
    for (size_t k = 1; k <= m.order; k++)
        y.c[k] = graph_select(m.graph, condition, if_true->c[k], if_false->c[k]);
    return y;
}

static Jet apply(Algebra m, const NodeInfo *info, const Jet *x)
{
    Graph *g = m.graph;
    Operation operation = info->operation;
    Node a = x[0].c[0], b = x[1].c[0], minus_one = graph_constant(g, -1);
    Node value = graph_apply(g, operation, (Node[3]){a, b, x[2].c[0]}, info->table);
    if (!varies(m, &x[0]) && !varies(m, &x[1]) && !varies(m, &x[2]))
        return (Jet){{value}};
    switch (operation) {
    case OP_NEGATE:
        return linear(m, value, minus_one, NODE_ZERO, x);
    case OP_ADD:
        return linear(m, value, NODE_ONE, NODE_ONE, x);
    case OP_SUBTRACT:
        return linear(m, value, NODE_ONE, minus_one, x);
    case OP_ABS:
        return linear(m, value, graph_unary(g, OP_SIGN, a), NODE_ZERO, x);
    case OP_TABLE:
        return linear(m, value, graph_apply(g, OP_TABLE_SLOPE, x[0].c, info->table), NODE_ZERO, x);
    case OP_MIN:
        return choice(m, value, graph_binary(g, OP_LESS, a, b), &x[0], &x[1]);
    case OP_MAX:
        return choice(m, value, graph_binary(g, OP_LESS, b, a), &x[0], &x[1]);
    case OP_SELECT:
        return choice(m, value, a, &x[1], &x[2]);
    case OP_MULTIPLY:
        return product(m, &x[0], &x[1]);
    case OP_DIVIDE:
        return quotient(m, &x[0], &x[1]);
    case OP_POWER:
        return power(m, &x[0], &x[1]);
    case OP_SQRT:
        return root(m, *x);
    case OP_SQRT_SLOPE:
        return reciprocal(m, 0.5, *x);
    case OP_EXP:
        return exponential(m, 1, *x);
    case OP_LOG:
    case OP_LOG10:
        return with_slope(m, operation, x, reciprocal(m, operation == OP_LOG ? 1 : 1 / M_LN10, *x));
    case OP_SIN:
        return wave(m, value, graph_unary(g, OP_COS, a), -1, x);
    case OP_COS:
        return wave(m, value, graph_scale(g, -1, graph_unary(g, OP_SIN, a)), -1, x);
    case OP_SINH:
    case OP_COSH:
        return wave(m, value, graph_unary(g, operation == OP_SINH ? OP_COSH : OP_SINH, a), 1, x);
    case OP_TAN:
    case OP_TANH:
        return tangent(m, value, operation == OP_TAN ? 1 : -1, x);
    case OP_ASIN:
    case OP_ACOS:
        return with_slope(m, operation, x,
                          reciprocal(m, operation == OP_ASIN ? 1 : -1, root(m, shifted_square(m, 1, -1, x))));
    case OP_ATAN:
        return with_slope(m, operation, x, reciprocal(m, 1, shifted_square(m, 1, 1, x)));
    case OP_ERF:
        return with_slope(m, operation, x, exponential(m, M_2_SQRTPI, shifted_square(m, 0, -1, x)));
    case OP_DELAY:
        return x[0];
    case OP_ATAN2:
        return angle(m, value, &x[0], &x[1]);
    case OP_ARGUMENT:
    case OP_ROOT: /* TAYLOR_TAKES leaves these out */
        return (Jet){{value, graph_constant(g, NAN)}};
    case OP_CONSTANT:
    case OP_VARIABLE:
    case OP_SIGN:
    case OP_FLOOR:
    case OP_TABLE_SLOPE:
    case OP_LESS:
    case OP_LESS_EQUAL:
    case OP_EQUAL:
        break;
    }
    return (Jet){{value}};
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
