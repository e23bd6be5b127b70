/* A model's names. A key with a range is written out here, so that all else sees one entry per variable. */
#include "engine/model/language/builder.h"

#include "engine/base/json.h"
#include "engine/graph/builtins.h"
#include "engine/spec/limits.h"

#include <string.h>

static Place place_of(const Builder *b, const char *section, const char *key)
{
    return place_member(place_member(b->place, section), key);
}

static bool check_name(Builder *b, Place place, const char *name)
{
    if (!is_identifier(name))
        return refuse(place,
                      "a name has only the letters a to z and A to Z, digits and _, and no digit first");
    if (strlen(name) > LIMIT_NAME_LENGTH)
        return refuse(place, "a name has at most %d characters", LIMIT_NAME_LENGTH);
    if (strcmp(name, "t") == 0 || strcmp(name, "pi") == 0)
        return refuse(place, "'%s' already means %s; choose another name", name,
                      *name == 't' ? "time" : "3.14159...");
    if (b->text.fields.count && strcmp(name, "z") == 0)
        return refuse(place, "'z' already means the position; choose another name");
    return true;
}

/* A family's name is that of no single variable, but its elements may be in several sections. */
static bool join_family(Builder *b, Place place, const char *name, size_t length)
{
    const char *stem = arena_format(b->arena, "%.*s", (int)length, name);
    json_t *family = json_object_get(b->vocabulary.families, stem);
    const char *owner = json_string_value(json_object_get(b->sections, stem));
    if (owner)
        return refuse(place, "'%s' is already declared under %s", stem, owner);
    if (!family && !check_name(b, place, stem))
        return false;
    if (family)
        json_array_set_new(family, 1, json_string(name));
    else
        json_object_set_new(b->vocabulary.families, stem, json_pack("[ss]", name, name));
    return true;
}

static bool claim_name(Builder *b, const char *section, const char *name, Place place)
{
    if (json_object_get(b->vocabulary.refused, place.pointer))
        return false;
    const char *owner = json_string_value(json_object_get(b->sections, name));
    size_t length = strcspn(name, "[");
    bool is_free = false;
    if (owner)
        refuse(place, "'%s' is already declared under %s", name, owner);
    else if (name[length])
        is_free = join_family(b, place, name, length);
    else if (json_object_get(b->vocabulary.families, name))
        refuse(place, "'%s' is already the name of a family", name);
    else
        is_free = check_name(b, place, name);
    if (is_free)
        json_put_text(b->sections, name, section);
    else if (name[length])
        json_object_set_new(b->vocabulary.refused, place.pointer, json_true());
    return is_free;
}

static void claim(Builder *b, const char *section, const char *name, const VariableText *text, Node node)
{
    if (claim_name(b, section, name, text->place))
        json_object_set_new(b->vocabulary.names, name, json_integer(node));
}

Elements declare_elements(Builder *b, Place section, const char *const *keys, size_t count,
                          const RangeIndex *outer, size_t limit, size_t **sources)
{
    Elements elements = {0};
    size_t source_count = 0;
    *sources = NULL;
    for (size_t k = 0; k < count; k++) {
        if (strchr(keys[k], '['))
            expression_parse_key(place_member(section, keys[k]), outer, b->model, &b->vocabulary, limit,
                                 &elements);
        else
            APPEND(b->arena, elements.items, elements.count, (Element){keys[k], keys[k], outer});
        while (source_count < elements.count)
            APPEND(b->arena, *sources, source_count, k);
    }
    if (elements.count > limit)
        refuse(section, "has %zu entries; the limit is %zu", elements.count, limit);
    elements.count = elements.count > limit ? limit : elements.count;
    return elements;
}

static void bind(VariableText *text, Place section, const Element *element)
{
    if (!text->place.pointer)
        text->place = place_member(section, element->key);
    text->initial.index = text->expression.index = element->index;
}

