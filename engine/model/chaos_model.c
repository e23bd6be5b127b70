#include "engine/model/chaos_model.h"

#include "engine/math/dense.h"

#include <math.h>

/* Basis values below this are roots, up to rounding. */
static const double NEGLIGIBLE = 1e-14;

static Variables coefficients_of(Arena *arena, const Variables *variables, size_t terms)
{
    size_t count = variables->count * terms;
    Variables all = {count, NEW(arena, Variable, count), NEW(arena, Node, count)};
    for (size_t k = 0; k < count; k++) {
        const Variable *variable = &variables->items[k % variables->count];
        size_t term = k / variables->count;
        all.items[k] =
            (Variable){.name = term ? arena_format(arena, "%s.c%zu", variable->name, term) : variable->name,
                       .unit = variable->unit,
                       .min = -INFINITY,
                       .max = INFINITY};
    }
    return all;
}

static Node add_multiple(Graph *graph, Node sum, double factor, Node node)
{
    return factor == 0 ? sum : graph_add(graph, sum, graph_scale(graph, factor, node));
}

static double value_at_node(const ChaosBasis *basis, const double *table, size_t term, size_t node)
{
    size_t at = term * basis->nodes + node;
    return fabs(basis->values[at]) < NEGLIGIBLE ? 0 : table[at];
}

/* Adds each node's share of the functions to `sums`, which are laid out [term][function]. */
static void project(Arena *arena, const Chaos *chaos, const Node *states, const Node *functions, size_t count,
                    Node *sums)
{
    const Model *model = &chaos->model;
    const ChaosBasis *basis = &chaos->basis;
    Graph *graph = model->graph;
    size_t nx = model->states.count;
    Node *from = NEW(arena, Node, nx + basis->germs), *to = NEW(arena, Node, nx + basis->germs);
    Node *at_node = NEW(arena, Node, count);
    for (size_t q = 0; q < basis->nodes; q++) {
        for (size_t i = 0; i < nx; i++) {
            from[i] = model->states.nodes[i];
            to[i] = NODE_ZERO;
            for (size_t j = 0; j < basis->terms; j++)
                to[i] =
                    add_multiple(graph, to[i], value_at_node(basis, basis->values, j, q), states[j * nx + i]);
        }
        size_t replaced = nx;
        for (size_t d = 0; d < basis->germs; d++) {
            Symbol symbol = chaos->uncertainty->symbols[d];
            if (symbol.kind != KIND_PARAMETER)
                continue;
            double deviation = chaos->drawn[q * basis->germs + d] - model->start.parameters[symbol.index];
            from[replaced] = model->parameters.nodes[symbol.index];
            to[replaced] = graph_add(graph, from[replaced], graph_constant(graph, deviation));
            replaced++;
        }
        graph_substitute(graph, functions, count, from, to, replaced, at_node);
        for (size_t j = 0; j < basis->terms; j++)
            for (size_t k = 0; k < count; k++)
                sums[j * count + k] = add_multiple(graph, sums[j * count + k],
                                                   value_at_node(basis, basis->projection, j, q), at_node[k]);
    }
}

Model chaos_model(Arena *arena, const Chaos *chaos)
{
    const Model *model = &chaos->model;
    size_t terms = chaos->basis.terms, nx = model->states.count, ny = model->outputs.count;
    Model expanded = *model;
    expanded.terms = expanded.fields = (Variables){0};
    expanded.grid = NULL;
    expanded.states = coefficients_of(arena, &model->states, terms);
    expanded.states.nodes = graph_variables(arena, model->graph, KIND_STATE, nx * terms);
    expanded.start.states = dense_new(arena, terms, nx);
    dense_transpose(nx, terms, chaos->start, expanded.start.states);
    for (size_t k = 0; k < nx * terms; k++)
        expanded.states.items[k].initial = graph_constant(model->graph, expanded.start.states[k]);

    expanded.rates = NEW(arena, Node, nx * terms);
    project(arena, chaos, expanded.states.nodes, model->rates, nx, expanded.rates);
    expanded.outputs = coefficients_of(arena, &model->outputs, terms);
    project(arena, chaos, expanded.states.nodes, model->outputs.nodes, ny, expanded.outputs.nodes);
    for (size_t i = 0; i < ny; i++) {
        size_t state = model_state_of_output(model, i);
        for (size_t j = 0; state != SIZE_MAX && j < terms; j++)
            expanded.outputs.nodes[j * ny + i] = expanded.states.nodes[j * nx + state];
    }
    return expanded;
}

Node chaos_model_variance(const Model *expanded, const ChaosBasis *basis, size_t output)
{
    Node variance = NODE_ZERO;
    for (size_t j = 1; j < basis->terms; j++) {
        Node coefficient = expanded->outputs.nodes[j * (expanded->outputs.count / basis->terms) + output];
        variance = add_multiple(expanded->graph, variance, basis->norms[j],
                                graph_multiply(expanded->graph, coefficient, coefficient));
    }
    return variance;
}
