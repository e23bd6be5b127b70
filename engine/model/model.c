#include "engine/model/model.h"

#include "engine/model/grid.h"
#include "engine/spec/place.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

static const struct {
    Kind kind;
    const char *word, *article;
} named_kinds[] = {{KIND_STATE, "state", "a"},         {KIND_INPUT, "input", "an"},
                   {KIND_PARAMETER, "parameter", "a"}, {KIND_OUTPUT, "output", "an"},
                   {KIND_TERM, "term", "a"},           {KIND_FIELD, "field", "a"}};

const Variables *model_variables(const Model *model, Kind kind)
{
    switch (kind) {
    case KIND_STATE:
        return &model->states;
    case KIND_INPUT:
        return &model->inputs;
    case KIND_PARAMETER:
        return &model->parameters;
    case KIND_OUTPUT:
        return &model->outputs;
    case KIND_FIELD:
        return &model->fields;
    case KIND_TERM:
    case KIND_TIME:
    case KIND_AUXILIARY:
    case KIND_CELL:
    case KIND_DELAYED:
        break;
    }
    return &model->terms;
}

const Variable *model_variable(const Model *model, Symbol symbol)
{
    return &model_variables(model, symbol.kind)->items[symbol.index];
}

/* How many variables of a kind are worth comparing with `name`: cells only if it is written like one. */
static size_t candidate_count(const Model *model, Kind kind, const char *name)
{
    const Grid *grid = model_grid(model);
    return kind == KIND_STATE && grid && !strchr(name, '[') ? grid->lumped
                                                            : model_variables(model, kind)->count;
}

/* The elements of a range are in a row, so c[k] is likely k - j places after c[j]. Returns that place, or
 * `from`. */
static size_t likely_place(const Variables *variables, size_t from, const char *name)
{
    const char *bracket = strrchr(name, '['), *known = variables->items[from].name;
    size_t stem = bracket ? (size_t)(bracket - name) + 1 : 0;
    if (!bracket || strncmp(known, name, stem) != 0)
        return from;
    size_t place = from + (size_t)strtoll(name + stem, NULL, 10) - (size_t)strtoll(known + stem, NULL, 10);
    return place < variables->count && strcmp(variables->items[place].name, name) == 0 ? place : from;
}

bool model_find(const Model *model, const char *name, unsigned kinds, Symbol *symbol)
{
    enum { LOOK_AHEAD_EVERY = 32 };
    for (size_t k = 0; k < COUNT_OF(named_kinds); k++) {
        const Variables *variables = model_variables(model, named_kinds[k].kind);
        size_t count = kinds & named_kinds[k].kind ? candidate_count(model, named_kinds[k].kind, name) : 0;
        for (size_t i = 0; i < count; i++) {
            if (i % LOOK_AHEAD_EVERY == 0)
                i = likely_place(variables, i, name);
            if (strcmp(variables->items[i].name, name) == 0) {
                *symbol = (Symbol){named_kinds[k].kind, i};
                return true;
            }
        }
    }
    return false;
}

const char *model_explain_unknown(Arena *arena, const Model *model, const char *name, unsigned kinds)
{
    Symbol other = {0};
    model_find(model, name, ~kinds, &other);
    const char **names = NULL, *wanted = NULL, *article = "", *found = NULL;
    size_t count = 0;
    for (size_t k = 0; k < COUNT_OF(named_kinds); k++) {
        Kind kind = named_kinds[k].kind;
        if (kind == other.kind)
            found = arena_format(arena, "%s %s", named_kinds[k].article, named_kinds[k].word);
        if (!(kinds & kind) || (kind == KIND_FIELD && !model->grid))
            continue;
        article = wanted ? article : named_kinds[k].article;
        wanted = wanted ? arena_format(arena, "%s or %s", wanted, named_kinds[k].word) : named_kinds[k].word;
        const Variables *variables = model_variables(model, kind);
        for (size_t i = 0; i < candidate_count(model, kind, ""); i++)
            if (kind != KIND_OUTPUT || !(kinds & KIND_STATE) || model_state_of_output(model, i) == SIZE_MAX)
                APPEND(arena, names, count, variables->items[i].name);
    }
    if (!found)
        return unknown_message(arena, (kinds & KIND_TERM) ? "name" : wanted, name, names, count);
    const char *advice =
        other.kind == KIND_TERM && (kinds & KIND_OUTPUT) ? "; list it under the model's outputs" : "";
    if (other.kind == KIND_FIELD && (kinds & KIND_OUTPUT))
        advice = arena_format(arena, "; declare an output that reads it, such as at(%s, %g)", name,
                              model->grid->length);
    else if (other.kind == KIND_FIELD && (kinds & KIND_STATE))
        advice = arena_format(arena, "; its cells are %s[1] to %s[%zu]", name, name, model->grid->cells);
    return arena_format(arena, "'%s' is %s, but %s %s is needed here%s", name, found, article, wanted,
                        advice);
}

