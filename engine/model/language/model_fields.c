/* The part of building a model that only fields need. */
#include "engine/model/language/builder.h"

#include "engine/model/language/field_text.h"
#include "engine/spec/limits.h"

void fields_declare(Builder *b)
{
    Place place = b->plant.reader ? place_member(b->plant, "cells") : (Place){0};
    double cells = json_number_value(place.value);
    GridText grid = field_text_grid(b->place, &b->text, place,
                                    cells >= 1 && cells <= LIMIT_CELL_VALUES ? (size_t)cells : 0);
    grid_attach(b->arena, b->model, grid.cells, grid.length);
    b->model->grid->flows = field_text_flows(b->arena, &b->text);
}

static void declare_ends(Builder *b, size_t f)
{
    const FieldText *text = &b->text.fields.items[f];
    Field *field = &b->model->grid->fields[f];
    field->upstream = text->backward == 1 ? SIDE_AFTER : SIDE_BEFORE;
    for (size_t end = 0; end < 2; end++) {
        Side side = (end == 0) == (field->upstream == SIDE_BEFORE) ? SIDE_BEFORE : SIDE_AFTER;
        bool is_slope = !text->values[end].place.value;
        const Expression *expression = is_slope ? &text->slopes[end] : &text->values[end];
        field->ends[side] = NODE_NONE;
        if (!expression->place.value)
            continue;
        field->ends[side] = graph_variable(b->model->graph, KIND_TERM, b->formula_count);
        b->formulas[b->formula_count++] =
            (Formula){.name = arena_format(b->arena, "%s.%s", b->text.fields.keys[f], expression->place.key),
                      .expression = expression,
                      .home = NEW(b->arena, Node, 1),
                      .is_end = true,
                      .is_slope = is_slope,
                      .field = f,
                      .side = side};
    }
}

void fields_declare_ends(Builder *b)
{
    for (size_t f = 0; f < b->text.fields.count; f++)
        declare_ends(b, f);
}

void fields_build_initial(Builder *b)
{
    Model *model = b->model;
    for (size_t f = 0; f < model->fields.count; f++) {
        Node initial =
            builder_parse(b, &b->text.fields.items[f].variable.initial, KIND_PARAMETER | KIND_CELL);
        grid_set_initial(model, f, grid_afford(model, initial, model->grid->cells) ? initial : NODE_ZERO);
    }
}

void fields_build_rates(Builder *b)
{
    Model *model = b->model;
    /* What is not a field has one value, wherever it reads the fields. */
    for (size_t i = model->terms.count; i < b->formula_count && !b->formulas[i].is_end; i++)
        if (!expression_check_kinds(b->formulas[i].expression, model, *b->formulas[i].home, ALL_KINDS))
            *b->formulas[i].home = NODE_ONE;
    bool fits = true;
    for (size_t f = 0; f < model->fields.count; f++) {
        Node rate = builder_parse(b, &b->text.fields.items[f].variable.expression,
                                  ALL_KINDS | KIND_FIELD | KIND_CELL);
        fits = grid_afford(model, rate, model->grid->cells);
        model->grid->fields[f].rate = fits ? rate : NODE_ZERO;
    }
    if (!fits)
        refuse(place_member(b->place, "fields"),
               "on %zu cells, these equations take more than the limit of %d operations; use fewer cells",
               model->grid->cells, LIMIT_GRID_OPERATIONS);
    field_check_inlets(b->place, model);
    grid_write_out(model);
}
