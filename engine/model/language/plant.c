#include "engine/model/language/plant.h"

#include "engine/base/embedded.h"
#include "engine/base/json.h"
#include "engine/model/algebraic.h"
#include "engine/model/equilibrium/equilibrium.h"
#include "engine/model/features.h"
#include "engine/model/grid.h"
#include "engine/model/language/delay_text.h"
#include "engine/model/language/field_text.h"
#include "engine/model/variable_options.h"
#include "engine/spec/library.h"
#include "engine/spec/limits.h"
#include "engine/spec/schema.h"

#include <string.h>

extern const EmbeddedFile embedded_plants[];

typedef struct Initial {
    bool steady;
    MAP_OF(Expression) values;
} Initial;

typedef struct PlantOptions {
    Model *model;
    MAP_OF(Expression) parameters;
    Initial initial;
    size_t cells;
} PlantOptions;

/* A lab may have saved a plant under a name before a built-in plant got it. So the files of later releases
 * say "replaceable", and a saved plant of that name takes their place. */
static json_t *load_builtin(const EmbeddedFile *file, bool *is_replaceable)
{
    json_t *model = file ? json_loadb(file->data, file->size, 0, NULL) : NULL;
    *is_replaceable = !file || json_object_del(model, "replaceable") == 0;
    return model;
}

bool builtin_plant_reserves(const char *name)
{
    bool is_replaceable = false;
    json_decref(load_builtin(embedded_find(embedded_plants, name, ".json"), &is_replaceable));
    return !is_replaceable;
}

json_t *builtin_plants(void)
{
    bool is_replaceable = false;
    json_t *plants = json_object();
    for (const EmbeddedFile *file = embedded_plants; file->name; file++)
        json_object_setn_new(plants, file->name, strcspn(file->name, "."),
                             load_builtin(file, &is_replaceable));
    return plants;
}

static bool refuse_plant_name(Place place, const char *name)
{
    Arena *arena = place.reader->arena;
    const Library *library = place.reader->library;
    const char **names = NULL;
    size_t count = 0;
    for (const EmbeddedFile *file = embedded_plants; file->name; file++)
        APPEND(arena, names, count, arena_format(arena, "%.*s", (int)strcspn(file->name, "."), file->name));
    json_t *saved = library && library->plant_names ? library->plant_names(library->context) : NULL;
    if (saved)
        arena_keep(arena, saved);
    for (size_t i = 0; i < json_array_size(saved); i++)
        APPEND(arena, names, count, json_string_value(json_array_get(saved, i)));
    return refuse_unknown(place, "plant", name, names, count);
}

static bool inline_named_model(Place *place)
{
    const char *name = json_string_value(place->value);
    const Library *library = place->reader->library;
    bool is_replaceable = false;
    json_t *model = load_builtin(embedded_find(embedded_plants, name, ".json"), &is_replaceable);
    json_t *saved =
        is_replaceable && library && library->plant ? library->plant(library->context, name) : NULL;
    if (saved) {
        json_decref(model);
        model = saved;
    }
    if (!model)
        return refuse_plant_name(*place, name);
    place_set(place, json_deep_copy(arena_keep(place->reader->arena, model)));
    json_put_text(place->value, "name", name);
    return true;
}

static bool read_model(Place place, const Option *option, void *target)
{
    (void)option;
    place.reader->model = NULL;
    if (json_is_string(place.value) && !inline_named_model(&place))
        return false;
    if (!json_is_object(place.value))
        return refuse_type(place, "a plant's name or a model");
    size_t before = place.reader->mistakes;
    Place plant = {place.reader, .value = place.parent};
    plant.pointer = arena_format(place.reader->arena, "%.*s",
                                 (int)(strrchr(place.pointer, '/') - place.pointer), place.pointer);
    place.reader->model = *(Model **)target = model_read_for_plant(place, plant);
    return place.reader->mistakes == before;
}

static json_t *inline_model_schema(json_t *definitions)
{
    return option_schema(&model_text_option, definitions);
}

