#include "engine/spec/variant.h"

#include "engine/spec/schema.h"

#include <stdint.h>

size_t variant_read(Place place, const Variants *variants, void *shared, void **options)
{
    Arena *arena = place.reader->arena;
    if (json_is_string(place.value)) {
        refuse(place, "must be an object, such as {\"type\": \"%.60s\"}", json_string_value(place.value));
        return SIZE_MAX;
    }
    if (!place_expect_object(&place))
        return SIZE_MAX;
    const char **names = NULL;
    size_t count = 0;
    while (variants->at(count))
        APPEND(arena, names, count, variants->at(count)->name);
    APPEND(arena, names, count, NULL);

    Place type = place_member(place, "type");
    if (!type.value && variants->fallback)
        place_set(&type, json_string(variants->fallback));
    if (!type.value) {
        refuse(type, "'type' is missing. It names the %s, such as \"%s\".", variants->what, names[0]);
        return SIZE_MAX;
    }
    int index = -1;
    if (!option_read(type, &(Option){variants->what, .type = &option_choice, .choices = names}, &index))
        return SIZE_MAX;

    const Option *variant = variants->at((size_t)index);
    static const Option type_member[] = {{.name = "type"}, {0}};
    options_refuse_others(place,
                          (const Option *const[]){type_member, variant->members, variants->shared, NULL});
    for (const Option *member = variants->shared; member && member->name; member++)
        option_read_member(place, member, shared);
    *options = arena_alloc(arena, 1, variant->size);
    bool fine = true;
    for (const Option *member = variant->members; member->name; member++)
        fine &= option_read_member(place, member, *options);
    if (fine && variant->check)
        variant->check(place, *options);
    return (size_t)index;
}

json_t *variant_schema(const Variants *variants, json_t *definitions)
{
    json_t *choices = json_array();
    for (size_t i = 0; variants->at(i); i++) {
        const Option *variant = variants->at(i);
        json_t *schema = json_pack("{s:s, s:s, s:s, s:b, s:{s:{s:s}}, s:[s]}", "title", variant->name,
                                   "description", variant->help, "type", "object", "additionalProperties",
                                   false, "properties", "type", "const", variant->name, "required", "type");
        schema_add_members(schema, variant->members, definitions);
        if (variants->shared)
            schema_add_members(schema, variants->shared, definitions);
        json_array_append_new(choices, schema);
    }
    return json_pack("{s:o}", "oneOf", choices);
}
