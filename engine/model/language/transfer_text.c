/* `transfer`: each entry is y = initial + the sum of G(s) (signal - its initial value). */
#include "engine/model/language/builder.h"

#include "engine/model/language/realisation.h"
#include "engine/spec/limits.h"

#include <string.h>

void transfer_declare_input(Builder *b)
{
    if (b->text.transfer.count && json_is_string(json_object_get(b->place.value, "transfer")))
        model_text_add_input(b->place, &b->text, "u", b->text.transfer.items->place);
}

static double nominal(const Builder *b, Node node)
{
    return model_evaluate(b->model, node, &b->model->start);
}

/* A term of parameters is a coefficient. Any other is a signal, and stays whole. */
static Node coefficient_or_signal(Builder *b, Symbol symbol)
{
    Node meaning = b->meanings[symbol.index];
    bool is_signal = graph_uses(b->model->graph, meaning, ~(unsigned)KIND_PARAMETER);
    return is_signal ? graph_variable(b->model->graph, KIND_TERM, symbol.index) : meaning;
}

static Node start_of_variable(Builder *b, Symbol symbol)
{
    if (symbol.kind == KIND_OUTPUT)
        return b->unknown_starts[symbol.index - b->first_unknown];
    return symbol.kind == KIND_TIME ? NODE_ZERO : model_variable(b->model, symbol)->initial;
}

/* A parameter that is drawn or fitted moves the start with it, but one that changes during the run does not.
 */
static Node start_of_parameter(Builder *b, Symbol symbol)
{
    const Model *model = b->model;
    const json_t *changes = json_object_get(b->place.reader->definition, "changes");
    if (json_object_get(changes, model->parameters.items[symbol.index].name))
        return graph_constant(model->graph, model->start.parameters[symbol.index]);
    return model->parameters.nodes[symbol.index];
}

static Node without_delays(Builder *b, Node node)
{
    Graph *graph = b->model->graph;
    while (graph_uses(graph, node, KIND_DELAYED)) {
        size_t length = 0;
        const Node *order = graph_walk(graph, &node, 1, &length);
        while (graph_node(graph, *order).operation != OP_DELAY)
            order++;
        Node delay = *order, delayed = graph_node(graph, delay).operands[0];
        graph_substitute(graph, &node, 1, &delay, &delayed, 1, &node);
    }
    return node;
}

static Node start_of(Builder *b, Node signal)
{
    Node node = builder_replace(b, signal, KIND_OUTPUT, start_of_variable);
    node = builder_replace(b, node, KIND_STATE | KIND_INPUT | KIND_TIME, start_of_variable);
    return builder_replace(b, without_delays(b, node), KIND_PARAMETER, start_of_parameter);
}

/* Drops leading coefficients that are 0 at the nominal parameters, as that of a lag of 0 is. Those parameters
 * then set the order, so they cannot change. */
static void trim(Builder *b, TransferPart *part, Factors *factors, Operation scaling)
{
    Factors kept = {NEW(b->arena, Factor, factors->count), 0};
    for (size_t i = 0; i < factors->count; i++) {
        Factor factor = factors->items[i];
        while (factor.degree > 0 && nominal(b, factor.c[factor.degree]) == 0)
            expression_fix(b->model, factor.c[factor.degree--]);
        if (factor.degree > 0)
            kept.items[kept.count++] = factor;
        else
            part->gain = graph_binary(b->model->graph, scaling, part->gain, factor.c[0]);
    }
    *factors = kept;
}

static bool is_finite(const Builder *b, Factors factors)
{
    for (size_t i = 0; i < factors.count; i++)
        for (size_t k = 0; k <= factors.items[i].degree; k++)
            if (!isfinite(nominal(b, factors.items[i].c[k])))
                return false;
    return true;
}

static bool check_part(Builder *b, Place place, TransferPart *part)
{
    if (part->signal == NODE_NONE)
        return refuse(place,
                      "each part must multiply a signal: an input, a state, a term that varies, or another "
                      "entry. It acts on the signal's change, and a constant level belongs under 'initial'");
    if (graph_uses(b->model->graph, part->signal, KIND_TIME))
        return refuse(place, "t is no signal; name the expression of time as a term, and use that term");
    trim(b, part, &part->below, OP_DIVIDE);
    if (factors_degree(part->above) > factors_degree(part->below))
        trim(b, part, &part->above, OP_MULTIPLY);
    size_t above = factors_degree(part->above), below = factors_degree(part->below);
    if (above > below && b->model->period > 0)
        return refuse(place, "is not causal: its numerator has degree %zu in z, and its denominator only %zu",
                      above, below);
    if (above > below)
        return refuse(place,
                      "is improper: its numerator has degree %zu, and its denominator only %zu. Add a fast "
                      "lag, such as 1/(0.01*s+1)",
                      above, below);
    double delay = nominal(b, part->delay);
    if (delay < 0)
        return refuse(place, "is not causal: its dead time is %g. A dead time T > 0 is written exp(-T*s)",
                      delay);
    if (!isfinite(delay) || !isfinite(nominal(b, part->gain)) || !is_finite(b, part->above) ||
        !is_finite(b, part->below))
        return refuse(place, "a coefficient is not a finite number at the nominal parameters");
    return true;
}