static json_t *model_schema(const Option *option, json_t *definitions)
{
    (void)option;
    return json_pack("{s:[{s:s, s:[s]} o]}", "anyOf", "type", "string", "x-names", "plants",
                     schema_shared(definitions, "model", inline_model_schema));
}

static const Option initial_values = {
    .type = &option_by_variable, .kinds = KIND_STATE | KIND_INPUT | KIND_FIELD, .item = &any_expression};

static bool read_initial(Place place, const Option *option, void *target)
{
    (void)option;
    Initial *initial = target;
    if (!json_is_string(place.value))
        return option_read(place, &initial_values, &initial->values);
    initial->steady = true;
    int choice = 0;
    return option_read(
        place, &(Option){"start", .type = &option_choice, .choices = (const char *const[]){"steady", NULL}},
        &choice);
}

static json_t *initial_schema(const Option *option, json_t *definitions)
{
    (void)option;
    return json_pack("{s:[o {s:s, s:[s]}]}", "anyOf", option_schema(&initial_values, definitions), "type",
                     "string", "enum", "steady");
}

/* The model has taken the values already, since they may set its size. This checks their names. */
static bool read_parameters(Place place, const Option *option, void *target)
{
    const Model *model = place.reader->model;
    Arena *arena = place.reader->arena;
    bool fine = option_map.read(place, option, target);
    const char *name = NULL;
    json_t *value = NULL;
    json_object_foreach (model ? place.value : NULL, name, value) {
        const json_t *own =
            json_object_get(json_object_get(json_object_get(place.parent, "model"), "parameters"), name);
        bool is_list = json_is_array(json_is_object(own) ? json_object_get(own, "value") : own);
        Symbol symbol;
        if (is_list && !json_is_array(value))
            fine = refuse(place_member(place, name),
                          "'%s' is a list; give a list, or name one item as \"%s[1]\"", name, name);
        else if (!is_list && !model_find(model, name, KIND_PARAMETER, &symbol))
            fine = refuse(place_member(place, name), "%s",
                          reader_lists_mistakes(place.reader)
                              ? model_explain_unknown(arena, model, name, KIND_PARAMETER)
                              : "");
        else if (!is_list && json_is_array(value))
            fine = refuse_type(place_member(place, name), "a number");
    }
    return fine;
}

static json_t *parameters_schema(const Option *option, json_t *definitions)
{
    return option_by_variable.schema(option, definitions);
}

static const OptionType option_parameters = {sizeof(AnyMap), read_parameters, parameters_schema, NULL};
static const Option parameter_value = {.type = &option_numbers};
static const OptionType option_model = {sizeof(Model *), read_model, model_schema, NULL};
static const OptionType option_initial = {sizeof(Initial), read_initial, initial_schema, NULL};

static const Option plant_members[] = {
    {"model", "The name of a built-in or saved plant, or a model's equations.", &option_model,
     offsetof(PlantOptions, model), .required = true},
    {"parameters", "Nominal values in place of the model's. The controller knows these.", &option_parameters,
     offsetof(PlantOptions, parameters), "{}", .kinds = KIND_PARAMETER, .item = &parameter_value},
    {"initial",
     "Initial values of states, fields and inputs, or \"steady\" for the equilibrium of the initial inputs.",
     &option_initial, offsetof(PlantOptions, initial), .fallback = "{}"},
    {"cells", "For a model with fields, the number of cells in place of its grid's.", &option_count,
     offsetof(PlantOptions, cells), .range = BETWEEN(1, LIMIT_CELL_VALUES)},
    {0},
};

static const Option plant_object = {
    .type = &option_object, .members = plant_members, .size = sizeof(PlantOptions)};

/* `owner` is the variable, or for a cell its field. */
static bool check_start(const Variable *v, double value, const Variable *owner, Place section, Place initial)
{
    if (isfinite(value) && value >= v->min && value <= v->max)
        return true;
    Place place = json_object_get(initial.value, owner->name)
                      ? place_member(initial, owner->name)
                      : place_member(place_member(section, owner->key ? owner->key : owner->name), "initial");
    if (!isfinite(value))
        return refuse(place, "the initial value of '%s' is not a finite number", v->name);
    return refuse(place, "the initial value of '%s', %g, is %s (%g)", v->name, value,
                  value < v->min ? "below its min" : "above its max", value < v->min ? v->min : v->max);
}

