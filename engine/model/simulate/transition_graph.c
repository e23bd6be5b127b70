#include "engine/model/simulate/transition_graph.h"

#include <string.h>

/* A state depends on whatever reaches it along the Jacobian. Column by column, which keeps the rows that a
 * tape has in use few. */
static Pattern find_pattern(Arena *arena, const Jacobian *jacobian, size_t columns)
{
    size_t nx = jacobian->rows;
    Pattern pattern = {0, NEW(arena, size_t, nx * columns), NEW(arena, size_t, nx * columns)};
    bool *reached = NEW(arena, bool, columns);
    for (size_t column = 0; column < columns; column++) {
        memset(reached, 0, columns * sizeof *reached);
        reached[column] = true;
        for (bool grew = true; grew;) {
            grew = false;
            for (size_t k = 0; k < jacobian->count; k++)
                if (reached[jacobian->column[k]] && !reached[jacobian->row[k]])
                    grew = reached[jacobian->row[k]] = true;
        }
        for (size_t row = 0; row < nx; row++) {
            if (reached[row]) {
                pattern.row[pattern.count] = row;
                pattern.column[pattern.count++] = column;
            }
        }
    }
    return pattern;
}

FlowGraph flow_graph_new(Arena *arena, const FlowPlan *plan)
{
    const Model *model = plan->model;
    size_t nx = model->states.count, count = nx + plan->driven_count;
    Node *variables = NEW(arena, Node, count);
    for (size_t i = 0; i < count; i++)
        variables[i] = i < nx ? model->states.nodes[i] : model->inputs.nodes[plan->driven[i - nx]];
    FlowGraph flow = {arena, model, plan->driven ? count : 0,
                      .jacobian = graph_jacobian(arena, model->graph, model->rates, nx, variables, count)};
    flow.pattern = find_pattern(arena, &flow.jacobian, flow.columns);
    Node *auxiliary = graph_variables(arena, model->graph, KIND_AUXILIARY, 1 + nx + flow.pattern.count);
    flow.length = auxiliary[0];
    flow.bases = auxiliary + 1;
    flow.seeds = auxiliary + 1 + nx;
    return flow;
}

/* The states, followed by their derivatives as a dense matrix, row by row. */
static Node *augmented_start(const FlowGraph *flow)
{
    size_t nx = flow->model->states.count;
    Node *start = NEW(flow->arena, Node, nx * (1 + flow->columns));
    memcpy(start, flow->model->states.nodes, nx * sizeof(Node));
    for (size_t k = 0; k < flow->pattern.count; k++)
        start[nx + flow->pattern.row[k] * flow->columns + flow->pattern.column[k]] = flow->seeds[k];
    return start;
}

/* The rates of that vector at a stage: f, and J S + B. */
static Node *augmented_rates(const FlowGraph *flow, const Node *stage, Node time)
{
    Graph *graph = flow->model->graph;
    const Jacobian *jacobian = &flow->jacobian;
    size_t nx = flow->model->states.count, columns = flow->columns, entries = columns ? jacobian->count : 0;
    Node *from = NEW(flow->arena, Node, nx + 1), *to = NEW(flow->arena, Node, nx + 1);
    memcpy(from, flow->model->states.nodes, nx * sizeof(Node));
    memcpy(to, stage, nx * sizeof(Node));
    from[nx] = graph_variable(graph, KIND_TIME, 0);
    to[nx] = time;
    Node *rates = NEW(flow->arena, Node, nx * (1 + columns)), *slopes = NEW(flow->arena, Node, entries);
    graph_substitute(graph, flow->model->rates, nx, from, to, nx + 1, rates);
    graph_substitute(graph, jacobian->entries, entries, from, to, nx + 1, slopes);

    for (size_t k = entries; k-- > 0;) {
        Node *row = rates + nx + jacobian->row[k] * columns;
        size_t by = jacobian->column[k];
        if (by >= nx)
            row[by] = graph_add(graph, row[by], slopes[k]);
        for (size_t c = 0; by < nx && c < columns; c++)
            row[c] = graph_add(graph, row[c], graph_multiply(graph, slopes[k], stage[nx + by * columns + c]));
    }
    return rates;
}

static Node *moved(const FlowGraph *flow, const Node *from, Node factor, const Node *by)
{
    Graph *graph = flow->model->graph;
    size_t size = flow->model->states.count * (1 + flow->columns);
    Node *result = NEW(flow->arena, Node, size);
    for (size_t i = 0; i < size; i++)
        result[i] = graph_add(graph, from[i], graph_multiply(graph, factor, by[i]));
    return result;
}

static void pack(const FlowGraph *flow, const Node *dense, Node *entries)
{
    for (size_t k = 0; k < flow->pattern.count; k++)
        entries[k] = dense[flow->pattern.row[k] * flow->columns + flow->pattern.column[k]];
}

