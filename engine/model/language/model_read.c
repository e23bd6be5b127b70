/* From a model's text to its graph. Terms and outputs may use one another in any order, so each is first
 * parsed with a stand-in for the others, and the stand-ins are then replaced in the order of dependence.
 * Functions of fields need their arguments whole, so a distributed model's formulas are parsed again instead.
 */
#include "engine/model/language/model_text.h"

#include "engine/base/json.h"
#include "engine/graph/parser.h"
#include "engine/model/language/event_text.h"
#include "engine/model/language/field_functions.h"
#include "engine/model/language/field_text.h"
#include "engine/model/language/period_text.h"
#include "engine/spec/limits.h"

#include <string.h>

typedef enum Progress { UNTOUCHED, IN_PROGRESS, RESOLVED } Progress;

/* A term, a declared output or the condition at an end of a field. Its stand-in is the variable (KIND_TERM,
 * its index). */
typedef struct Formula {
    const char *name;
    const Expression *expression;
    Node *home; /* in the model */
    Progress progress;
    bool is_refused;
    bool is_end, is_slope;
    size_t field;
    Side side;
} Formula;

typedef struct Builder {
    Arena *arena;
    Place place;
    ModelText text;
    Model *model;
    json_t *names;    /* {name: Node} */
    json_t *sections; /* {name: where it was declared} */
    Formula *formulas;
    size_t formula_count;
    Node *stand_ins, *meanings;
} Builder;

static Place place_of(const Builder *b, const char *section, const char *name)
{
    return place_member(place_member(b->place, section), name);
}

static bool claim_name(Builder *b, const char *section, const char *name)
{
    const char *owner = json_string_value(json_object_get(b->sections, name));
    if (!is_identifier(name))
        return refuse(place_of(b, section, name),
                      "a name has only the letters a to z and A to Z, digits and _, and no digit first");
    if (strlen(name) > LIMIT_NAME_LENGTH)
        return refuse(place_of(b, section, name), "a name has at most %d characters", LIMIT_NAME_LENGTH);
    if (strcmp(name, "t") == 0 || strcmp(name, "pi") == 0)
        return refuse(place_of(b, section, name), "'%s' already means %s; choose another name", name,
                      *name == 't' ? "time" : "3.14159...");
    if (b->text.fields.count && strcmp(name, "z") == 0)
        return refuse(place_of(b, section, name), "'z' already means the position; choose another name");
    if (owner)
        return refuse(place_of(b, section, name), "'%s' is already declared under %s", name, owner);
    json_put_text(b->sections, name, section);
    return true;
}

static Variables new_variables(Arena *arena, size_t room)
{
    return (Variables){0, NEW(arena, Variable, room), NEW(arena, Node, room)};
}

static void add_variable(Variables *variables, const char *name, const VariableText *text, bool bounded,
                         Node node)
{
    variables->items[variables->count] = (Variable){
        .name = name,
        .unit = text->unit ? text->unit : "",
        .min = bounded && !isnan(text->min) ? text->min : -INFINITY,
        .max = bounded && !isnan(text->max) ? text->max : INFINITY,
    };
    variables->nodes[variables->count++] = node;
}

static Variables declare(Builder *b, const char *section, const VariableTexts *texts, Kind kind)
{
    Variables variables = new_variables(b->arena, texts->count);
    for (size_t i = 0; i < texts->count; i++) {
        Node node = graph_variable(b->model->graph, kind, i);
        add_variable(&variables, texts->keys[i], &texts->items[i], kind != KIND_PARAMETER, node);
        if (claim_name(b, section, texts->keys[i]))
            json_object_set_new(b->names, texts->keys[i], json_integer(node));
    }
    return variables;
}

static void declare_formulas(Builder *b, const char *section, const VariableTexts *texts,
                             Variables *variables)
{
    for (size_t i = 0; i < texts->count; i++) {
        const char *name = texts->keys[i];
        const Expression *expression = &texts->items[i].expression;
        /* "q": "q" under outputs shows the term q by its own name; a state is shown already. */
        const char *written = json_string_value(expression->place.value);
        const char *owner = json_string_value(json_object_get(b->sections, name));
        bool shows_itself = owner && written && strcmp(written, name) == 0 && variables == &b->model->outputs;
        if (shows_itself && strcmp(owner, "states") == 0)
            continue;
        size_t index = b->formula_count++;
        b->formulas[index] = (Formula){name, expression, .home = &variables->nodes[variables->count]};
        add_variable(variables, name, &texts->items[i], false, NODE_ZERO);
        if (!(shows_itself && strcmp(owner, "terms") == 0) && claim_name(b, section, name))
            json_object_set_new(b->names, name, json_integer(b->stand_ins[index]));
    }
}

