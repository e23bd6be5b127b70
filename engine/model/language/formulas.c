/* Terms and outputs. Each is first parsed with stand-ins for the others, which are then replaced in the order
 * of dependence. Functions of fields need their arguments whole, so a distributed model's formulas are parsed
 * again instead. */
#include "engine/model/language/builder.h"

#include "engine/model/language/field_functions.h"

Node builder_parse_raw(Builder *b, const Expression *expression)
{
    Node node = expression_parse_with(expression, b->model, &b->vocabulary);
    return node == NODE_NONE ? NODE_ONE : node;
}

Node builder_replace(Builder *b, Node node, unsigned kinds, Node (*meaning)(Builder *b, Symbol symbol))
{
    Graph *graph = b->model->graph;
    if (!graph_uses(graph, node, kinds))
        return node;
    size_t length = 0, count = 0;
    const Node *order = graph_walk(graph, &node, 1, &length);
    Node *from = NULL;
    for (size_t i = 0; i < length; i++)
        if (graph_node(graph, order[i]).symbol.kind & kinds)
            APPEND(b->arena, from, count, order[i]);
    Node *to = NEW(b->arena, Node, count);
    for (size_t k = 0; from && k < count; k++)
        to[k] = meaning(b, graph_node(graph, from[k]).symbol);
    graph_substitute(graph, &node, 1, from, to, count, &node);
    return node;
}

static Node meaning_of(Builder *b, Symbol symbol)
{
    return symbol.kind == KIND_TERM ? b->meanings[symbol.index] : b->model->outputs.nodes[symbol.index];
}

Node builder_resolve(Builder *b, Node node)
{
    return builder_replace(b, node, KIND_TERM | KIND_OUTPUT, meaning_of);
}

Node builder_parse(Builder *b, const Expression *expression, unsigned kinds)
{
    Node node = builder_resolve(b, builder_parse_raw(b, expression));
    return expression_check_kinds(expression, b->model, node, kinds) ? node : NODE_ZERO;
}

static void parse_formula(Builder *b, Formula *formula)
{
    Graph *graph = b->model->graph;
    Node node = NODE_NONE;
    if (formula->text && formula->text->linear_row)
        node = linear_row(b, formula->text, KIND_OUTPUT);
    else if (!formula->is_refused)
        node = expression_parse_with(formula->expression, b->model, &b->vocabulary);
    formula->is_refused = node == NODE_NONE;
    *formula->home = formula->is_refused ? NODE_ONE : node;

    formula->needs = NULL;
    formula->need_count = 0;
    size_t length = 0;
    const Node *order =
        graph_uses(graph, *formula->home, KIND_TERM) ? graph_walk(graph, formula->home, 1, &length) : NULL;
    for (size_t i = 0; order && i < length; i++) {
        Symbol symbol = graph_node(graph, order[i]).symbol;
        if (symbol.kind == KIND_TERM)
            APPEND(b->arena, formula->needs, formula->need_count, symbol.index);
    }
}

static size_t next_need(const Builder *b, Formula *formula)
{
    for (; formula->need_count > 0; formula->needs++, formula->need_count--)
        if (b->formulas[*formula->needs].progress != RESOLVED)
            return *formula->needs;
    return SIZE_MAX;
}

static void refuse_circle(const Builder *b, const size_t *path, size_t depth, size_t repeated)
{
    enum { NAMES_SHOWN = 8 };
    size_t start = 0;
    while (path[start] != repeated)
        start++;
    const char *circle = "";
    for (size_t i = start; i < depth && i <= start + NAMES_SHOWN; i++)
        circle = arena_format(b->arena, "%s%s -> ", circle,
                              i < start + NAMES_SHOWN ? b->formulas[path[i]].name : "...");
    const Formula *formula = &b->formulas[repeated];
    refuse(formula->expression->place,
           "'%s' is defined through itself, in a cycle: %s%s. To solve for it, declare it under algebraic",
           formula->name, circle, formula->name);
}

/* From now on, parsing gives the formula's meaning in place of its stand-in. */
static void publish(Builder *b, size_t index)
{
    const Formula *formula = &b->formulas[index];
    json_t *names = b->vocabulary.names;
    if (formula->is_end)
        b->model->grid->fields[formula->field].ends[formula->side] = field_end_value(
            b->arena, b->model, formula->field, formula->side, *formula->home, formula->is_slope);
    else if (json_integer_value(json_object_get(names, formula->name)) ==
             graph_variable(b->model->graph, KIND_TERM, index))
        json_object_set_new(names, formula->name, json_integer(*formula->home));
}

static void resolve_from(Builder *b, size_t first, size_t *path)
{
    size_t depth = 0;
    path[depth++] = first;
    while (depth > 0) {
        size_t index = path[depth - 1];
        Formula *formula = &b->formulas[index];
        formula->progress = IN_PROGRESS;
        size_t needed = next_need(b, formula);
        if (needed == SIZE_MAX && b->model->grid && graph_uses(b->model->graph, *formula->home, KIND_TERM)) {
            parse_formula(b, formula);
            needed = next_need(b, formula);
        }
        if (needed != SIZE_MAX && b->formulas[needed].progress == UNTOUCHED) {
            path[depth++] = needed;
            continue;
        }
        if (needed != SIZE_MAX)
            refuse_circle(b, path, depth, needed);
        *formula->home = b->meanings[index] =
            needed != SIZE_MAX ? NODE_ONE : builder_resolve(b, *formula->home);
        formula->progress = RESOLVED;
        if (b->model->grid)
            publish(b, index);
        depth--;
    }
}

void formulas_build(Builder *b)
{
    for (size_t i = 0; i < b->formula_count; i++)
        parse_formula(b, &b->formulas[i]);
    size_t *path = NEW(b->arena, size_t, b->formula_count);
    for (size_t i = 0; i < b->formula_count; i++)
        if (b->formulas[i].progress == UNTOUCHED)
            resolve_from(b, i, path);
}

void formulas_finish(Builder *b)
{
    Model *model = b->model;
    size_t count = b->text.algebraic.count + b->text.transfer.count;
    const Node *unknowns = graph_variables(b->arena, model->graph, KIND_OUTPUT, model->outputs.count);
    graph_substitute(model->graph, b->meanings, b->formula_count, unknowns + b->first_unknown,
                     model->outputs.nodes + b->first_unknown, count, b->meanings);
    for (size_t i = 0; i < b->formula_count; i++) {
        const Formula *formula = &b->formulas[i];
        *formula->home = b->meanings[i];
        if (formula->is_end)
            publish(b, i);
    }
}