/* Replaces a map of the text with one that has an item for each element, and returns the elements. */
static const Element *write_out(Builder *b, Place section, void *target, size_t item_size, size_t limit)
{
    AnyMap map;
    memcpy(&map, target, sizeof map);
    size_t *sources = NULL;
    Elements elements = declare_elements(b, section, map.keys, map.count, NULL, limit, &sources);
    AnyMap written = {.items = arena_alloc(b->arena, elements.count, item_size),
                      .count = elements.count,
                      .keys = NEW(b->arena, const char *, elements.count)};
    for (size_t i = 0; i < elements.count; i++) {
        written.keys[i] = elements.items[i].name;
        memcpy((char *)written.items + i * item_size, (char *)map.items + sources[i] * item_size, item_size);
    }
    memcpy(target, &written, sizeof written);
    return elements.items;
}

static void write_out_variables(Builder *b, const char *name, VariableTexts *texts, size_t limit)
{
    if (!texts->count)
        return;
    Place section = place_member(b->place, name);
    const Element *elements = write_out(b, section, texts, sizeof(VariableText), limit);
    for (size_t i = 0; i < texts->count; i++)
        bind(&texts->items[i], section, &elements[i]);
}

static void write_out_fields(Builder *b)
{
    Place section = place_member(b->place, "fields");
    const Element *elements = write_out(b, section, &b->text.fields, sizeof(FieldText), LIMIT_FIELDS);
    for (size_t f = 0; f < b->text.fields.count; f++) {
        FieldText *field = &b->text.fields.items[f];
        bind(&field->variable, section, &elements[f]);
        for (size_t end = 0; end < 2; end++)
            field->values[end].index = field->slopes[end].index = elements[f].index;
    }
}

static Variables new_variables(Arena *arena, size_t room)
{
    return (Variables){0, NEW(arena, Variable, room), NEW(arena, Node, room)};
}

static Variable variable_of(const char *name, const VariableText *text, bool bounded)
{
    return (Variable){.name = name,
                      .key = text->place.key,
                      .unit = text->unit ? text->unit : "",
                      .min = bounded && !isnan(text->min) ? text->min : -INFINITY,
                      .max = bounded && !isnan(text->max) ? text->max : INFINITY};
}

static void add_variable(Variables *variables, const char *name, const VariableText *text, bool bounded,
                         Node node)
{
    variables->items[variables->count] = variable_of(name, text, bounded);
    variables->nodes[variables->count++] = node;
}

static void add_parameter(Builder *b, const char *name, const VariableText *text, double value)
{
    Model *model = b->model;
    Variables *parameters = &model->parameters;
    size_t index = parameters->count;
    if (index == LIMIT_PARAMETERS) {
        if (!json_object_get(b->vocabulary.refused, "parameters"))
            refuse(text->place, "makes more than the limit of %d parameters", LIMIT_PARAMETERS);
        json_object_set_new(b->vocabulary.refused, "parameters", json_true());
        return;
    }
    const json_t *other = json_object_get(json_object_get(b->plant.value, "parameters"), name);
    parameters->items = arena_grow(b->arena, parameters->items, index, sizeof(Variable));
    parameters->nodes = arena_grow(b->arena, parameters->nodes, index, sizeof(Node));
    model->start.parameters = arena_grow(b->arena, model->start.parameters, index, sizeof(double));
    model->start.parameters[index] = json_is_number(other) ? json_number_value(other) : value;
    add_variable(parameters, name, text, false, graph_variable(model->graph, KIND_PARAMETER, index));
    claim(b, "parameters", name, text, parameters->nodes[index]);
}

/* A list gives name[1], name[2] and so on. */
static void add_parameters(Builder *b, const char *name, const VariableText *text, const json_t *value)
{
    if (!json_is_array(value))
        add_parameter(b, name, text, json_number_value(value));
    for (size_t i = 0; i < json_array_size(value); i++)
        add_parameters(b, arena_format(b->arena, "%s[%zu]", name, i + 1), text, json_array_get(value, i));
}

