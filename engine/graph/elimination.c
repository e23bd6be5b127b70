/* Rows are pivoted in pairs, since that needs only selections between two expressions. */
#include "engine/graph/elimination.h"

/* A pivot stays unless it is below this share of the other entry. It is no round number, so that a model's
 * own numbers do not sit on the switch. */
static const double PIVOT_THRESHOLD = 0.0937;

static void exchange_if(Graph *g, Node condition, Node *upper, Node *lower, size_t count)
{
    for (size_t k = 0; k < count; k++) {
        Node kept = upper[k];
        upper[k] = graph_select(g, condition, lower[k], kept);
        lower[k] = graph_select(g, condition, kept, lower[k]);
    }
}

static void subtract_row(Graph *g, Node factor, const Node *from, Node *row, size_t count)
{
    for (size_t k = 0; k < count; k++)
        if (from[k] != NODE_ZERO)
            row[k] = graph_subtract(g, row[k], graph_multiply(g, factor, from[k]));
}

static Node is_poor_pivot(Graph *g, Node pivot, Node other)
{
    if (pivot == NODE_ZERO)
        return NODE_ONE;
    return graph_binary(g, OP_LESS, graph_unary(g, OP_ABS, pivot),
                        graph_scale(g, PIVOT_THRESHOLD, graph_unary(g, OP_ABS, other)));
}

void graph_solve_linear(Graph *graph, size_t n, Node *a, size_t count, Node *b)
{
    for (size_t j = 0; j < n; j++) {
        Node *upper = a + j * n + j;
        for (size_t i = j + 1; i < n; i++) {
            Node *lower = a + i * n + j;
            if (*lower == NODE_ZERO)
                continue;
            Node exchanges = is_poor_pivot(graph, *upper, *lower);
            exchange_if(graph, exchanges, upper, lower, n - j);
            exchange_if(graph, exchanges, b + j * count, b + i * count, count);
            /* Where both entries are zero, a later row brings the pivot. */
            Node factor = graph_select(graph, *upper, graph_divide(graph, *lower, *upper), NODE_ZERO);
            subtract_row(graph, factor, upper + 1, lower + 1, n - j - 1);
            subtract_row(graph, factor, b + j * count, b + i * count, count);
        }
    }
    for (size_t j = n; j-- > 0;) {
        for (size_t k = 0; k < count; k++)
            b[j * count + k] = graph_divide(graph, b[j * count + k], a[j * n + j]);
        for (size_t i = 0; i < j; i++)
            subtract_row(graph, a[i * n + j], b + j * count, b + i * count, count);
    }
}