static void declare_tables(Builder *b)
{
    LookupTable *tables = NEW(b->arena, LookupTable, b->text.tables.count);
    static const double unit_line[] = {0, 1};
    for (size_t i = 0; i < b->text.tables.count; i++) {
        const char *name = b->text.tables.keys[i];
        const TableText *text = &b->text.tables.items[i];
        bool usable = text->x.count >= 2 && text->x.count == text->y.count;
        tables[i] = usable ? (LookupTable){name, text->x.count, text->x.items, text->y.items}
                           : (LookupTable){name, 2, unit_line, unit_line};
        /* A call tells a table from a variable, so the two may share a name. */
        bool builtin = false;
        for (size_t k = 0; builtin_function_name(k); k++)
            builtin |= strcmp(builtin_function_name(k), name) == 0;
        if (builtin)
            refuse(place_of(b, "tables", name), "'%s' is a built-in function; choose another name", name);
        else if (!json_object_get(b->sections, name))
            claim_name(b, "tables", name);
    }
    b->model->tables = tables;
    b->model->table_count = b->text.tables.count;
}

static void declare_fields(Builder *b, Place cells_place)
{
    Model *model = b->model;
    VariableTexts texts = {NEW(b->arena, VariableText, b->text.fields.count), b->text.fields.count,
                           .keys = b->text.fields.keys};
    for (size_t f = 0; f < texts.count; f++)
        texts.items[f] = b->text.fields.items[f].variable;
    model->fields = declare(b, "fields", &texts, KIND_FIELD);
    double cells = json_number_value(cells_place.value);
    GridText grid = field_text_grid(b->place, &b->text, cells_place,
                                    cells >= 1 && cells <= LIMIT_CELL_VALUES ? (size_t)cells : 0);
    grid_attach(b->arena, model, grid.cells, grid.length);
    model->grid->flows = field_text_flows(b->arena, &b->text);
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
        field->ends[side] = expression->place.value ? b->stand_ins[b->formula_count] : NODE_NONE;
        if (expression->place.value)
            b->formulas[b->formula_count++] =
                (Formula){arena_format(b->arena, "%s.%s", b->text.fields.keys[f], expression->place.key),
                          expression,
                          NEW(b->arena, Node, 1),
                          .is_end = true,
                          .is_slope = is_slope,
                          .field = f,
                          .side = side};
    }
}

static void declare_all(Builder *b, Place cells)
{
    Model *model = b->model;
    const ModelText *text = &b->text;
    model->parameters = declare(b, "parameters", &text->parameters, KIND_PARAMETER);
    model->inputs = declare(b, "inputs", &text->inputs, KIND_INPUT);
    model->states = declare(b, "states", &text->states, KIND_STATE);
    model->rates = NEW(b->arena, Node, model->states.count);
    if (text->fields.count)
        declare_fields(b, cells);

    size_t most = text->terms.count + text->outputs.count + 2 * text->fields.count;
    b->formulas = NEW(b->arena, Formula, most);
    b->stand_ins = graph_variables(b->arena, model->graph, KIND_TERM, most);
    b->meanings = NEW(b->arena, Node, most);
    model->terms = new_variables(b->arena, text->terms.count);
    model->outputs = new_variables(b->arena, text->states.count + text->outputs.count);
    for (size_t i = 0; i < text->states.count; i++)
        add_variable(&model->outputs, text->states.keys[i], &text->states.items[i], true,
                     model->states.nodes[i]);
    declare_formulas(b, "terms", &text->terms, &model->terms);
    declare_formulas(b, "outputs", &text->outputs, &model->outputs);
    for (size_t f = 0; f < text->fields.count; f++)
        declare_ends(b, f);
    declare_tables(b);
}

