#include "engine/model/simulate/transition_graph.h"

#include "engine/model/simulate/runge_kutta.h"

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

TransitionGraph transition_graph_new(Arena *arena, const TransitionPlan *plan)
{
    const Model *model = plan->model;
    size_t nx = model->states.count, count = nx + plan->driven_count;
    Node *variables = NEW(arena, Node, count);
    for (size_t i = 0; i < count; i++)
        variables[i] = i < nx ? model->states.nodes[i] : model->inputs.nodes[plan->driven[i - nx]];
    TransitionGraph transition = {
        arena, model, plan->driven ? count : 0,
        .jacobian = graph_jacobian(arena, model->graph, model->rates, nx, variables, count)};
    transition.pattern = find_pattern(arena, &transition.jacobian, transition.columns);
    Node *auxiliary = graph_variables(arena, model->graph, KIND_AUXILIARY, 1 + nx + transition.pattern.count);
    transition.length = auxiliary[0];
    transition.bases = auxiliary + 1;
    transition.seeds = auxiliary + 1 + nx;
    return transition;
}

/* The states, followed by their derivatives as a dense matrix, row by row. */
static Node *augmented_start(const TransitionGraph *transition)
{
    size_t nx = transition->model->states.count;
    Node *start = NEW(transition->arena, Node, nx * (1 + transition->columns));
    memcpy(start, transition->model->states.nodes, nx * sizeof(Node));
    for (size_t k = 0; k < transition->pattern.count; k++)
        start[nx + transition->pattern.row[k] * transition->columns + transition->pattern.column[k]] =
            transition->seeds[k];
    return start;
}

/* The rates of that vector at a stage: f, and J S + B. */
static Node *augmented_rates(const void *context, size_t index, const Node *stage)
{
    const TransitionGraph *transition = context;
    Graph *graph = transition->model->graph;
    const Jacobian *jacobian = &transition->jacobian;
    size_t nx = transition->model->states.count, columns = transition->columns,
           entries = columns ? jacobian->count : 0;
    Node *from = NEW(transition->arena, Node, nx + 1), *to = NEW(transition->arena, Node, nx + 1);
    memcpy(from, transition->model->states.nodes, nx * sizeof(Node));
    memcpy(to, stage, nx * sizeof(Node));
    from[nx] = graph_variable(graph, KIND_TIME, 0);
    to[nx] = graph_add(graph, from[nx], graph_scale(graph, CLASSICAL_RK4.c[index], transition->length));
    Node *rates = NEW(transition->arena, Node, nx * (1 + columns)),
         *slopes = NEW(transition->arena, Node, entries);
    graph_substitute(graph, transition->model->rates, nx, from, to, nx + 1, rates);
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

static void pack(const TransitionGraph *transition, const Node *dense, Node *entries)
{
    for (size_t k = 0; k < transition->pattern.count; k++)
        entries[k] = dense[transition->pattern.row[k] * transition->columns + transition->pattern.column[k]];
}

Node *transition_graph_rk4(const TransitionGraph *transition)
{
    size_t nx = transition->model->states.count;
    RungeKuttaPlan plan = {.tableau = &CLASSICAL_RK4,
                           .size = nx * (1 + transition->columns),
                           .start = augmented_start(transition),
                           .length = transition->length,
                           .length_is_fixed = true,
                           .rates = augmented_rates,
                           .context = transition};
    const Node *end = graph_runge_kutta(transition->arena, transition->model->graph, &plan).end;
    Node *outputs = NEW(transition->arena, Node, nx + transition->pattern.count);
    memcpy(outputs, end, nx * sizeof(Node));
    pack(transition, end + nx, outputs + nx);
    return outputs;
}

static void subtract_multiple(Graph *graph, Node *row, Node factor, const Node *other, size_t count)
{
    for (size_t c = 0; factor != NODE_ZERO && c < count; c++)
        row[c] = graph_subtract(graph, row[c], graph_multiply(graph, factor, other[c]));
}

/* Replaces `sides` [states x count] with (I - length J)^-1 sides. All lanes must do the same, so there is no
 * pivoting; a stiff model's fast modes are stable, and make the diagonal large. */
static void solve_stage(const TransitionGraph *transition, Node *sides, size_t count)
{
    Graph *graph = transition->model->graph;
    const Jacobian *jacobian = &transition->jacobian;
    size_t n = jacobian->rows;
    Node *matrix = NEW(transition->arena, Node, n * n);
    for (size_t i = 0; i < n; i++)
        matrix[i * n + i] = NODE_ONE;
    for (size_t k = 0; k < jacobian->count; k++)
        if (jacobian->column[k] < n)
            subtract_multiple(graph, &matrix[jacobian->row[k] * n + jacobian->column[k]], transition->length,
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

Node *transition_graph_newton_step(const TransitionGraph *transition)
{
    const Model *model = transition->model;
    Graph *graph = model->graph;
    Node *step = NEW(transition->arena, Node, model->states.count);
    for (size_t i = 0; i < model->states.count; i++)
        step[i] = graph_add(graph, graph_subtract(graph, transition->bases[i], model->states.nodes[i]),
                            graph_multiply(graph, transition->length, model->rates[i]));
    solve_stage(transition, step, 1);
    return step;
}

Node *transition_graph_implicit_slopes(const TransitionGraph *transition)
{
    Graph *graph = transition->model->graph;
    const Jacobian *jacobian = &transition->jacobian;
    size_t nx = jacobian->rows;
    Node *sides = augmented_start(transition) + nx,
         *entries = NEW(transition->arena, Node, transition->pattern.count);
    for (size_t k = 0; k < jacobian->count; k++) {
        if (jacobian->column[k] < nx)
            continue;
        Node *side = &sides[jacobian->row[k] * transition->columns + jacobian->column[k]];
        *side = graph_add(graph, *side, graph_multiply(graph, transition->length, jacobian->entries[k]));
    }
    solve_stage(transition, sides, transition->columns);
    pack(transition, sides, entries);
    return entries;
}

/* Gershgorin's bound after each pair of states has been scaled to couple equally both ways, so that units do
 * not matter. It overlooks loops through three states or more. */
Node transition_graph_fastest_rate(const TransitionGraph *transition)
{
    Graph *graph = transition->model->graph;
    size_t nx = transition->jacobian.rows, width = transition->jacobian.columns;
    const Node *dense = jacobian_dense(transition->arena, &transition->jacobian);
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