Node *flow_graph_rk4(const FlowGraph *flow)
{
    static const double reach[] = {0, 0.5, 0.5, 1}, share[] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
    Graph *graph = flow->model->graph;
    size_t nx = flow->model->states.count;
    const Node *start = augmented_start(flow), *end = start, *rates = start;
    for (size_t s = 0; s < 4; s++) {
        Node ahead = graph_scale(graph, reach[s], flow->length);
        rates = augmented_rates(flow, moved(flow, start, ahead, rates),
                                graph_add(graph, graph_variable(graph, KIND_TIME, 0), ahead));
        end = moved(flow, end, graph_scale(graph, share[s], flow->length), rates);
    }
    Node *outputs = NEW(flow->arena, Node, nx + flow->pattern.count);
    memcpy(outputs, end, nx * sizeof(Node));
    pack(flow, end + nx, outputs + nx);
    return outputs;
}

static void subtract_multiple(Graph *graph, Node *row, Node factor, const Node *other, size_t count)
{
    for (size_t c = 0; factor != NODE_ZERO && c < count; c++)
        row[c] = graph_subtract(graph, row[c], graph_multiply(graph, factor, other[c]));
}

/* Replaces `sides` [states x count] with (I - length J)^-1 sides. All lanes must do the same, so there is no
 * pivoting; a stiff model's fast modes are stable, and make the diagonal large. */
static void solve_stage(const FlowGraph *flow, Node *sides, size_t count)
{
    Graph *graph = flow->model->graph;
    const Jacobian *jacobian = &flow->jacobian;
    size_t n = jacobian->rows;
    Node *matrix = NEW(flow->arena, Node, n * n);
    for (size_t i = 0; i < n; i++)
        matrix[i * n + i] = NODE_ONE;
    for (size_t k = 0; k < jacobian->count; k++)
        if (jacobian->column[k] < n)
            subtract_multiple(graph, &matrix[jacobian->row[k] * n + jacobian->column[k]], flow->length,
                              &jacobian->entries[k], 1);

    for (size_t p = 0; p < n; p++) {
        Node inverse = graph_divide(graph, NODE_ONE, matrix[p * n + p]);
        for (size_t c = p + 1; c < n; c++)
            matrix[p * n + c] = graph_multiply(graph, inverse, matrix[p * n + c]);
        for (size_t c = 0; c < count; c++)
            sides[p * count + c] = graph_multiply(graph, inverse, sides[p * count + c]);
        for (size_t i = p + 1; i < n; i++) {
            subtract_multiple(graph, matrix + i * n + p + 1, matrix[i * n + p], matrix + p * n + p + 1,
                              n - p - 1);
            subtract_multiple(graph, sides + i * count, matrix[i * n + p], sides + p * count, count);
        }
    }
    for (size_t p = n; p-- > 0;)
        for (size_t i = 0; i < p; i++)
            subtract_multiple(graph, sides + i * count, matrix[i * n + p], sides + p * count, count);
}

Node *flow_graph_newton_step(const FlowGraph *flow)
{
    const Model *model = flow->model;
    Graph *graph = model->graph;
    Node *step = NEW(flow->arena, Node, model->states.count);
    for (size_t i = 0; i < model->states.count; i++)
        step[i] = graph_add(graph, graph_subtract(graph, flow->bases[i], model->states.nodes[i]),
                            graph_multiply(graph, flow->length, model->rates[i]));
    solve_stage(flow, step, 1);
    return step;
}

Node *flow_graph_implicit_slopes(const FlowGraph *flow)
{
    Graph *graph = flow->model->graph;
    const Jacobian *jacobian = &flow->jacobian;
    size_t nx = jacobian->rows;
    Node *sides = augmented_start(flow) + nx, *entries = NEW(flow->arena, Node, flow->pattern.count);
    for (size_t k = 0; k < jacobian->count; k++) {
        if (jacobian->column[k] < nx)
            continue;
        Node *side = &sides[jacobian->row[k] * flow->columns + jacobian->column[k]];
        *side = graph_add(graph, *side, graph_multiply(graph, flow->length, jacobian->entries[k]));
    }
    solve_stage(flow, sides, flow->columns);
    pack(flow, sides, entries);
    return entries;
}

/* Gershgorin's bound after each pair of states has been scaled to couple equally both ways, so that units do
 * not matter. It overlooks loops through three states or more. */
Node flow_graph_fastest_rate(const FlowGraph *flow)
{
    Graph *graph = flow->model->graph;
    size_t nx = flow->jacobian.rows, width = flow->jacobian.columns;
    const Node *dense = jacobian_dense(flow->arena, &flow->jacobian);
    Node fastest = NODE_ZERO;
    for (size_t i = 0; i < nx; i++) {
        Node bound = graph_unary(graph, OP_ABS, dense[i * width + i]);
        for (size_t j = 0; j < nx; j++) {
            Node loop =
                i == j ? NODE_ZERO : graph_multiply(graph, dense[i * width + j], dense[j * width + i]);
            bound = graph_add(graph, bound, graph_unary(graph, OP_SQRT, graph_unary(graph, OP_ABS, loop)));
        }
        fastest = i ? graph_binary(graph, OP_MAX, fastest, bound) : bound;
    }
    return fastest;
}
