#include "engine/model/language/expression.h"

#include "engine/graph/parser.h"
#include "engine/model/language/delay_text.h"
#include "engine/model/language/field_functions.h"

#include <string.h>

typedef struct Names {
    Arena *arena;
    const Model *model;
    const json_t *index; /* NULL to search the model */
    bool explain;
} Names;

static Node find_variable(const void *context, const char *name, Error *error)
{
    const Names *names = context;
    Symbol symbol;
    const json_t *entry = json_object_get(names->index, name);
    if (entry)
        return (Node)json_integer_value(entry);
    if (names->model->grid && strcmp(name, "z") == 0)
        return field_position(names->model);
    if (!names->index && model_find(names->model, name, ALL_KINDS | KIND_FIELD, &symbol))
        return model_variables(names->model, symbol.kind)->nodes[symbol.index];

    bool callable = names->model->grid && is_field_function(name);
    for (size_t i = 0; builtin_function_name(i); i++)
        callable |= strcmp(builtin_function_name(i), name) == 0;
    for (size_t i = 0; i < names->model->table_count; i++)
        callable |= strcmp(names->model->tables[i].name, name) == 0;
    if (callable)
        error_set(error, STATUS_INVALID, "'%s' needs its argument in brackets, as in %s(x)", name, name);
    else
        error_set(error, STATUS_INVALID, "%s",
                  names->explain
                      ? model_explain_unknown(names->arena, names->model, name, ALL_KINDS | KIND_FIELD)
                      : "unknown");
    return NODE_NONE;
}

static Node refuse_function(const Names *names, const char *name, Node argument, Error *error)
{
    const Model *model = names->model;
    Symbol symbol;
    if (strcmp(name, "delay") == 0) {
        error_set(error, STATUS_INVALID, "delay() works only in a model's own equations");
        return NODE_NONE;
    }
    if (model_find(model, name, ALL_KINDS | KIND_FIELD, &symbol)) {
        error_set(error, STATUS_INVALID, "'%s' is a variable, not a function; write %s*(...) for a product%s",
                  name, name,
                  graph_uses(model->graph, argument, KIND_TIME)
                      ? arena_format(names->arena, ", or delay(%s, 3) for its value at t - 3", name)
                      : "");
        return NODE_NONE;
    }
    const char **known = NULL;
    size_t count = 0;
    for (size_t i = 0; builtin_function_name(i); i++)
        APPEND(names->arena, known, count, builtin_function_name(i));
    for (size_t i = 0; i < model->table_count; i++)
        APPEND(names->arena, known, count, model->tables[i].name);
    for (size_t i = 0; model->grid && field_function_name(i); i++)
        APPEND(names->arena, known, count, field_function_name(i));
    const char *message =
        is_field_function(name)
            ? arena_format(names->arena, "%s works on fields, and this model has none", name)
        : strcmp(name, "ln") == 0  ? "unknown function 'ln'; did you mean 'log'?"
        : strcmp(name, "pow") == 0 ? "unknown function 'pow'; write a^b"
                                   : unknown_message(names->arena, "function", name, known, count);
    error_set(error, STATUS_INVALID, "%s", message);
    return NODE_NONE;
}

static Node call_table(const void *context, const char *name, const Node *arguments, size_t count,
                       Error *error)
{
    const Names *names = context;
    for (size_t i = 0; i < names->model->table_count; i++) {
        const LookupTable *table = &names->model->tables[i];
        if (strcmp(table->name, name) != 0)
            continue;
        if (count == 1)
            return graph_apply(names->model->graph, OP_TABLE, arguments, table);
        error_set(error, STATUS_INVALID, "the table %s takes 1 argument, not %zu", name, count);
        return NODE_NONE;
    }
    if (names->model->grid && is_field_function(name))
        return field_function_call(names->model, name, arguments, count, error);
    if (strcmp(name, "delay") == 0 && names->index)
        return delay_call(names->model, arguments, count, error);
    return refuse_function(names, name, arguments[0], error);
}

Node expression_parse_with(const Expression *expression, const Model *model, const json_t *names)
{
    Place place = expression->place;
    if (json_is_number(place.value))
        return graph_constant(model->graph, json_number_value(place.value));
    if (!json_is_string(place.value))
        return NODE_NONE;
    Names context = {place.reader->arena, model, names, reader_lists_mistakes(place.reader)};
    Error error;
    Node node = parse_expression(model->graph, json_string_value(place.value),
                                 &(Scope){&context, find_variable, call_table}, &error);
    if (node == NODE_NONE)
        refuse(place, "%s", error.message);
    return node;
}

bool expression_check_kinds(const Expression *expression, const Model *model, Node node, unsigned kinds)
{
    if (!graph_uses(model->graph, node, ~kinds))
        return true;
    if ((kinds & KIND_STATE) && graph_uses(model->graph, node, ~kinds & (KIND_FIELD | KIND_CELL)))
        return refuse(
            expression->place,
            "varies along z, but one value is needed here; read a field with at(%s, %g) or mean(%s)",
            model->fields.items[0].name, model->grid->length, model->fields.items[0].name);
    if (graph_uses(model->graph, node, ~kinds & KIND_DELAYED))
        return refuse(expression->place, "a delay cannot be used here");
    size_t count = 0;
    const Node *order = graph_walk(model->graph, &node, 1, &count);
    Symbol symbol = {0};
    for (size_t i = 0; i < count && !(symbol.kind & ~kinds); i++)
        symbol = graph_node(model->graph, order[i]).symbol;
    if (symbol.kind == KIND_FIELD)
        symbol.index %= model->fields.count;
    return refuse(expression->place, "depends on '%s', but only%s%s%s%s%s and numbers may be used here",
                  symbol.kind == KIND_TIME   ? "t"
                  : symbol.kind == KIND_CELL ? "z"
                                             : model_variable(model, symbol)->name,
                  kinds & KIND_CELL ? " z," : "", kinds & KIND_TIME ? " t," : "",
                  kinds & KIND_STATE ? " states," : "", kinds & KIND_INPUT ? " inputs," : "",
                  kinds & KIND_PARAMETER ? " parameters" : "");
}

Node expression_parse(const Expression *expression, const Model *model, unsigned kinds)
{
    Node node = expression_parse_with(expression, model, NULL);
    return node != NODE_NONE && expression_check_kinds(expression, model, node, kinds) ? node : NODE_NONE;
}

static bool read_expression(Place place, const Option *option, void *target)
{
    (void)option;
    if (!json_is_string(place.value) && !json_is_number(place.value))
        return refuse_type(place, "an expression in quotes or a number");
    *(Expression *)target = (Expression){place};
    return true;
}

static json_t *expression_schema(const Option *option, json_t *definitions)
{
    (void)option, (void)definitions;
    return json_pack("{s:[ss], s:b}", "type", "string", "number", "x-expression", true);
}

const OptionType option_expression = {sizeof(Expression), read_expression, expression_schema, NULL};
const Option any_expression = {.type = &option_expression};
