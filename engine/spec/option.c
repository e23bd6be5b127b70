#include "engine/spec/option.h"

#include "engine/base/json.h"
#include "engine/spec/schema.h"

#include <string.h>

/* The largest whole number that every JSON reader keeps exactly. */
static const double LARGEST_COUNT = 9007199254740992.0;

bool range_check(Place place, const Range *range, double value)
{
    if (!range->bounded)
        return true;
    /* A bound that only keeps denormal numbers out would puzzle whoever wrote 0. */
    if (value <= 0 && range->min > 0 && range->min < 1e-20)
        return refuse(place, "must be above 0, not %.15g", value);
    if (range->open_min ? !(value > range->min) : !(value >= range->min))
        return refuse(place, "must be %s %.15g, not %.15g", range->open_min ? "above" : "at least",
                      range->min, value);
    if (range->open_max ? !(value < range->max) : !(value <= range->max))
        return refuse(place, "must be %s %.15g, not %.15g", range->open_max ? "below" : "at most", range->max,
                      value);
    return true;
}

bool bounds_check(Place object, double min, double max)
{
    return !(min > max) || refuse(place_member(object, "min"), "min (%g) is above max (%g)", min, max);
}

static bool length_check(Place place, const Range *range, size_t length, const char *unit)
{
    if (range->bounded && range->min == range->max && (double)length != range->min)
        return refuse(place, "must have %.0f %s, not %zu", range->min, unit, length);
    if (range->bounded && (double)length < range->min)
        return length == 0 ? refuse(place, "must not be empty")
                           : refuse(place, "must have at least %.0f %s, not %zu", range->min, unit, length);
    if (range->bounded && (double)length > range->max)
        return refuse(place, "has %zu %s; the limit is %.0f", length, unit, range->max);
    return true;
}

bool option_read(Place place, const Option *option, void *target)
{
    size_t before = place.reader->mistakes;
    if (option->type->read(place, option, target) && option->check) {
        /* Reading may have replaced the value, as with a lone item of a list. */
        place.value =
            place.key ? json_object_get(place.parent, place.key) : json_array_get(place.parent, place.index);
        option->check(place, target);
    }
    return place.reader->mistakes == before;
}

bool option_read_member(Place object, const Option *option, void *base)
{
    void *target = (char *)base + option->offset;
    if (option->type->absent)
        option->type->absent(target);
    if (json_is_null(json_object_get(object.value, option->name)))
        json_object_del(object.value, option->name);
    if (!json_object_get(object.value, option->name) && !option->fallback && !option->required)
        return true;

    Place place = place_member(object, option->name);
    if (!place.value && option->required)
        return refuse(place, "'%s' is missing. %s", option->name, option->help);
    if (!place.value)
        place_set(&place, json_loads(option->fallback, JSON_DECODE_ANY, NULL));
    return option_read(place, option, target);
}

static bool is_declared(const Option *const *tables, const char *key)
{
    for (; *tables; tables++)
        for (const Option *option = *tables; option->name; option++)
            if (strcmp(option->name, key) == 0)
                return true;
    return false;
}

bool options_refuse_others(Place object, const Option *const *tables)
{
    const char **names = NULL, *key = NULL;
    size_t count = 0;
    json_t *value = NULL;
    json_object_foreach (object.value, key, value) {
        if (is_declared(tables, key))
            continue;
        bool collected = count > 0;
        for (const Option *const *table = tables; *table && !collected; table++)
            for (const Option *option = *table; option->name; option++)
                APPEND(object.reader->arena, names, count, option->name);
        refuse_unknown(place_member(object, key), "key", key, names, count);
    }
    return !names;
}

static bool read_number(Place place, const Option *option, void *target)
{
    if (!json_is_number(place.value))
        return refuse_type(place, "a number");
    *(double *)target = json_number_value(place.value);
    return range_check(place, &option->range, *(double *)target);
}

static void absent_number(void *target)
{
    *(double *)target = NAN;
}

static bool read_count(Place place, const Option *option, void *target)
{
    double value = json_number_value(place.value);
    if (!json_is_number(place.value) || value != floor(value))
        return refuse_type(place, "a whole number");
    if (!range_check(place, &option->range, value) ||
        !range_check(place, &(Range)BETWEEN(0, LARGEST_COUNT), value))
        return false;
    *(size_t *)target = (size_t)value;
    return true;
}

static bool read_flag(Place place, const Option *option, void *target)
{
    (void)option;
    *(bool *)target = json_is_true(place.value);
    return json_is_boolean(place.value) || refuse_type(place, "true or false");
}

static bool read_text(Place place, const Option *option, void *target)
{
    if (!json_is_string(place.value))
        return refuse_type(place, "text");
    const char *text = json_string_value(place.value);
    *(const char **)target = text;
    size_t characters = 0;
    for (const char *c = text; *c; c++)
        characters += (*c & 0xC0) != 0x80;
    return length_check(place, &option->range, characters, "characters");
}

