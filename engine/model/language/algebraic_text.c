/* `algebraic`. Transfer functions with a direct feedthrough may form loops with it and among themselves, so
 * their values are equations of the same system. */
#include "engine/model/language/builder.h"

#include <math.h>

static double guess_of(Builder *b, const VariableText *text, const Variable *variable)
{
    if (!text->initial.place.value) {
        double middle = variable->min / 2 + variable->max / 2;
        return isfinite(middle) ? middle : fmin(fmax(0, variable->min), variable->max);
    }
    double guess =
        model_evaluate(b->model, builder_parse(b, &text->initial, KIND_PARAMETER), &b->model->start);
    if (!(isfinite(guess) && guess >= variable->min && guess <= variable->max))
        refuse(text->initial.place, "the guess for '%s', %g, must be finite and within its min and max",
               variable->name, guess);
    return guess;
}

void algebraic_read(Builder *b)
{
    const VariableTexts *texts = &b->text.algebraic;
    const Variables *outputs = &b->model->outputs;
    b->equations = NEW(b->arena, Algebraic, texts->count + b->text.transfer.count);
    for (size_t i = 0; i < texts->count; i++) {
        const VariableText *text = &texts->items[i];
        const Variable *variable = &outputs->items[b->first_unknown + i];
        b->vocabulary.is_equation = true;
        Node residual = builder_parse(b, &text->expression, ALL_KINDS);
        b->vocabulary.is_equation = false;
        b->equations[i] = (Algebraic){.name = variable->name,
                                      .place = text->expression.place,
                                      .unknown = outputs->nodes[b->first_unknown + i],
                                      .range = {guess_of(b, text, variable), variable->min, variable->max},
                                      .residual = residual};
    }
}

static bool is_sound(const Builder *b)
{
    return b->place.reader->mistakes == b->earlier_mistakes;
}

static Node start_of_transfer(Builder *b, Symbol symbol)
{
    size_t position = symbol.index - b->first_unknown;
    return position < b->text.algebraic.count ? b->equations[position].unknown : b->unknown_starts[position];
}

void algebraic_solve_start(Builder *b)
{
    size_t count = b->text.algebraic.count;
    Algebraic *equations = COPY(b->arena, b->equations, count);
    for (size_t i = 0; i < count; i++)
        equations[i].residual = builder_replace(b, equations[i].residual, KIND_OUTPUT, start_of_transfer);
    Node *solutions = NEW(b->arena, Node, count);
    if (!is_sound(b) || !algebraic_solve(b->arena, b->model, equations, count, solutions))
        return;
    for (size_t i = 0; i < count; i++)
        b->unknown_starts[i] = solutions[i];
}

void unknowns_solve(Builder *b, const Node *transfers)
{
    Model *model = b->model;
    size_t first = b->text.algebraic.count, count = first + b->text.transfer.count;
    Node *nodes = model->outputs.nodes + b->first_unknown;
    for (size_t i = first; i < count; i++)
        b->equations[i] =
            (Algebraic){.name = b->text.transfer.keys[i - first],
                        .place = b->text.transfer.items[i - first].expression.place,
                        .unknown = nodes[i],
                        .range = {0, -INFINITY, INFINITY},
                        .residual = graph_subtract(model->graph, nodes[i], transfers[i - first])};
    if (!is_sound(b) || !algebraic_solve(b->arena, model, b->equations, count, nodes))
        for (size_t i = 0; i < count; i++)
            nodes[i] = NODE_ONE;
    formulas_finish(b);
}
