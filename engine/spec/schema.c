#include "engine/spec/schema.h"

#include "engine/base/json.h"

#include <string.h>

json_t *option_schema(const Option *option, json_t *definitions)
{
    json_t *schema = option->type->schema(option, definitions);
    if (option->help)
        json_put_text(schema, "description", option->help);
    if (option->fallback)
        json_object_set_new(schema, "default", json_loads(option->fallback, JSON_DECODE_ANY, NULL));
    return schema;
}

void schema_add_members(json_t *schema, const Option *members, json_t *definitions)
{
    json_t *properties = json_put_object(schema, "properties");
    for (const Option *member = members; member->name; member++) {
        json_object_set_new(properties, member->name, option_schema(member, definitions));
        if (member->required)
            json_array_append_new(json_put_array(schema, "required"), json_string(member->name));
    }
}

json_t *schema_shared(json_t *definitions, const char *name, json_t *(*build)(json_t *definitions))
{
    if (!json_object_get(definitions, name)) {
        /* A placeholder ends the recursion of a part that contains itself. */
        json_object_set_new(definitions, name, json_true());
        json_object_set_new(definitions, name, build(definitions));
    }
    return json_pack("{s:s+}", "$ref", "#/$defs/", name);
}

static json_t *ranged(const char *type, const Range *range, const char *min_key, const char *max_key)
{
    json_t *schema = json_pack("{s:s}", "type", type);
    if (range->bounded && isfinite(range->min))
        json_put_number(schema, range->open_min ? "exclusiveMinimum" : min_key, range->min);
    if (range->bounded && isfinite(range->max))
        json_put_number(schema, range->open_max ? "exclusiveMaximum" : max_key, range->max);
    return schema;
}

json_t *schema_of_number(const Option *option, json_t *definitions)
{
    (void)definitions;
    return ranged("number", &option->range, "minimum", "maximum");
}

json_t *schema_of_count(const Option *option, json_t *definitions)
{
    (void)definitions;
    return ranged("integer", option->range.bounded ? &option->range : &(Range)NOT_NEGATIVE, "minimum",
                  "maximum");
}

json_t *schema_of_flag(const Option *option, json_t *definitions)
{
    (void)option, (void)definitions;
    return json_pack("{s:s}", "type", "boolean");
}

json_t *schema_of_text(const Option *option, json_t *definitions)
{
    (void)definitions;
    return ranged("string", &option->range, "minLength", "maxLength");
}

json_t *schema_of_choice(const Option *option, json_t *definitions)
{
    (void)definitions;
    json_t *schema = json_pack("{s:s}", "type", "string");
    for (const char *const *choice = option->choices; *choice; choice++)
        json_array_append_new(json_put_array(schema, "enum"), json_string(*choice));
    return schema;
}

json_t *schema_of_anything(const Option *option, json_t *definitions)
{
    (void)option, (void)definitions;
    return json_object();
}

json_t *schema_of_object(const Option *option, json_t *definitions)
{
    json_t *schema = json_pack("{s:s, s:b}", "type", "object", "additionalProperties", false);
    schema_add_members(schema, option->members, definitions);
    for (const Option *member = option->members; option->shorthand && member->name; member++)
        if (strcmp(member->name, option->shorthand) == 0)
            return json_pack("{s:[oo]}", "anyOf", option_schema(member, definitions), schema);
    return schema;
}

json_t *schema_of_list(const Option *option, json_t *definitions)
{
    json_t *schema = ranged("array", &option->range, "minItems", "maxItems");
    json_object_set_new(schema, "items", option_schema(option->item, definitions));
    return schema;
}

json_t *schema_of_map(const Option *option, json_t *definitions)
{
    json_t *schema = ranged("object", &option->range, "minProperties", "maxProperties");
    json_object_set_new(schema, "additionalProperties", option_schema(option->item, definitions));
    return schema;
}
