#include "engine/control/transfer/compensator.h"

#include "engine/math/dense.h"
#include "engine/model/language/realisation.h"

static Node parse(const Expression *text, const Model *model)
{
    Arena *arena = text->place.reader->arena;
    Vocabulary vocabulary = {.names = arena_keep(arena, json_object()),
                             .families = arena_keep(arena, json_object()),
                             .refused = arena_keep(arena, json_object())};
    json_object_set_new(vocabulary.names, "z", json_integer(graph_variable(model->graph, KIND_AUXILIARY, 1)));
    for (size_t i = 0; i < model->parameters.count; i++)
        json_object_set_new(vocabulary.names, model->parameters.items[i].name,
                            json_integer(graph_constant(model->graph, model->start.parameters[i])));
    json_object_set_new(vocabulary.names, "s", json_integer(graph_variable(model->graph, KIND_AUXILIARY, 0)));
    return expression_parse_with(text, model, &vocabulary);
}

static bool contains(Graph *graph, Node node, Node part)
{
    size_t count = 0;
    const Node *order = graph_walk(graph, &node, 1, &count);
    for (size_t i = 0; i < count; i++)
        if (order[i] == part)
            return true;
    return false;
}

static bool has_leading_coefficients(const Model *model, Factors factors)
{
    for (const Factor *factor = factors.items; factor < factors.items + factors.count; factor++)
        if (model_evaluate(model, factor->c[factor->degree], &model->start) == 0)
            return false;
    return true;
}

static bool check_parts(Place place, const Model *model, TransferParts parts)
{
    size_t order = 0;
    for (const TransferPart *part = parts.items; part < parts.items + parts.count; part++) {
        size_t above = factors_degree(part->above), below = factors_degree(part->below);
        if (model_evaluate(model, part->delay, &model->start) != 0)
            return refuse(place,
                          "a controller cannot have a dead time; give the delay to a sensor or an actuator");
        if (!has_leading_coefficients(model, part->below))
            return refuse(place,
                          "the highest power in a denominator has the coefficient 0; leave that power out");
        if (above > below)
            return refuse(
                place,
                "is improper: its numerator has degree %zu, and its denominator only %zu. Add a fast "
                "lag, such as 1/(0.01*s+1)",
                above, below);
        order += below;
    }
    return order <= MOST_COMPENSATOR_ORDER ||
           refuse(place, "its order is %zu; the limit is %d", order, MOST_COMPENSATOR_ORDER);
}

/* The realisation is linear, so its values at the unit vectors are the columns of [A B; C D]. */
static LinearSystem tabulate(Arena *arena, const Model *model, const Realisation *realisation)
{
    size_t n = realisation->count;
    LinearSystem system = linear_system_new(arena, n, 1, 1);
    double *unit = NEW(arena, double, n + 1);
    Point point = {.states = unit, .inputs = unit + n, .parameters = model->start.parameters};
    for (size_t j = 0; j <= n; j++) {
        unit[j] = 1;
        for (size_t i = 0; i < n; i++)
            *(j < n ? &system.a[i * n + j] : &system.b[i]) =
                model_evaluate(model, realisation->rates[i], &point);
        *(j < n ? &system.c[j] : system.d) = model_evaluate(model, realisation->output, &point);
        unit[j] = 0;
    }
    return system;
}

bool compensator_read(const Expression *text, const Model *model, double step, LinearSystem *system)
{
    Place place = text->place;
    Arena *arena = place.reader->arena;
    Graph *graph = model->graph;
    Node node = parse(text, model), s = graph_variable(graph, KIND_AUXILIARY, 0),
         z = graph_variable(graph, KIND_AUXILIARY, 1);
    if (node == NODE_NONE)
        return false;
    if (graph_uses(graph, node, ~(unsigned)KIND_AUXILIARY))
        return refuse(place, "may use only s or z, the model's parameters and numbers");
    bool is_discrete = contains(graph, node, z);
    if (is_discrete && contains(graph, node, s))
        return refuse(place, "has both s and z; write it in one of the two");
    graph_substitute(graph, &node, 1, &z, &s, 1, &node);

    Model own = *model;
    own.period = is_discrete ? step : 0;
    TransferParts parts = {0};
    Error error;
    if (!rational_read(arena, &own, graph_multiply(graph, node, graph_variable(graph, KIND_INPUT, 0)), s,
                       &parts, &error))
        return refuse(place, "%s", error.message);
    size_t count = 0;
    for (size_t k = 0; k < parts.count; k++)
        if (parts.items[k].signal != NODE_NONE)
            parts.items[count++] = parts.items[k];
    parts.count = count;
    if (!check_parts(place, model, parts))
        return false;
    Realisation realisation = realise(arena, &own, parts, 0);
    *system = tabulate(arena, model, &realisation);
    system->period = own.period;
    size_t n = system->states;
    if (!dense_all_finite(n * n, system->a) || !dense_all_finite(n, system->b) ||
        !dense_all_finite(n, system->c) || !isfinite(system->d[0]))
        return refuse(place, "a coefficient is not a finite number");
    return true;
}
