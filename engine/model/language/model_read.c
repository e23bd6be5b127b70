/* From a model's text to its graph: the order of the work. builder.h lists its parts. */
#include "engine/model/language/builder.h"

#include "engine/base/json.h"
#include "engine/model/language/event_text.h"
#include "engine/model/language/period_text.h"
#include "engine/model/language/plant.h"

static void build_initial_values(Builder *b, const VariableTexts *texts, Variables *variables)
{
    for (size_t i = 0; i < texts->count; i++) {
        Variable *variable = &variables->items[i];
        const VariableText *text = &texts->items[i];
        if (text->initial.place.value) {
            variable->initial = builder_parse(b, &text->initial, KIND_PARAMETER);
            continue;
        }
        double value = fmin(fmax(0, variable->min), variable->max);
        variable->initial = graph_constant(b->model->graph, value);
        if (json_is_object(text->place.value))
            place_fill(text->place, "initial", json_from_number(value));
    }
}

/* Transfer functions act on changes from the initial values, so they need the replaced ones early. Mistakes
 * in those are reported when they are applied again. */
static void preview_initial_values(const Builder *b)
{
    Reader *quiet = reader_new(b->arena, NULL);
    plant_set_initial(place_root(quiet, json_object_get(b->place.value, "initial")), b->model);
    plant_set_initial(place_root(quiet, json_object_get(b->plant.value, "initial")), b->model);
}

static void build_rates(Builder *b)
{
    Model *model = b->model;
    size_t written = b->text.states.count;
    for (size_t i = 0; i < written; i++) {
        const VariableText *text = &b->text.states.items[i];
        model->rates[i] = text->linear_row ? builder_resolve(b, linear_row(b, text, KIND_STATE))
                                           : builder_parse(b, &text->expression, ALL_KINDS);
        if (text->linear_row &&
            !expression_check_kinds(&(Expression){.place = text->place}, model, model->rates[i], ALL_KINDS))
            model->rates[i] = NODE_ZERO;
    }
    size_t lumped = model->grid ? model->grid->lumped : model->states.count;
    for (size_t i = written; i < lumped; i++)
        model->rates[i] = builder_resolve(b, model->rates[i]);
    for (size_t i = 0; model->period > 0 && i < lumped; i++)
        model->rates[i] = model_rate_of_next(model, model->states.nodes[i], model->rates[i]);
}

static bool has_equations(const Builder *b, bool had_states)
{
    bool has_any = false;
    for (size_t k = 0; equation_sections[k]; k++) {
        const json_t *section = json_object_get(b->place.value, equation_sections[k]);
        has_any |= section && (!json_is_object(section) || json_object_size(section) > 0);
    }
    bool has_fields = json_object_size(json_object_get(b->place.value, "fields")) > 0;
    if (!has_any && json_is_object(b->place.value))
        refuse(place_member(b->place, "states"),
               had_states
                   ? "must not be empty"
                   : "'states' is missing. A model needs states, transfer, linear, algebraic or outputs.");
    else if (!has_fields && b->text.grid)
        refuse(place_member(b->place, "grid"), "a grid needs 'fields' to solve on it");
    else if (!has_fields && json_is_number(json_object_get(b->plant.value, "cells")))
        refuse(place_member(b->plant, "cells"), "the model has no fields, so it has no cells");
    const ModelText *text = &b->text;
    bool is_cut_short = (!text->states.count && json_object_size(json_object_get(b->place.value, "states")));
    return has_any && !is_cut_short &&
           (text->linear || text->states.count || text->fields.count || text->outputs.count ||
            text->algebraic.count || text->transfer.count);
}

static void build(Builder *b, bool names_time_unit)
{
    Arena *arena = b->arena;
    Model *model = b->model = NEW(arena, Model, 1);
    model->graph = graph_new(arena);
    model->time_unit = b->text.time_unit ? b->text.time_unit : "";
    model->names_time_unit = names_time_unit;
    b->vocabulary = (Vocabulary){.names = arena_keep(arena, json_object()),
                                 .families = arena_keep(arena, json_object()),
                                 .refused = arena_keep(arena, json_object())};
    b->sections = arena_keep(arena, json_object());
    period_read(b->place, &b->text, model);
    declare_all(b);
    period_check_states(b->place, &b->text);
    formulas_build(b);
    build_initial_values(b, &b->text.inputs, &model->inputs);
    build_initial_values(b, &b->text.states, &model->states);
    fields_build_initial(b);
    if (b->text.transfer.count)
        preview_initial_values(b);
    if (b->text.algebraic.count || b->text.transfer.count) {
        algebraic_read(b);
        unknowns_solve(b, transfer_build(b));
    }
    build_rates(b);
    events_build(b);
    if (model->grid)
        fields_build_rates(b);
    if (json_object_size(json_object_get(b->place.value, "initial")))
        plant_set_initial(place_member(b->place, "initial"), model);
}

Model *model_read(Place place)
{
    return model_read_for_plant(place, (Place){0});
}

Model *model_read_for_plant(Place place, Place plant)
{
    Arena *arena = place.reader->arena;
    Builder first = {
        .arena = arena, .place = place, .plant = plant, .earlier_mistakes = place.reader->mistakes};
    bool names_time_unit = json_is_string(json_object_get(place.value, "time_unit"));
    bool had_states = json_object_get(place.value, "states");
    option_read(place, &model_text_option, &first.text);
    if (!has_equations(&first, had_states))
        return NULL;

    Builder b = first;
    build(&b, names_time_unit);
    /* Cells come after all other states, and only now is it known how many the transfer functions have. */
    if (b.model->grid && b.inner_count && place.reader->mistakes == first.earlier_mistakes) {
        first.inner_room = b.inner_count;
        b = first;
        build(&b, names_time_unit);
    }
    Model *model = b.model;
    if (!model->outputs.count && !model->fields.count) {
        if (place.reader->mistakes == first.earlier_mistakes)
            refuse(place, "has no variable, since all of its ranges are empty");
        return NULL;
    }
    model->start.states = NEW(arena, double, model->states.count);
    model->start.inputs = NEW(arena, double, model->inputs.count);
    model_initialise(model, &model->start);
    diagram_check(b.text.diagram, place_member(place, "diagram"), model);
    return model;
}