/* A mistake leaves a harmless node, so that reading can go on to find the next. */
static Node parse(const Builder *b, const Expression *expression)
{
    Node node = expression_parse_with(expression, b->model, b->names);
    return node == NODE_NONE ? NODE_ONE : node;
}

static Node replace_stand_ins(const Builder *b, Node node)
{
    if (graph_uses(b->model->graph, node, KIND_TERM))
        graph_substitute(b->model->graph, &node, 1, b->stand_ins, b->meanings, b->formula_count, &node);
    return node;
}

static size_t first_unresolved_in(const Builder *b, Node node)
{
    size_t count = 0;
    const Node *order = graph_walk(b->model->graph, &node, 1, &count);
    for (size_t i = 0; i < count; i++) {
        Symbol symbol = graph_node(b->model->graph, order[i]).symbol;
        if (symbol.kind == KIND_TERM && b->formulas[symbol.index].progress != RESOLVED)
            return symbol.index;
    }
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
    refuse(formula->expression->place, "'%s' is defined through itself, in a cycle: %s%s", formula->name,
           circle, formula->name);
}

static void parse_formula(const Builder *b, Formula *formula)
{
    Node node =
        formula->is_refused ? NODE_NONE : expression_parse_with(formula->expression, b->model, b->names);
    formula->is_refused = node == NODE_NONE;
    *formula->home = formula->is_refused ? NODE_ONE : node;
}

/* From now on, parsing gives the formula's meaning in place of its stand-in. */
static void publish(Builder *b, size_t index)
{
    const Formula *formula = &b->formulas[index];
    if (formula->is_end)
        b->model->grid->fields[formula->field].ends[formula->side] = field_end_value(
            b->arena, b->model, formula->field, formula->side, *formula->home, formula->is_slope);
    else if (json_integer_value(json_object_get(b->names, formula->name)) == b->stand_ins[index])
        json_object_set_new(b->names, formula->name, json_integer(*formula->home));
}

static void resolve_from(Builder *b, size_t first, size_t *path)
{
    size_t depth = 0;
    path[depth++] = first;
    while (depth > 0) {
        size_t index = path[depth - 1];
        Formula *formula = &b->formulas[index];
        formula->progress = IN_PROGRESS;
        if (b->model->grid && graph_uses(b->model->graph, *formula->home, KIND_TERM))
            parse_formula(b, formula);
        size_t needed = first_unresolved_in(b, *formula->home);
        if (needed != SIZE_MAX && b->formulas[needed].progress == UNTOUCHED) {
            path[depth++] = needed;
            continue;
        }
        if (needed != SIZE_MAX)
            refuse_circle(b, path, depth, needed);
        *formula->home = b->meanings[index] =
            needed != SIZE_MAX ? NODE_ONE : replace_stand_ins(b, *formula->home);
        formula->progress = RESOLVED;
        if (b->model->grid)
            publish(b, index);
        depth--;
    }
}

static void build_formulas(Builder *b)
{
    for (size_t i = 0; i < b->formula_count; i++)
        parse_formula(b, &b->formulas[i]);
    size_t *path = NEW(b->arena, size_t, b->formula_count);
    for (size_t i = 0; i < b->formula_count; i++)
        if (b->formulas[i].progress == UNTOUCHED)
            resolve_from(b, i, path);
}

static void build_initial_values(const Builder *b, const char *section, const VariableTexts *texts,
                                 Variables *variables)
{
    for (size_t i = 0; i < texts->count; i++) {
        Variable *variable = &variables->items[i];
        const Expression *initial = &texts->items[i].initial;
        if (!initial->place.value) {
            double value = fmin(fmax(0, variable->min), variable->max);
            variable->initial = graph_constant(b->model->graph, value);
            place_fill(place_of(b, section, variable->name), "initial", json_from_number(value));
            continue;
        }
        Node node = replace_stand_ins(b, parse(b, initial));
        variable->initial =
            expression_check_kinds(initial, b->model, node, KIND_PARAMETER) ? node : NODE_ZERO;
    }
}

/* What is not a field has one value, wherever it reads the fields. */
static void require_uniform(const Builder *b, const Expression *expression, Node *node)
{
    if (!expression_check_kinds(expression, b->model, *node, ALL_KINDS))
        *node = NODE_ONE;
}