static void add_written_parameter(Builder *b, const char *name, const VariableText *text)
{
    const Expression *value = &text->expression;
    const json_t *other = json_object_get(json_object_get(b->plant.value, "parameters"), name);
    if (!json_is_string(value->place.value)) {
        bool is_replaced = json_is_array(value->place.value) && json_is_array(other);
        add_parameters(b, name, text, is_replaced ? other : value->place.value);
        return;
    }
    /* Only parameters are declared so far. */
    double number = expression_fix(b->model, builder_parse_raw(b, value));
    if (!isfinite(number))
        refuse(value->place, "the value of '%s' is not a finite number", name);
    add_parameter(b, name, text, number);
}

/* Those with indices come last, so that their ranges may use any of the others. */
static void declare_parameters(Builder *b)
{
    const VariableTexts *texts = &b->text.parameters;
    Place section = place_member(b->place, "parameters");
    for (size_t pass = 0; pass < 2; pass++) {
        for (size_t k = 0; k < texts->count; k++) {
            if ((strchr(texts->keys[k], '[') != NULL) != (pass == 1))
                continue;
            size_t *sources = NULL;
            Elements elements =
                declare_elements(b, section, texts->keys + k, 1, NULL, LIMIT_PARAMETERS, &sources);
            for (size_t i = 0; i < elements.count; i++) {
                VariableText text = texts->items[k];
                bind(&text, section, &elements.items[i]);
                add_written_parameter(b, elements.items[i].name, &text);
            }
        }
    }
    if (!b->model->parameters.count) {
        b->model->parameters = new_variables(b->arena, 0);
        b->model->start.parameters = NEW(b->arena, double, 0);
    }
}

static Variables declare(Builder *b, const char *section, const VariableTexts *texts, Kind kind, size_t spare)
{
    Variables variables = new_variables(b->arena, texts->count + spare);
    for (size_t i = 0; i < texts->count; i++) {
        Node node = graph_variable(b->model->graph, kind, i);
        add_variable(&variables, texts->keys[i], &texts->items[i], true, node);
        claim(b, texts->items[i].linear_row ? "linear" : section, texts->keys[i], &texts->items[i], node);
    }
    return variables;
}

/* "q": "q" under outputs shows the term q by its own name. */
static bool shows_itself(Builder *b, const char *name, const Expression *expression)
{
    const char *written = json_string_value(expression->place.value);
    const json_t *own = json_object_get(b->vocabulary.names, name);
    if (!written || !own)
        return false;
    if (!strchr(name, '['))
        return strcmp(written, name) == 0;
    return builder_parse_raw(b, expression) == json_integer_value(own);
}

static void declare_formulas(Builder *b, const char *section, const VariableTexts *texts,
                             Variables *variables)
{
    for (size_t i = 0; i < texts->count; i++) {
        const char *name = texts->keys[i];
        const VariableText *text = &texts->items[i];
        const char *owner = json_string_value(json_object_get(b->sections, name));
        bool is_shown = owner && variables == &b->model->outputs && shows_itself(b, name, &text->expression);
        Symbol symbol;
        if (is_shown && strcmp(owner, "outputs") != 0 && model_find(b->model, name, KIND_OUTPUT, &symbol))
            continue;
        size_t index = b->formula_count++;
        b->formulas[index] = (Formula){.name = name,
                                       .text = text,
                                       .expression = &text->expression,
                                       .home = &variables->nodes[variables->count]};
        add_variable(variables, name, text, false, NODE_ZERO);
        if (!(is_shown && strcmp(owner, "terms") == 0))
            claim(b, text->linear_row ? "linear" : section, name, text,
                  graph_variable(b->model->graph, KIND_TERM, index));
    }
}

static void declare_unknowns(Builder *b, const char *section, const VariableTexts *texts, bool bounded)
{
    Variables *outputs = &b->model->outputs;
    for (size_t i = 0; i < texts->count; i++) {
        Node node = graph_variable(b->model->graph, KIND_OUTPUT, outputs->count);
        add_variable(outputs, texts->keys[i], &texts->items[i], bounded, node);
        claim(b, section, texts->keys[i], &texts->items[i], node);
    }
}