static void check_starts(const Variable *variables, size_t count, const double *values, Place section,
                         Place initial)
{
    for (size_t i = 0; i < count; i++)
        check_start(&variables[i], values[i], &variables[i], section, initial);
}

static void check_field_starts(const Model *model, Place section, Place initial)
{
    const Grid *grid = model->grid;
    for (size_t f = 0; f < grid->field_count; f++)
        for (size_t i = grid_state(grid, 0, f); i < model->states.count; i += grid->field_count)
            if (!check_start(&model->states.items[i], model->start.states[i], &model->fields.items[f],
                             section, initial))
                break;
}

bool plant_check_start(const Model *model, Place model_place, Place initial)
{
    size_t before = model_place.reader->mistakes;
    check_starts(model->inputs.items, model->inputs.count, model->start.inputs,
                 place_member(model_place, "inputs"), initial);
    check_starts(model->states.items, model->grid ? model->grid->lumped : model->states.count,
                 model->start.states, place_member(model_place, "states"), initial);
    delays_check(model_place, model);
    if (model->grid)
        check_field_starts(model, place_member(model_place, "fields"), initial);
    if (model_place.reader->mistakes == before)
        algebraic_check_start(model_place.reader->arena, model);
    if (model->grid && model_place.reader->mistakes == before)
        field_check_flow(model_place, model);
    return model_place.reader->mistakes == before;
}

static bool start_steady(Place place, Model *model)
{
    Error error;
    if (equilibrium_of_inputs(place.reader->arena, model, &model->start, &error) != STATUS_OK)
        return refuse(place, "%s", error.message);
    for (size_t i = 0; i < model->states.count; i++)
        model->states.items[i].initial = graph_constant(model->graph, model->start.states[i]);
    return true;
}

bool plant_set_initial(Place values, const Model *model)
{
    const unsigned kinds = KIND_STATE | KIND_INPUT | KIND_FIELD;
    const char *name = NULL;
    json_t *written = NULL;
    json_object_foreach (values.value, name, written) {
        Expression value = {.place = place_member(values, name)};
        Symbol symbol;
        if (!model_find(model, name, kinds, &symbol))
            return refuse(value.place, "%s", model_explain_unknown(values.reader->arena, model, name, kinds));
        bool is_field = symbol.kind == KIND_FIELD;
        Node node = expression_parse(&value, model, KIND_PARAMETER | (is_field ? KIND_CELL : 0));
        if (node == NODE_NONE)
            return false;
        if (is_field && !grid_afford(model, node, model->grid->cells))
            return refuse(value.place, "is too long an expression for so many cells");
        if (is_field)
            grid_set_initial(model, symbol.index, node);
        else
            model_variables(model, symbol.kind)->items[symbol.index].initial = node;
    }
    return true;
}

static bool apply_overrides(Place place, const PlantOptions *options)
{
    Model *model = options->model;
    Place initial = place_member(place, "initial");
    if (!plant_set_initial(initial, model))
        return false;
    model_initialise(model, &model->start);
    return plant_check_start(model, place_member(place, "model"), initial) &&
           (!options->initial.steady || start_steady(initial, model));
}

static bool read_plant(Place place, const Option *option, void *target)
{
    (void)option;
    place.reader->model = NULL;
    if (json_is_string(place.value))
        return refuse(place, "must be an object, such as {\"model\": \"%.60s\"}",
                      json_string_value(place.value));
    PlantOptions options = {0};
    bool fine = option_read(place, &plant_object, &options) && apply_overrides(place, &options);
    *(Plant *)target = (Plant){fine ? options.model : NULL, place};
    return fine;
}

static json_t *plant_schema(const Option *option, json_t *definitions)
{
    (void)option;
    return schema_of_object(&plant_object, definitions);
}