static Node parse_uniform(const void *builder, const Expression *expression)
{
    Node node = replace_stand_ins(builder, parse(builder, expression));
    require_uniform(builder, expression, &node);
    return node;
}

static void build_fields(const Builder *b)
{
    Model *model = b->model;
    for (size_t i = model->terms.count; i < b->formula_count && !b->formulas[i].is_end; i++)
        require_uniform(b, b->formulas[i].expression, b->formulas[i].home);
    for (size_t i = 0; i < b->text.states.count; i++)
        require_uniform(b, &b->text.states.items[i].expression, &model->rates[i]);
    bool fits = true;
    for (size_t f = 0; f < model->fields.count; f++) {
        const VariableText *text = &b->text.fields.items[f].variable;
        Node rate = parse(b, &text->expression), initial = parse(b, &text->initial);
        if (!expression_check_kinds(&text->initial, model, initial, KIND_PARAMETER | KIND_CELL))
            initial = NODE_ZERO;
        fits =
            grid_afford(model, rate, model->grid->cells) && grid_afford(model, initial, model->grid->cells);
        model->grid->fields[f].rate = fits ? rate : NODE_ZERO;
        grid_set_initial(model, f, fits ? initial : NODE_ZERO);
    }
    if (!fits)
        refuse(place_member(b->place, "fields"),
               "on %zu cells, these equations take more than the limit of %d operations; use fewer cells",
               model->grid->cells, LIMIT_GRID_OPERATIONS);
    field_check_inlets(b->place, model);
    grid_write_out(model);
}

static bool has_equations(Place place, const ModelText *text, Place cells, bool had_states)
{
    Place states = place_member(place, "states");
    bool has_no_fields = json_object_size(json_object_get(place.value, "fields")) == 0;
    if (has_no_fields && json_is_object(states.value) && json_object_size(states.value) == 0)
        refuse(states, had_states ? "must not be empty" : "'states' is missing. The differential equations.");
    else if (has_no_fields && text->grid)
        refuse(place_member(place, "grid"), "a grid needs 'fields' to solve on it");
    else if (has_no_fields && json_is_number(cells.value))
        refuse(cells, "the model has no fields, so it has no cells");
    return text->states.count + text->fields.count > 0;
}

Model *model_read(Place place)
{
    return model_read_with_cells(place, (Place){0});
}

Model *model_read_with_cells(Place place, Place cells)
{
    Arena *arena = place.reader->arena;
    Builder b = {.arena = arena, .place = place};
    bool names_time_unit = json_is_string(json_object_get(place.value, "time_unit"));
    bool had_states = json_object_get(place.value, "states");
    option_read(place, &model_text_option, &b.text);
    if (!has_equations(place, &b.text, cells, had_states))
        return NULL;

    Model *model = b.model = NEW(arena, Model, 1);
    model->graph = graph_new(arena);
    model->time_unit = b.text.time_unit ? b.text.time_unit : "";
    model->names_time_unit = names_time_unit;
    b.names = arena_keep(arena, json_object());
    b.sections = arena_keep(arena, json_object());
    period_read(place, &b.text, model);
    declare_all(&b, cells);
    build_formulas(&b);
    for (size_t i = 0; i < b.text.states.count; i++)
        model->rates[i] = replace_stand_ins(&b, parse(&b, &b.text.states.items[i].expression));
    for (size_t i = 0; model->period > 0 && i < b.text.states.count; i++)
        model->rates[i] = model_rate_of_next(model, model->states.nodes[i], model->rates[i]);
    events_build(place, &b.text, model, parse_uniform, &b);
    if (model->grid)
        build_fields(&b);
    build_initial_values(&b, "inputs", &b.text.inputs, &model->inputs);
    build_initial_values(&b, "states", &b.text.states, &model->states);

    model->start =
        (Point){0, NEW(arena, double, model->states.count), NEW(arena, double, model->inputs.count),
                NEW(arena, double, model->parameters.count)};
    for (size_t i = 0; i < model->parameters.count; i++)
        model->start.parameters[i] = b.text.parameters.items[i].value;
    model_initialise(model, &model->start);
    diagram_check(b.text.diagram, place_member(place, "diagram"), model);
    return model;
}
