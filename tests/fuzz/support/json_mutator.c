/* Mutations that keep a definition valid JSON. Changed bytes alone seldom get past the JSON parser, which is
 * not ours. The words of the definition's own schema serve as new keys and values. */
#include "engine/base/json.h"
#include "engine/engine.h"
#include "tests/fuzz/support/fuzz.h"

#include <string.h>

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed);
size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t room, unsigned seed);

static size_t pick(unsigned *seed, size_t count)
{
    return count ? (size_t)rand_r(seed) % count : 0;
}

static const char *some_key(unsigned *seed, json_t *object)
{
    void *member = json_object_iter(object);
    for (size_t skip = pick(seed, json_object_size(object)); skip; skip--)
        member = json_object_iter_next(object, member);
    return member ? json_object_iter_key(member) : "";
}

/* NULL if there is none. */
static json_t *some_child(unsigned *seed, json_t *parent)
{
    return json_is_object(parent) ? json_object_get(parent, some_key(seed, parent))
                                  : json_array_get(parent, pick(seed, json_array_size(parent)));
}

/* An object or a list at any depth. */
static json_t *some_container(unsigned *seed, json_t *root)
{
    for (int tries = 0; tries < 3 && pick(seed, 8); tries++) {
        json_t *child = some_child(seed, root);
        if (json_is_object(child) || json_is_array(child))
            return some_container(seed, child);
    }
    return root;
}

/* Adds to `tables` each table of options in the schema, as {name: [values that it suggests]}. */
static void collect_tables(json_t *schema, json_t *tables)
{
    const char *key = NULL;
    json_t *part = NULL, *table = json_object();
    json_object_foreach (json_object_get(schema, "properties"), key, part) {
        json_t *values = json_put_array(table, key);
        json_array_extend(values, json_object_get(part, "enum"));
        json_array_append(values, json_object_get(part, "const"));
        json_array_append(values, json_object_get(part, "minimum"));
        json_array_append(values, json_object_get(part, "maximum"));
    }
    if (json_object_size(table))
        json_array_append(tables, table);
    json_decref(table);
    json_object_foreach (schema, key, part)
        collect_tables(part, tables);
    for (size_t i = 0; i < json_array_size(schema); i++)
        collect_tables(json_array_get(schema, i), tables);
}

/* A table of options that has `key`, or failing that any table. */
static json_t *some_table(unsigned *seed, const char *key)
{
    static json_t *tables;
    if (!tables) {
        json_t *schema = engine_schema();
        collect_tables(schema, tables = json_array());
        json_decref(schema);
    }
    json_t *table = some_child(seed, tables);
    for (size_t tries = 0; tries < 4 * json_array_size(tables) && !json_object_get(table, key); tries++)
        table = some_child(seed, tables);
    return table;
}

static json_t *changed_text(const char *text)
{
    char changed[400];
    size_t size = strnlen(text, sizeof changed / 2);
    memcpy(changed, text, size);
    changed[LLVMFuzzerMutate((uint8_t *)changed, size, sizeof changed - 1)] = '\0';
    return json_from_text(changed);
}

/* A new reference to what may replace `old`, which may be NULL. */
static json_t *some_value(unsigned *seed, json_t *root, json_t *old)
{
    static const double numbers[] = {0,   1,   -1,  2,    3,     0.5,    7,      20,    150,   2000,
                                     1e5, 1e9, 3e9, 1e19, 1e308, -1e308, 5e-324, 1e-12, 1e-300};
    static const char *const others[] = {"null", "true", "false", "[]",    "{}",
                                         "\"\"", "[[]]", "[{}]",  "[0, 1]"};
    if (json_is_string(old) && pick(seed, 3))
        return changed_text(json_string_value(old));
    switch (json_is_number(old) && pick(seed, 4) ? 0 : pick(seed, 6)) {
    case 1:
        return json_loads(others[pick(seed, COUNT_OF(others))], JSON_DECODE_ANY, NULL);
    case 2:
        return json_string(some_key(seed, some_container(seed, root)));
    case 3:
        return json_deep_copy(some_child(seed, some_container(seed, root)));
    case 4:
        return json_pack("[O?]", old);
    default:
        return json_from_number(numbers[pick(seed, COUNT_OF(numbers))]);
    }
}

static void mutate_list(unsigned *seed, json_t *root, json_t *list)
{
    size_t index = pick(seed, json_array_size(list));
    json_t *item = json_array_get(list, index);
    if (pick(seed, 2))
        json_array_set_new(list, index, some_value(seed, root, item));
    else if (pick(seed, 2))
        json_array_append_new(list, json_deep_copy(item));
    else
        json_array_remove(list, index);
}

static void mutate_object(unsigned *seed, json_t *root, json_t *object)
{
    const char *key = some_key(seed, object);
    json_t *old = json_object_get(object, key), *table = some_table(seed, key);
    const char *option = some_key(seed, table);
    json_t *suggested = some_child(seed, json_object_get(table, option));
    switch (pick(seed, 8)) {
    case 0:
        json_object_del(object, key);
        break;
    case 1:
        json_object_set_new(object, some_key(seed, some_container(seed, root)), json_deep_copy(old));
        break;
    case 2:
    case 3:
    case 4:
        json_object_set_new(object, option,
                            suggested && pick(seed, 3) ? json_deep_copy(suggested)
                                                       : some_value(seed, root, NULL));
        break;
    default:
        json_object_set_new(object, key, some_value(seed, root, old));
    }
}

/* Releases `root`. Returns the size of its text, or 0 if that does not fit. */
static size_t write_back(json_t *root, uint8_t *out, size_t room)
{
    Buffer text = {0};
    json_write(&text, root, 0);
    size_t size = text.size <= room ? text.size : 0;
    memcpy(out, text.data, size);
    buffer_free(&text);
    json_decref(root);
    return size;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed)
{
    json_t *root = pick(&seed, 16) ? json_loadb((const char *)data, size, 0, NULL) : NULL;
    if (!root)
        return LLVMFuzzerMutate(data, size, room);
    json_t *container = some_container(&seed, root);
    (json_is_array(container) ? mutate_list : mutate_object)(&seed, root, container);
    size_t written = write_back(root, data, room);
    return written ? written : size;
}

/* Gives the first definition a part of the second, such as its controller or one option of its study. */
size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t room, unsigned seed)
{
    json_t *root = json_loadb((const char *)first, first_size, 0, NULL), *to = root;
    json_t *donor = json_loadb((const char *)second, second_size, 0, NULL), *from = donor;
    const char *key = some_key(&seed, from);
    while (json_is_object(json_object_get(to, key)) && json_object_size(json_object_get(from, key)) &&
           pick(&seed, 2)) {
        to = json_object_get(to, key);
        from = json_object_get(from, key);
        key = some_key(&seed, from);
    }
    json_object_set(to, key, json_object_get(from, key));
    json_decref(donor);
    return root ? write_back(root, out, room) : 0;
}