/* Whether a section of a model's text has this name, or a range or list that may hold it. */
static bool may_declare(const json_t *model, const char *section, const char *name)
{
    const json_t *entries = json_object_get(model, section);
    if (json_object_get(entries, name))
        return true;
    size_t stem = strcspn(name, "[");
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (name[stem] ? (json_t *)entries : NULL, key, value)
        if (strcspn(key, "[") == stem && strncmp(key, name, stem) == 0)
            return true;
    const json_t *listed = json_object_get(json_object_get(model, "linear"), section);
    for (size_t i = 0; i < json_array_size(listed); i++)
        if (json_is_string(json_array_get(listed, i)) &&
            strcmp(json_string_value(json_array_get(listed, i)), name) == 0)
            return true;
    return false;
}

static bool is_model_text(const json_t *value)
{
    for (size_t k = 0; equation_sections[k]; k++)
        if (json_object_get(value, equation_sections[k]))
            return true;
    return false;
}

/* Copies those of the plant's overrides under `key` that the model declares in one of two sections. */
static void inherit(json_t *merged, const json_t *plant, const char *key, const char *section,
                    const char *other)
{
    json_t *own = json_object_get(merged, key), *inherited = json_object_get(plant, key), *value = NULL;
    if (json_is_string(inherited) && !own)
        json_object_set(merged, key, inherited);
    if (!json_is_object(inherited) || (own && !json_is_object(own)))
        return;
    const json_t *model = json_object_get(merged, "model");
    const char *name = NULL;
    json_object_foreach (inherited, name, value) {
        bool declared = may_declare(model, section, name) || may_declare(model, other, name);
        if (declared && !json_object_get(own, name))
            json_object_set(json_put_object(merged, key), name, value);
    }
}

static bool read_plant_overrides(Place place, const Option *option, void *target)
{
    Reader *reader = place.reader;
    const json_t *plant = json_object_get(reader->definition, "plant");
    /* A name or a model's equations may stand for {"model": ...}. */
    if (json_is_string(place.value) || is_model_text(place.value))
        place_set(&place, json_pack("{s:O}", "model", place.value));
    if (!place_expect_object(&place))
        return false;
    Place named = place_member(place, "model");
    if (json_is_string(named.value) && !inline_named_model(&named)) {
        reader->model = NULL;
        return false;
    }
    /* The plant's own mistakes would only be reported a second time. */
    if (!named.value && !reader->plant_is_sound)
        return true;

    /* A copy is read, so that the resolved definition holds the overrides and not all that they inherit. */
    Place merged = place_root(reader, place.value);
    merged.pointer = place.pointer;
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach ((json_t *)plant, key, value) {
        bool is_merged = strcmp(key, "parameters") == 0 || strcmp(key, "initial") == 0;
        if (!is_merged && (!named.value || strcmp(key, "model") == 0))
            place_fill(merged, key, json_deep_copy(value));
    }
    inherit(merged.value, plant, "parameters", "parameters", "parameters");
    inherit(merged.value, plant, "initial", "states", "inputs");
    inherit(merged.value, plant, "initial", "fields", "fields");
    return read_plant(merged, option, target) &&
           features_require(place, ((Plant *)target)->model,
                            (Method){"a second model", ALL_FEATURES & ~FEATURE_FIELDS},
                            (Alternatives){.coarser = "set its \"cells\""});
}

static bool read_own_plant(Place place, const Option *option, void *target)
{
    const Model *plant = place.reader->model;
    bool fine = read_plant_overrides(place, option, target);
    place.reader->model = plant;
    return fine;
}

static json_t *overrides_schema(const Option *option, json_t *definitions)
{
    json_t *schema = plant_schema(option, definitions);
    json_object_del(schema, "required");
    return schema;
}

const OptionType option_plant = {sizeof(Plant), read_plant, plant_schema, NULL};
const OptionType option_plant_overrides = {sizeof(Plant), read_plant_overrides, overrides_schema, NULL};
const OptionType option_own_plant = {sizeof(Plant), read_own_plant, overrides_schema, NULL};
