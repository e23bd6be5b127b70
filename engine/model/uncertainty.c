#include "engine/model/uncertainty.h"

#include "engine/spec/schema.h"

typedef struct Written {
    NumberList uniform, normal;
} Written;

static const Option members[] = {
    {"uniform", "[low, high]", &option_list, offsetof(Written, uniform), .range = BETWEEN(2, 2),
     .item = &any_number},
    {"normal", "[mean, standard deviation]", &option_list, offsetof(Written, normal), .range = BETWEEN(2, 2),
     .item = &any_number},
    {0},
};
static const Option written_object = {.type = &option_object, .members = members, .size = sizeof(Written)};

static bool read_distribution(Place place, const Option *option, void *target)
{
    (void)option;
    Written written = {0};
    if (!option_read(place, &written_object, &written))
        return false;
    if (!written.uniform.items == !written.normal.items)
        return refuse(place,
                      "needs either \"uniform\": [low, high] or \"normal\": [mean, standard deviation]");
    const double *pair = written.normal.items ? written.normal.items : written.uniform.items;
    if (written.normal.items) {
        *(Distribution *)target = (Distribution){true, pair[0], pair[1]};
        return pair[1] > 0 || refuse(place_member(place, "normal"),
                                     "the standard deviation must be above 0, not %g", pair[1]);
    }
    *(Distribution *)target = (Distribution){false, pair[0] / 2 + pair[1] / 2, pair[1] / 2 - pair[0] / 2};
    return pair[0] < pair[1] ||
           refuse(place_member(place, "uniform"), "low (%g) must be below high (%g)", pair[0], pair[1]);
}

static json_t *distribution_schema(const Option *option, json_t *definitions)
{
    (void)option;
    return schema_of_object(&written_object, definitions);
}

static const OptionType option_distribution = {sizeof(Distribution), read_distribution, distribution_schema,
                                               NULL};
const Option any_distribution = {.type = &option_distribution};

Uncertainty uncertainty_for(Arena *arena, const Uncertainty *uncertainty, const Model *model)
{
    Symbol *symbols = NEW(arena, Symbol, uncertainty->count);
    Uncertainty own = {NEW(arena, Distribution, uncertainty->count), 0,
                       NEW(arena, const char *, uncertainty->count), symbols};
    for (size_t i = 0; i < uncertainty->count; i++) {
        if (!model_find(model, uncertainty->keys[i], KIND_PARAMETER | KIND_STATE, &symbols[own.count]))
            continue;
        own.keys[own.count] = uncertainty->keys[i];
        own.items[own.count++] = uncertainty->items[i];
    }
    return own;
}
