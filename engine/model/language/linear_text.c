/* `linear`: dx/dt = A x + B u, or with a period the next x, and y = C x + D u. */
#include "engine/model/language/builder.h"

#include "engine/spec/limits.h"

#include <string.h>

/* MATLAB writes a column as a flat list, which is read as one row. */
static void stand_up(Arena *arena, MatrixText *matrix)
{
    const RowText row = matrix->items[0];
    matrix->items = NEW(arena, RowText, row.count);
    matrix->count = row.count;
    for (size_t i = 0; i < row.count; i++)
        matrix->items[i] = (RowText){row.items + i, 1};
}

static size_t width_of(const MatrixText *matrix)
{
    return matrix->count ? matrix->items[0].count : 0;
}

static bool check_shape(Place place, const MatrixText *matrix, size_t rows, const char *row_kind,
                        size_t columns, const char *column_kind)
{
    if (!matrix->count)
        return true;
    if (matrix->count != rows)
        return refuse(place, "needs one row per %s, which is %zu, but has %zu", row_kind, rows,
                      matrix->count);
    for (size_t i = 0; i < rows; i++)
        if (matrix->items[i].count != columns)
            return refuse(place_item(place, i), "needs one number per %s, which is %zu, but has %zu",
                          column_kind, columns, matrix->items[i].count);
    return true;
}

static bool name_all(Place place, TextList *names, const char *stem, size_t count, size_t limit)
{
    Arena *arena = place.reader->arena;
    if (count > limit)
        return refuse(place, "the matrices give %zu %s; the limit is %zu", count, place.key, limit);
    if (names->count && names->count != count)
        return refuse(place, "has %zu names, but the matrices give %zu %s", names->count, count, place.key);
    for (size_t i = 0; i < names->count; i++)
        if (strchr(names->items[i], '['))
            return refuse(place_item(place, i), "a name here has no index");
    if (!names->count) {
        *names = (TextList){NEW(arena, const char *, count), count};
        for (size_t i = 0; i < count; i++)
            names->items[i] = arena_format(arena, "%s%zu", stem, i + 1);
        json_t *written = json_array();
        for (size_t i = 0; i < count; i++)
            json_array_append_new(written, json_string(names->items[i]));
        place_set(&place, written);
    }
    for (size_t i = 0; i < count; i++)
        for (size_t k = 0; k < i; k++)
            if (strcmp(names->items[k], names->items[i]) == 0)
                return refuse(place_item(place, i), "'%s' is listed twice", names->items[i]);
    return true;
}

static bool check_all(Place place, LinearText *linear)
{
    Arena *arena = place.reader->arena;
    size_t n = linear->a.count;
    if (n > 1 && linear->b.count == 1 && width_of(&linear->b) == n)
        stand_up(arena, &linear->b);
    if (n == 1 && linear->c.count == 1)
        stand_up(arena, &linear->c);
    if (linear->c.count > 1 && linear->d.count == 1 && width_of(&linear->d) == linear->c.count)
        stand_up(arena, &linear->d);
    size_t m = width_of(linear->b.count ? &linear->b : &linear->d);
    size_t p = linear->c.count ? linear->c.count : linear->d.count;
    /* A lone 0 stands for a matrix of zeros, as in MATLAB. */
    const json_t *lone =
        linear->d.count == 1 && width_of(&linear->d) == 1 ? linear->d.items->items->place.value : NULL;
    if (json_is_number(lone) && json_number_value(lone) == 0) {
        m = width_of(&linear->b);
        p = linear->c.count;
        linear->d.count = 0;
    }
    return check_shape(place_member(place, "A"), &linear->a, n, "state", n, "state") &&
           check_shape(place_member(place, "B"), &linear->b, n, "state", m, "input") &&
           check_shape(place_member(place, "C"), &linear->c, p, "output", n, "state") &&
           check_shape(place_member(place, "D"), &linear->d, p, "output", m, "input") &&
           name_all(place_member(place, "states"), &linear->states, "x", n, LIMIT_STATES) &&
           name_all(place_member(place, "inputs"), &linear->inputs, "u", m, LIMIT_INPUTS) &&
           name_all(place_member(place, "outputs"), &linear->outputs, "y", p, LIMIT_OUTPUTS);
}

