/* From a model's text to its graph. Terms and outputs may use one another in any order, so each is first
 * parsed with a stand-in for the others, and the stand-ins are then replaced in the order of dependence. */
#include "engine/model/model_text.h"

#include "engine/base/json.h"
#include "engine/model/parser.h"
#include "engine/spec/limits.h"

#include <string.h>

typedef enum Progress { UNTOUCHED, IN_PROGRESS, RESOLVED } Progress;

/* A term or a declared output. Its stand-in is the variable (KIND_TERM, its index). */
typedef struct Formula {
    const char *name;
    const Expression *expression;
    Node *home; /* in the model */
    Progress progress;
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
        b->formulas[index] = (Formula){name, expression, &variables->nodes[variables->count], UNTOUCHED};
        add_variable(variables, name, &texts->items[i], false, NODE_ZERO);
        if (!(shows_itself && strcmp(owner, "terms") == 0) && claim_name(b, section, name))
            json_object_set_new(b->names, name, json_integer(b->stand_ins[index]));
    }
}

static void declare_tables(Builder *b)
{
    Table *tables = NEW(b->arena, Table, b->text.tables.count);
    static const double unit_line[] = {0, 1};
    for (size_t i = 0; i < b->text.tables.count; i++) {
        const char *name = b->text.tables.keys[i];
        const TableText *text = &b->text.tables.items[i];
        bool usable = text->x.count >= 2 && text->x.count == text->y.count;
        tables[i] = usable ? (Table){name, text->x.count, text->x.items, text->y.items}
                           : (Table){name, 2, unit_line, unit_line};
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

static void declare_all(Builder *b)
{
    Model *model = b->model;
    const ModelText *text = &b->text;
    model->parameters = declare(b, "parameters", &text->parameters, KIND_PARAMETER);
    model->inputs = declare(b, "inputs", &text->inputs, KIND_INPUT);
    model->states = declare(b, "states", &text->states, KIND_STATE);

    size_t most = text->terms.count + text->outputs.count;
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

static void resolve_from(Builder *b, size_t first, size_t *path)
{
    size_t depth = 0;
    path[depth++] = first;
    while (depth > 0) {
        size_t index = path[depth - 1];
        Formula *formula = &b->formulas[index];
        formula->progress = IN_PROGRESS;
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
        depth--;
    }
}

static void build_formulas(Builder *b)
{
    for (size_t i = 0; i < b->formula_count; i++)
        *b->formulas[i].home = parse(b, b->formulas[i].expression);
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

Model *model_read(Place place)
{
    Arena *arena = place.reader->arena;
    Builder b = {.arena = arena, .place = place};
    bool names_time_unit = json_is_string(json_object_get(place.value, "time_unit"));
    option_read(place, &model_text_option, &b.text);
    if (b.text.states.count == 0)
        return NULL;

    Model *model = b.model = NEW(arena, Model, 1);
    model->graph = graph_new(arena);
    model->time_unit = b.text.time_unit ? b.text.time_unit : "";
    model->names_time_unit = names_time_unit;
    b.names = arena_keep(arena, json_object());
    b.sections = arena_keep(arena, json_object());
    declare_all(&b);
    build_formulas(&b);
    model->rates = NEW(arena, Node, model->states.count);
    for (size_t i = 0; i < model->states.count; i++)
        model->rates[i] = replace_stand_ins(&b, parse(&b, &b.text.states.items[i].expression));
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
