#include "engine/model/rewrite.h"

#include "engine/model/grid.h"

#include <string.h>

static void append(Arena *arena, NodeList *list, const Node *nodes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        APPEND(arena, list->items, list->count, nodes[i]);
}

NodeList model_rate_expressions(Arena *arena, const Model *model)
{
    const Grid *grid = model_grid(model);
    NodeList list = {0};
    append(arena, &list, model->rates, grid ? grid->lumped : model->states.count);
    for (size_t f = 0; grid && f < grid->field_count; f++)
        append(arena, &list, &grid->fields[f].rate, 1);
    return list;
}

NodeList model_dynamics(Arena *arena, const Model *model)
{
    NodeList list = model_rate_expressions(arena, model);
    for (size_t e = 0; e < model->event_count; e++) {
        append(arena, &list, &model->events[e].condition, 1);
        append(arena, &list, model->events[e].values, model->events[e].count);
    }
    return list;
}

NodeList model_expressions(Arena *arena, const Model *model)
{
    NodeList list = model_dynamics(arena, model);
    append(arena, &list, model->outputs.nodes, model->outputs.count);
    return list;
}

NodeList model_delays(Arena *arena, const Model *model)
{
    NodeList delays = {0};
    if (!model_uses(model, KIND_DELAYED))
        return delays;
    NodeList roots = model_expressions(arena, model);
    size_t length = 0;
    const Node *order = graph_walk(model->graph, roots.items, roots.count, &length);
    for (size_t i = 0; i < length; i++)
        if (graph_node(model->graph, order[i]).operation == OP_DELAY)
            append(arena, &delays, &order[i], 1);
    return delays;
}

static bool any_uses(const Graph *graph, const Node *nodes, size_t count, unsigned kinds)
{
    for (size_t i = 0; i < count; i++)
        if (graph_uses(graph, nodes[i], kinds))
            return true;
    return false;
}

bool model_uses(const Model *model, unsigned kinds)
{
    const Graph *graph = model->graph;
    const Grid *grid = model_grid(model);
    bool uses = any_uses(graph, model->rates, grid ? grid->lumped : model->states.count, kinds) ||
                any_uses(graph, model->outputs.nodes, model->outputs.count, kinds);
    for (size_t f = 0; grid && f < grid->field_count; f++)
        uses |= graph_uses(graph, grid->fields[f].rate, kinds);
    for (const Event *event = model->events; event && event < model->events + model->event_count; event++)
        uses |=
            graph_uses(graph, event->condition, kinds) || any_uses(graph, event->values, event->count, kinds);
    return uses;
}

/* Where the nodes of a copy are, so that one pass over the graph replaces them all. */
typedef LIST_OF(Node *) Homes;

static Node *own_copy(Arena *arena, Homes *homes, const Node *nodes, size_t count)
{
    Node *copy = NEW(arena, Node, count);
    for (size_t i = 0; i < count; i++) {
        copy[i] = nodes[i];
        APPEND(arena, homes->items, homes->count, &copy[i]);
    }
    return copy;
}

static void copy_grid(Arena *arena, Homes *homes, Model *copy)
{
    Grid *grid = copy->grid = COPY(arena, copy->grid, 1);
    grid->rates = copy->rates;
    grid->fields = COPY(arena, grid->fields, grid->field_count);
    for (Field *field = grid->fields; field < grid->fields + grid->field_count; field++) {
        APPEND(arena, homes->items, homes->count, &field->rate);
        for (size_t side = 0; side < 2; side++)
            if (field->ends[side] != NODE_NONE)
                APPEND(arena, homes->items, homes->count, &field->ends[side]);
    }
}

Model *model_substitute(Arena *arena, const Model *model, const Node *from, const Node *to, size_t count)
{
    Model *copy = COPY(arena, model, 1);
    Homes homes = {0};
    copy->rates = own_copy(arena, &homes, model->rates, model->states.count);
    copy->outputs.nodes = own_copy(arena, &homes, model->outputs.nodes, model->outputs.count);
    copy->terms.nodes = own_copy(arena, &homes, model->terms.nodes, model->terms.count);
    if (model_grid(model))
        copy_grid(arena, &homes, copy);
    copy->events = NEW(arena, Event, model->event_count);
    for (size_t e = 0; e < model->event_count; e++) {
        Event *event = &copy->events[e];
        *event = model->events[e];
        event->values = own_copy(arena, &homes, event->values, event->count);
        APPEND(arena, homes.items, homes.count, &event->condition);
    }
    Node *nodes = NEW(arena, Node, homes.count);
    for (size_t i = 0; i < homes.count; i++)
        nodes[i] = *homes.items[i];
    graph_substitute(model->graph, nodes, homes.count, from, to, count, nodes);
    for (size_t i = 0; i < homes.count; i++)
        *homes.items[i] = nodes[i];
    return copy;
}

const Node *model_add_inputs(Arena *arena, Model *copy, size_t count)
{
    const Variables own = copy->inputs;
    size_t total = own.count + count;
    double *start = NEW(arena, double, total);
    copy->inputs = (Variables){.count = total,
                               .items = NEW(arena, Variable, total),
                               .nodes = graph_variables(arena, copy->graph, KIND_INPUT, total)};
    for (size_t j = 0; j < total; j++) {
        Variable added = {.name = "", .unit = "", .min = -INFINITY, .max = INFINITY};
        copy->inputs.items[j] = j < own.count ? own.items[j] : added;
        start[j] = j < own.count ? copy->start.inputs[j] : 0;
    }
    copy->start.inputs = start;
    return copy->inputs.nodes + own.count;
}