static bool read_parts(Builder *b, const Expression *expression, TransferParts *parts)
{
    Model *model = b->model;
    const char *variable = model->period > 0 ? "z" : "s";
    Node s = graph_variable(model->graph, KIND_AUXILIARY, 0);
    if (json_object_get(b->vocabulary.names, variable))
        return refuse(expression->place,
                      "'%s' is the variable of transfer functions, so give the model's '%s' another name",
                      variable, variable);
    b->vocabulary.transfer_variable = variable;
    Node node = expression_parse_with(expression, model, &b->vocabulary);
    b->vocabulary.transfer_variable = NULL;
    if (node == NODE_NONE)
        return false;
    node = builder_replace(b, node, KIND_TERM, coefficient_or_signal);
    bool is_whole_model = json_is_string(json_object_get(b->place.value, "transfer"));
    if (is_whole_model && !graph_uses(model->graph, node, ~(unsigned)(KIND_PARAMETER | KIND_AUXILIARY)))
        node = graph_multiply(model->graph, node,
                              (Node)json_integer_value(json_object_get(b->vocabulary.names, "u")));
    if (!expression_check_kinds(expression, model, node, ALL_KINDS | KIND_AUXILIARY))
        return false;
    Error error;
    if (!rational_read(b->arena, model, node, s, parts, &error))
        return refuse(expression->place, "%s", error.message);
    size_t order = 0;
    for (size_t k = 0; k < parts->count; k++) {
        if (!check_part(b, expression->place, &parts->items[k]))
            return false;
        order += factors_degree(parts->items[k].below);
    }
    return order <= LIMIT_TRANSFER_ORDER ||
           refuse(expression->place, "its order is %zu; the limit is %d", order, LIMIT_TRANSFER_ORDER);
}

static void add_states(Builder *b, const char *name, const Realisation *realisation)
{
    Model *model = b->model;
    for (size_t k = 0; k < realisation->count; k++) {
        size_t i = b->text.states.count + b->inner_count++;
        if (model->grid && b->inner_count > b->inner_room)
            continue;
        model->states.count += !model->grid;
        model->states.items[i] = (Variable){.name = arena_format(b->arena, "%s.x%zu", name, k + 1),
                                            .unit = "",
                                            .min = -INFINITY,
                                            .max = INFINITY};
        model->states.nodes[i] = graph_variable(model->graph, KIND_STATE, i);
        model->rates[i] = realisation->rates[k];
    }
}

/* The entry's change from its initial value, or NODE_NONE. */
static Node build_entry(Builder *b, const char *name, const VariableText *text)
{
    Graph *graph = b->model->graph;
    TransferParts parts = {0};
    if (!read_parts(b, &text->expression, &parts))
        return NODE_NONE;
    for (TransferPart *part = parts.items; part < parts.items + parts.count; part++) {
        Node signal = builder_resolve(b, part->signal);
        part->signal = graph_subtract(graph, graph_delay(graph, signal, part->delay), start_of(b, signal));
    }
    size_t first = b->text.states.count + b->inner_count;
    Realisation realisation = realise(b->arena, b->model, parts, first);
    if (first + realisation.count > LIMIT_STATES) {
        refuse(text->place, "with this, the model has %zu states; the limit is %d", first + realisation.count,
               LIMIT_STATES);
        return NODE_NONE;
    }
    add_states(b, name, &realisation);
    return realisation.output;
}

Node *transfer_build(Builder *b)
{
    const VariableTexts *texts = &b->text.transfer;
    size_t algebraic = b->text.algebraic.count;
    Node *values = NEW(b->arena, Node, texts->count);
    if (!texts->count)
        return values;
    for (size_t i = 0; i < texts->count; i++)
        if (texts->items[i].initial.place.value)
            values[i] = builder_parse(b, &texts->items[i].initial, KIND_PARAMETER);
    b->unknown_starts = NEW(b->arena, Node, algebraic + texts->count);
    memcpy(b->unknown_starts + algebraic, values, texts->count * sizeof(Node));
    algebraic_solve_start(b);
    const char *refused = NULL;
    for (size_t i = 0; i < texts->count; i++) {
        const VariableText *text = &texts->items[i];
        /* One mistake is enough for a whole range. */
        bool is_skipped = refused && strcmp(refused, text->place.pointer) == 0;
        Node change = is_skipped ? NODE_NONE : build_entry(b, texts->keys[i], text);
        if (change == NODE_NONE)
            refused = text->place.pointer;
        else
            values[i] = graph_add(b->model->graph, values[i], change);
    }
    return values;
}