size_t model_state_of_output(const Model *model, size_t output)
{
    NodeInfo info = graph_node(model->graph, model->outputs.nodes[output]);
    return info.operation == OP_VARIABLE && info.symbol.kind == KIND_STATE ? info.symbol.index : SIZE_MAX;
}

Node model_rate_of_next(const Model *model, Node state, Node next)
{
    Graph *graph = model->graph;
    return graph_divide(graph, graph_subtract(graph, next, state), graph_constant(graph, model->period));
}

/* The next value as it was written, where the rate still shows it, since x + period * rate rounds more. */
Node model_next(const Model *model, size_t state)
{
    Graph *graph = model->graph;
    Node x = model->states.nodes[state], rate = model->rates[state], part = rate;
    for (size_t depth = 0; depth < 3 && part != NODE_NONE; depth++) {
        NodeInfo info = graph_node(graph, part);
        for (size_t k = 0; k < operation_arity(info.operation); k++) {
            Node candidates[] = {info.operands[k], graph_unary(graph, OP_NEGATE, info.operands[k]),
                                 NODE_ZERO};
            for (size_t c = 0; c < COUNT_OF(candidates); c++)
                if (model_rate_of_next(model, x, candidates[c]) == rate)
                    return candidates[c];
        }
        part = info.operands[0];
    }
    return graph_add(graph, x, graph_scale(graph, model->period, rate));
}

const char *model_name_in(const Model *model, Node node, unsigned kinds)
{
    size_t count = 0;
    const Node *order = graph_walk(model->graph, &node, 1, &count);
    for (size_t i = 0; i < count; i++) {
        Symbol symbol = graph_node(model->graph, order[i]).symbol;
        if (symbol.kind & kinds & KIND_TIME)
            return "t";
        if (symbol.kind & kinds & (KIND_STATE | KIND_INPUT | KIND_PARAMETER))
            return model_variable(model, symbol)->name;
    }
    return "";
}

Point point_copy(Arena *arena, const Model *model, const Point *point)
{
    return (Point){point->time, COPY(arena, point->states, model->states.count),
                   COPY(arena, point->inputs, model->inputs.count),
                   COPY(arena, point->parameters, model->parameters.count)};
}

static double value_at_point(Symbol symbol, const void *context)
{
    const Point *point = context;
    if (symbol.kind == KIND_STATE)
        return point->states[symbol.index];
    if (symbol.kind == KIND_INPUT)
        return point->inputs[symbol.index];
    if (symbol.kind == KIND_PARAMETER)
        return point->parameters[symbol.index];
    return symbol.kind == KIND_TIME ? point->time : NAN;
}

double model_evaluate(const Model *model, Node node, const Point *point)
{
    return graph_evaluate(model->graph, node, value_at_point, point);
}

void model_initialise(const Model *model, Point *point)
{
    for (size_t i = 0; i < model->states.count; i++)
        point->states[i] = model_evaluate(model, model->states.items[i].initial, point);
    for (size_t i = 0; i < model->inputs.count; i++)
        point->inputs[i] = model_evaluate(model, model->inputs.items[i].initial, point);
}

static void *extended(Arena *arena, const void *items, size_t count, size_t size)
{
    return memcpy(arena_alloc(arena, count + 1, size), items, count * size);
}

Node model_add_parameter(Arena *arena, Model *copy, const char *name, double value)
{
    Variables *parameters = &copy->parameters;
    size_t index = parameters->count++;
    parameters->items = extended(arena, parameters->items, index, sizeof(Variable));
    parameters->nodes = extended(arena, parameters->nodes, index, sizeof(Node));
    copy->start.parameters = extended(arena, copy->start.parameters, index, sizeof(double));
    parameters->items[index] = (Variable){.name = name, .unit = "", .min = -INFINITY, .max = INFINITY};
    copy->start.parameters[index] = value;
    return parameters->nodes[index] = graph_variable(copy->graph, KIND_PARAMETER, index);
}

double variable_scale(const Variable *variable, double value)
{
    double range = variable->max - variable->min;
    if (isfinite(range) && range > 0)
        return fmax(fabs(value), 1e-3 * range);
    return isnormal(value) ? fabs(value) : 1;
}