static VariableText *find(const VariableTexts *texts, const char *name)
{
    for (size_t i = 0; i < texts->count; i++)
        if (strcmp(texts->keys[i], name) == 0)
            return &texts->items[i];
    return NULL;
}

/* Puts the listed names first, in their order. An entry of that name gives its initial value, bounds and
 * unit, if it `may_merge`. */
static void put_first(Arena *arena, Place list, const TextList *names, VariableTexts *texts, bool may_merge)
{
    size_t room = names->count + texts->count;
    VariableTexts all = {NEW(arena, VariableText, room), names->count, NEW(arena, const char *, room), NULL};
    for (size_t i = 0; i < names->count; i++) {
        VariableText *own = may_merge ? find(texts, names->items[i]) : NULL;
        all.keys[i] = names->items[i];
        all.items[i] = own ? *own : (VariableText){.min = NAN, .max = NAN, .place = place_item(list, i)};
        all.items[i].linear_row = i + 1;
        if (own)
            own->linear_row = i + 1;
        if (own && own->expression.place.value)
            refuse(own->expression.place, "'%s' already has its equation from linear", names->items[i]);
    }
    for (size_t i = 0; i < texts->count; i++) {
        if (texts->items[i].linear_row)
            continue;
        all.keys[all.count] = texts->keys[i];
        all.items[all.count++] = texts->items[i];
    }
    *texts = all;
}

static bool is_computed(const ModelText *text, const char *name)
{
    return find(&text->states, name) || find(&text->terms, name) || find(&text->outputs, name) ||
           find(&text->algebraic, name) || find(&text->transfer, name);
}

void linear_declare(Builder *b)
{
    ModelText *text = &b->text;
    LinearText *linear = text->linear;
    if (!linear)
        return;
    Place place = place_member(b->place, "linear");
    if (!linear->is_sound || !check_all(place, linear))
        return;
    put_first(b->arena, place_member(place, "states"), &linear->states, &text->states, true);
    put_first(b->arena, place_member(place, "outputs"), &linear->outputs, &text->outputs, false);
    /* A name that the model computes elsewhere drives the block. */
    for (size_t j = 0; j < linear->inputs.count; j++)
        if (!is_computed(text, linear->inputs.items[j]))
            model_text_add_input(b->place, text, linear->inputs.items[j],
                                 place_item(place_member(place, "inputs"), j));
    if (text->states.count > LIMIT_STATES || text->inputs.count > LIMIT_INPUTS)
        refuse(place, "with these, the model is beyond the limit of %d states or of %d inputs", LIMIT_STATES,
               LIMIT_INPUTS);
}

static Node add_products(Builder *b, Node sum, const MatrixText *matrix, size_t row, const TextList *names)
{
    Graph *graph = b->model->graph;
    for (size_t j = 0; matrix->count && j < names->count; j++) {
        Node factor = builder_parse_raw(b, &matrix->items[row].items[j]);
        const json_t *variable =
            factor == NODE_ZERO ? NULL : json_object_get(b->vocabulary.names, names->items[j]);
        sum = graph_add(graph, sum, graph_multiply(graph, factor, (Node)json_integer_value(variable)));
    }
    return sum;
}

Node linear_row(Builder *b, const VariableText *text, Kind kind)
{
    const LinearText *linear = b->text.linear;
    bool is_state = kind == KIND_STATE;
    Node sum =
        add_products(b, NODE_ZERO, is_state ? &linear->a : &linear->c, text->linear_row - 1, &linear->states);
    return add_products(b, sum, is_state ? &linear->b : &linear->d, text->linear_row - 1, &linear->inputs);
}
