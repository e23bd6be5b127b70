#include "engine/model/variable_options.h"

#include "engine/base/json.h"
#include "engine/spec/schema.h"

#include <string.h>

bool variable_read(Place place, const char *name, unsigned kinds, Symbol *symbol)
{
    const Reader *reader = place.reader;
    if (!reader->model)
        return true;
    if (!reader_lists_mistakes(reader))
        return refuse(place, "not checked");
    if (!model_find(reader->model, name, kinds, symbol))
        return refuse(place, "%s", model_explain_unknown(reader->arena, reader->model, name, kinds));
    return !model_variable(reader->model, *symbol)->is_structural ||
           refuse(place,
                  "'%s' sets a range, an index or an order in the model, so it cannot vary; give it a value "
                  "under the plant's parameters",
                  name);
}

size_t symbol_position(const Symbol *symbols, size_t count, Symbol symbol)
{
    for (size_t i = 0; i < count; i++)
        if (symbols[i].kind == symbol.kind && symbols[i].index == symbol.index)
            return i;
    return SIZE_MAX;
}

json_t *symbol_names(const Model *model, const Symbol *symbols, size_t count)
{
    json_t *names = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(names, json_from_text(model_variable(model, symbols[i])->name));
    return names;
}

SymbolList symbols_of_kind(Arena *arena, const Model *model, Kind kind)
{
    size_t count = model_variables(model, kind)->count;
    SymbolList list = {NEW(arena, Symbol, count), count};
    for (size_t i = 0; i < count; i++)
        list.items[i] = (Symbol){kind, i};
    return list;
}

static bool read_variable(Place place, const Option *option, void *target)
{
    if (!json_is_string(place.value))
        return refuse_type(place, "a variable's name");
    return variable_read(place, json_string_value(place.value), option->kinds, target);
}

static bool read_variables(Place place, const Option *option, void *target)
{
    Option as_list = *option;
    as_list.item = &(Option){.type = &option_variable, .kinds = option->kinds};
    if (!option_list.read(place, &as_list, target))
        return false;
    const SymbolList *list = target;
    for (size_t i = 1; place.reader->model && i < list->count; i++)
        if (symbol_position(list->items, i, list->items[i]) != SIZE_MAX)
            return refuse(place_item(place, i), "'%s' is listed twice",
                          model_variable(place.reader->model, list->items[i])->name);
    return true;
}

static bool read_by_variable(Place place, const Option *option, void *target)
{
    bool fine = option_map.read(place, option, target);
    AnyMap map;
    memcpy(&map, target, sizeof map);
    Symbol *symbols = NEW(place.reader->arena, Symbol, map.count);
    for (size_t i = 0; i < map.count; i++)
        fine &= variable_read(place_member(place, map.keys[i]), map.keys[i], option->kinds, &symbols[i]);
    map.symbols = symbols;
    memcpy(target, &map, sizeof map);
    return fine;
}

/* "x-names" lets an editor offer the names of the chosen model. */
static json_t *with_names(json_t *schema, unsigned kinds)
{
    static const char *const words[] = {"states", "inputs", "parameters", "outputs", "terms"};
    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (kinds & 1U << i)
            json_array_append_new(json_put_array(schema, "x-names"), json_string(words[i]));
    return schema;
}

static json_t *variable_schema(const Option *option, json_t *definitions)
{
    (void)definitions;
    return with_names(json_pack("{s:s}", "type", "string"), option->kinds);
}

static json_t *variables_schema(const Option *option, json_t *definitions)
{
    return json_pack("{s:s, s:b, s:o}", "type", "array", "uniqueItems", true, "items",
                     variable_schema(option, definitions));
}

static json_t *by_variable_schema(const Option *option, json_t *definitions)
{
    return with_names(schema_of_map(option, definitions), option->kinds);
}

const OptionType option_variable = {sizeof(Symbol), read_variable, variable_schema, NULL};
const OptionType option_variables = {sizeof(SymbolList), read_variables, variables_schema, NULL};
const OptionType option_by_variable = {sizeof(AnyMap), read_by_variable, by_variable_schema, NULL};
