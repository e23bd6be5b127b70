#include "engine/model/plant.h"

#include "engine/base/embedded.h"
#include "engine/base/json.h"
#include "engine/engine.h"
#include "engine/model/equilibrium.h"
#include "engine/model/model_text.h"
#include "engine/model/variable_options.h"
#include "engine/spec/schema.h"

#include <string.h>

extern const EmbeddedFile embedded_plants[];

typedef struct Initial {
    bool steady;
    MAP_OF(Expression) values;
} Initial;

typedef struct PlantOptions {
    Model *model;
    NumberMap parameters;
    Initial initial;
} PlantOptions;

json_t *builtin_plants(void)
{
    json_t *plants = json_object();
    for (const EmbeddedFile *file = embedded_plants; file->name; file++)
        json_object_setn_new(plants, file->name, strcspn(file->name, "."),
                             json_loadb(file->data, file->size, 0, NULL));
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
    const EmbeddedFile *file = embedded_find(embedded_plants, name, ".json");
    json_t *model = file                        ? json_loadb(file->data, file->size, 0, NULL)
                    : library && library->plant ? library->plant(library->context, name)
                                                : NULL;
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
    place.reader->model = *(Model **)target = model_read(place);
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
    .type = &option_by_variable, .kinds = KIND_STATE | KIND_INPUT, .item = &any_expression};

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

static const OptionType option_model = {sizeof(Model *), read_model, model_schema, NULL};
static const OptionType option_initial = {sizeof(Initial), read_initial, initial_schema, NULL};

static const Option plant_members[] = {
    {"model", "The name of a built-in or saved plant, or a model's equations.", &option_model,
     offsetof(PlantOptions, model), .required = true},
    {"parameters", "Nominal values in place of the model's. The controller knows these.", &option_by_variable,
     offsetof(PlantOptions, parameters), "{}", .kinds = KIND_PARAMETER, .item = &any_number},
    {"initial",
     "Initial values of states and inputs, or \"steady\" for the equilibrium of the initial inputs.",
     &option_initial, offsetof(PlantOptions, initial), .fallback = "{}"},
    {0},
};

static const Option plant_object = {
    .type = &option_object, .members = plant_members, .size = sizeof(PlantOptions)};

static void check_starts(const Variables *variables, const double *values, Place section, Place initial)
{
    for (size_t i = 0; i < variables->count; i++) {
        const Variable *v = &variables->items[i];
        if (isfinite(values[i]) && values[i] >= v->min && values[i] <= v->max)
            continue;
        Place place = json_object_get(initial.value, v->name)
                          ? place_member(initial, v->name)
                          : place_member(place_member(section, v->name), "initial");
        if (isfinite(values[i]))
            refuse(place, "the initial value of '%s', %g, is %s (%g)", v->name, values[i],
                   values[i] < v->min ? "below its min" : "above its max",
                   values[i] < v->min ? v->min : v->max);
        else
            refuse(place, "the initial value of '%s' is not a finite number", v->name);
    }
}

bool plant_check_start(const Model *model, Place model_place, Place initial)
{
    size_t before = model_place.reader->mistakes;
    check_starts(&model->inputs, model->start.inputs, place_member(model_place, "inputs"), initial);
    check_starts(&model->states, model->start.states, place_member(model_place, "states"), initial);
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

static bool apply_overrides(Place place, const PlantOptions *options)
{
    Model *model = options->model;
    for (size_t i = 0; i < options->parameters.count; i++)
        model->start.parameters[options->parameters.symbols[i].index] = options->parameters.items[i];
    for (size_t i = 0; i < options->initial.values.count; i++) {
        Symbol symbol = options->initial.values.symbols[i];
        Node node = expression_parse(&options->initial.values.items[i], model, KIND_PARAMETER);
        if (node == NODE_NONE)
            return false;
        model_variables(model, symbol.kind)->items[symbol.index].initial = node;
    }
    model_initialise(model, &model->start);
    Place initial = place_member(place, "initial");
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
        bool declared = json_object_get(json_object_get(model, section), name) ||
                        json_object_get(json_object_get(model, other), name);
        if (declared && !json_object_get(own, name))
            json_object_set(json_put_object(merged, key), name, value);
    }
}

static bool read_plant_overrides(Place place, const Option *option, void *target)
{
    Reader *reader = place.reader;
    const json_t *plant = json_object_get(reader->definition, "plant");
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
    return read_plant(merged, option, target);
}

static json_t *overrides_schema(const Option *option, json_t *definitions)
{
    json_t *schema = plant_schema(option, definitions);
    json_object_del(schema, "required");
    return schema;
}

const OptionType option_plant = {sizeof(Plant), read_plant, plant_schema, NULL};
const OptionType option_plant_overrides = {sizeof(Plant), read_plant_overrides, overrides_schema, NULL};