static void declare_tables(Builder *b)
{
    static const double unit_line[] = {0, 1};
    const Element *elements =
        write_out(b, place_member(b->place, "tables"), &b->text.tables, sizeof(TableText), LIMIT_TABLES);
    LookupTable *tables = NEW(b->arena, LookupTable, b->text.tables.count);
    for (size_t i = 0; i < b->text.tables.count; i++) {
        const char *name = b->text.tables.keys[i];
        const TableText *text = &b->text.tables.items[i];
        bool usable = text->x.count >= 2 && text->x.count == text->y.count;
        tables[i] = usable ? (LookupTable){name, text->x.count, text->x.items, text->y.items}
                           : (LookupTable){name, 2, unit_line, unit_line};
        Place place = place_of(b, "tables", elements[i].key);
        const Builtin *builtin = builtin_find(name);
        /* A call tells a table from a variable, so the two may share a name. */
        const char *owner = json_string_value(json_object_get(b->sections, name));
        if (builtin && builtin->is_reserved)
            refuse(place, "'%s' is a built-in function; choose another name", name);
        else if (!owner || strcmp(owner, "tables") == 0)
            claim_name(b, "tables", name, place);
    }
    b->model->tables = tables;
    b->model->table_count = b->text.tables.count;
}

static void declare_states(Builder *b)
{
    Model *model = b->model;
    const ModelText *text = &b->text;
    size_t spare = text->transfer.count ? LIMIT_STATES : 0;
    model->states = declare(b, "states", &text->states, KIND_STATE, spare);
    model->rates = NEW(b->arena, Node, model->states.count + spare);
    if (!text->fields.count)
        return;
    for (size_t k = 0; k < b->inner_room; k++)
        model->states.items[model->states.count++] = (Variable){.name = "", .unit = ""};
    VariableTexts fields = {NEW(b->arena, VariableText, text->fields.count), text->fields.count,
                            .keys = text->fields.keys};
    for (size_t f = 0; f < fields.count; f++)
        fields.items[f] = text->fields.items[f].variable;
    model->fields = declare(b, "fields", &fields, KIND_FIELD, 0);
    fields_declare(b);
}

void declare_all(Builder *b)
{
    Model *model = b->model;
    ModelText *text = &b->text;
    declare_parameters(b);
    write_out_variables(b, "inputs", &text->inputs, LIMIT_INPUTS);
    write_out_variables(b, "states", &text->states, LIMIT_STATES);
    write_out_variables(b, "terms", &text->terms, LIMIT_TERMS);
    write_out_variables(b, "outputs", &text->outputs, LIMIT_OUTPUTS);
    write_out_variables(b, "algebraic", &text->algebraic, LIMIT_ALGEBRAIC);
    write_out_variables(b, "transfer", &text->transfer, LIMIT_OUTPUTS);
    if (text->fields.count)
        write_out_fields(b);
    linear_declare(b);
    transfer_declare_input(b);
    model->inputs = declare(b, "inputs", &text->inputs, KIND_INPUT, 0);
    declare_states(b);

    size_t most = text->terms.count + text->outputs.count + 2 * text->fields.count;
    b->formulas = NEW(b->arena, Formula, most);
    b->meanings = NEW(b->arena, Node, most);
    model->terms = new_variables(b->arena, text->terms.count);
    model->outputs = new_variables(b->arena, text->states.count + text->outputs.count +
                                                 text->algebraic.count + text->transfer.count);
    for (size_t i = 0; i < text->states.count; i++)
        add_variable(&model->outputs, text->states.keys[i], &text->states.items[i], true,
                     model->states.nodes[i]);
    b->first_unknown = model->outputs.count;
    declare_unknowns(b, "algebraic", &text->algebraic, true);
    declare_unknowns(b, "transfer", &text->transfer, false);
    declare_formulas(b, "terms", &text->terms, &model->terms);
    declare_formulas(b, "outputs", &text->outputs, &model->outputs);
    fields_declare_ends(b);
    declare_tables(b);
}
