#include "engine/model/transform/lifting.h"

#include "engine/math/dense.h"

#include <math.h>

/* The product rule, for the factor at `position` of the row's monomial. */
static void add_factor_rate(Arena *arena, Lifting *lifting, size_t row, size_t position,
                            const Polynomial *rates, size_t states, bool bilinear)
{
    const Monomials *z = &lifting->monomials;
    Monomial rest = monomial_without(&z->items[row], position);
    const Polynomial *rate = &rates[z->items[row].factors[position]];
    size_t order = z->items[z->count - 1].degree;
    for (const Term *term = rate->terms; term && term < rate->terms + rate->count; term++) {
        Monomial of_states = term->monomial;
        size_t input = SIZE_MAX;
        if (of_states.factors[of_states.degree - 1] >= states)
            input = of_states.factors[--of_states.degree] - states;
        if (rest.degree + of_states.degree > order)
            continue;
        Monomial product = monomial_product(&rest, &of_states);
        if (bilinear || input == SIZE_MAX || product.degree == 0)
            APPEND(arena, lifting->terms, lifting->term_count,
                   (LiftedTerm){row, monomials_find(z, &product), input, term->coefficient});
    }
}

Lifting lifting_new(Arena *arena, const Polynomial *rates, size_t states, size_t order, bool bilinear)
{
    Lifting lifting = {.monomials = monomials_new(arena, states, 1, order)};
    for (size_t row = 0; row < lifting.monomials.count; row++)
        for (size_t position = 0; position < lifting.monomials.items[row].degree; position++)
            add_factor_rate(arena, &lifting, row, position, rates, states, bilinear);
    return lifting;
}

LiftedMatrices lifting_matrices(Arena *arena, const Lifting *lifting, size_t inputs)
{
    size_t size = lifting->monomials.count;
    LiftedMatrices matrices = {dense_new(arena, size, size), dense_new(arena, size, inputs),
                               dense_new(arena, inputs * size, size)};
    for (size_t k = 0; k < lifting->term_count; k++) {
        const LiftedTerm *term = &lifting->terms[k];
        if (term->input == SIZE_MAX)
            matrices.a[term->row * size + term->column] += term->value;
        else if (term->column == SIZE_MAX)
            matrices.b[term->row * inputs + term->input] += term->value;
        else
            matrices.n[(term->input * size + term->row) * size + term->column] += term->value;
    }
    return matrices;
}

static Node *rates_of(Arena *arena, Graph *graph, const Lifting *lifting, const Node *z, const Node *u,
                      size_t rows)
{
    Node *rates = NEW(arena, Node, rows);
    for (size_t k = 0; k < lifting->term_count && lifting->terms[k].row < rows; k++) {
        const LiftedTerm *term = &lifting->terms[k];
        Node product = graph_multiply(graph, term->column == SIZE_MAX ? NODE_ONE : z[term->column],
                                      term->input == SIZE_MAX ? NODE_ONE : u[term->input]);
        rates[term->row] = graph_add(graph, rates[term->row], graph_scale(graph, term->value, product));
    }
    return rates;
}

static Node *monomial_nodes(Arena *arena, Graph *graph, const Monomials *monomials, const Node *variables)
{
    Node *nodes = NEW(arena, Node, monomials->count);
    for (size_t k = 0; k < monomials->count; k++)
        nodes[k] = monomial_node(graph, &monomials->items[k], variables);
    return nodes;
}

static void rewrite(Arena *arena, const Model *plant, const Node *states, Variables *variables)
{
    Node *nodes = NEW(arena, Node, variables->count);
    graph_substitute(plant->graph, variables->nodes, variables->count, plant->states.nodes, states,
                     plant->states.count, nodes);
    variables->nodes = nodes;
}

Model lifting_model(Arena *arena, const Lifting *lifting, const Expansion *expansion)
{
    const Model *plant = expansion->model;
    Graph *graph = plant->graph;
    size_t n = plant->states.count, size = lifting->monomials.count;
    Model model = *plant;
    model.states =
        (Variables){size, NEW(arena, Variable, size), graph_variables(arena, graph, KIND_STATE, size)};
    model.rates =
        rates_of(arena, graph, lifting, model.states.nodes, expansion_deviations(arena, expansion) + n, size);

    Node *levels = NEW(arena, Node, n), *initial = NEW(arena, Node, n);
    double *start = NEW(arena, double, n);
    for (size_t i = 0; i < n; i++) {
        Node centre = graph_constant(graph, expansion->point.states[i]);
        levels[i] = graph_add(graph, centre, model.states.nodes[i]);
        initial[i] = graph_subtract(graph, plant->states.items[i].initial, centre);
        start[i] = plant->start.states[i] - expansion->point.states[i];
    }
    rewrite(arena, plant, levels, &model.outputs);
    rewrite(arena, plant, levels, &model.terms);

    model.start.states = NEW(arena, double, size);
    for (size_t k = 0; k < size; k++) {
        const Monomial *monomial = &lifting->monomials.items[k];
        model.states.items[k] =
            (Variable){.name = arena_format(arena, "[%s]", monomial_name(arena, monomial, expansion->names)),
                       .unit = "",
                       .min = -INFINITY,
                       .max = INFINITY,
                       .initial = monomial_node(graph, monomial, initial)};
        model.start.states[k] = monomial_value(monomial, start);
    }
    return model;
}

Node lifting_rate(Arena *arena, const Lifting *lifting, const Expansion *expansion, size_t state)
{
    Graph *graph = expansion->model->graph;
    const Node *deviations = expansion_deviations(arena, expansion);
    return rates_of(arena, graph, lifting, monomial_nodes(arena, graph, &lifting->monomials, deviations),
                    deviations + expansion->model->states.count, state + 1)[state];
}