static bool read_choice(Place place, const Option *option, void *target)
{
    if (!json_is_string(place.value))
        return refuse_type(place,
                           arena_format(place.reader->arena, "text, such as \"%s\"", *option->choices));
    const char *word = json_string_value(place.value);
    size_t count = 0;
    for (; option->choices[count]; count++) {
        if (strcmp(option->choices[count], word) == 0) {
            *(int *)target = (int)count;
            return true;
        }
    }
    return refuse_unknown(place, option->name ? option->name : "choice", word, option->choices, count);
}

static void absent_choice(void *target)
{
    *(int *)target = -1;
}

static bool read_json(Place place, const Option *option, void *target)
{
    (void)option;
    *(json_t **)target = place.value;
    return true;
}

/* The value stays as it was written, so that mistakes in it are reported where the user can find them. */
static bool read_shorthand(Place place, const Option *option, void *target)
{
    bool fine = true;
    for (const Option *member = option->members; member->name; member++) {
        void *field = (char *)target + member->offset;
        if (member->type->absent)
            member->type->absent(field);
        if (strcmp(member->name, option->shorthand) == 0) {
            fine &= option_read(place, member, field);
        } else if (member->fallback) {
            json_t *fallback = json_loads(member->fallback, JSON_DECODE_ANY, NULL);
            option_read(place_root(place.reader, arena_keep(place.reader->arena, fallback)), member, field);
        }
    }
    return fine;
}

static bool read_object(Place place, const Option *option, void *target)
{
    if (option->shorthand && (json_is_number(place.value) || json_is_string(place.value)))
        return read_shorthand(place, option, target);
    if (!place_expect_object(&place))
        return false;
    size_t before = place.reader->mistakes;
    options_refuse_others(place, (const Option *const[]){option->members, NULL});
    for (const Option *member = option->members; member->name; member++)
        option_read_member(place, member, target);
    return place.reader->mistakes == before;
}

static bool read_maybe_object(Place place, const Option *option, void *target)
{
    *(void **)target = arena_alloc(place.reader->arena, 1, option->size);
    return read_object(place, option, *(void **)target);
}

static size_t target_size(const Option *option)
{
    return option->type->size ? option->type->size : option->size;
}

/* MATLAB writes a list of one as its only item, which for a list of rows is a flat list. */
static bool is_lone_item(const json_t *value, const Option *item)
{
    if (!json_is_array(value))
        return true;
    return item->type == &option_list && json_array_size(value) > 0 &&
           !json_is_array(json_array_get(value, 0));
}

static bool read_list(Place place, const Option *option, void *target)
{
    bool lone = is_lone_item(place.value, option->item);
    if (lone)
        place_set(&place, json_pack("[O]", place.value));
    size_t count = json_array_size(place.value), size = target_size(option->item);
    if (!length_check(place, &option->range, count, "items"))
        return false;
    AnyList list = {arena_alloc(place.reader->arena, count, size), count};
    bool fine = true;
    for (size_t i = 0; i < count; i++) {
        Place item = place_item(place, i);
        if (lone)
            item.pointer = place.pointer;
        fine &= option_read(item, option->item, (char *)list.items + i * size);
    }
    memcpy(target, &list, sizeof list);
    return fine;
}

static bool read_map(Place place, const Option *option, void *target)
{
    if (!place_expect_object(&place) ||
        !length_check(place, &option->range, json_object_size(place.value), "entries"))
        return false;
    Arena *arena = place.reader->arena;
    size_t count = json_object_size(place.value), size = target_size(option->item);
    AnyMap map = {.items = arena_alloc(arena, count, size), .keys = NEW(arena, const char *, count)};
    bool fine = true;
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (place.value, key, value) {
        map.keys[map.count] = key;
        fine &= option_read(place_member(place, key), option->item, (char *)map.items + map.count++ * size);
    }
    memcpy(target, &map, sizeof map);
    return fine;
}

const OptionType option_number = {sizeof(double), read_number, schema_of_number, absent_number};
const OptionType option_count = {sizeof(size_t), read_count, schema_of_count, NULL};
const OptionType option_flag = {sizeof(bool), read_flag, schema_of_flag, NULL};
const OptionType option_text = {sizeof(char *), read_text, schema_of_text, NULL};
const OptionType option_choice = {sizeof(int), read_choice, schema_of_choice, absent_choice};
const OptionType option_json = {sizeof(json_t *), read_json, schema_of_anything, NULL};
const OptionType option_object = {0, read_object, schema_of_object, NULL};
const OptionType option_maybe_object = {sizeof(void *), read_maybe_object, schema_of_object, NULL};
const OptionType option_list = {sizeof(AnyList), read_list, schema_of_list, NULL};
const OptionType option_map = {sizeof(AnyMap), read_map, schema_of_map, NULL};

const Option any_number = {.type = &option_number};
const Option positive_number = {.type = &option_number, .range = POSITIVE};
const Option not_negative_number = {.type = &option_number, .range = NOT_NEGATIVE};
const Option any_text = {.type = &option_text};
