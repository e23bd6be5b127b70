#include "engine/model/uncertainty.h"

#include "engine/math/dense.h"
#include "engine/math/statistics/random.h"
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

double distribution_germ(const Distribution *distribution, double probability)
{
    return distribution->normal ? normal_quantile(probability) : 2 * probability - 1;
}

void uncertain_start(const Model *model, const Symbol *symbols, const double *values, size_t count,
                     Point *point)
{
    point->time = 0;
    dense_copy(model->parameters.count, model->start.parameters, point->parameters);
    dense_copy(model->inputs.count, model->start.inputs, point->inputs);
    for (size_t k = 0; k < count; k++)
        if (symbols[k].kind == KIND_PARAMETER)
            point->parameters[symbols[k].index] = values[k];
    for (size_t i = 0; i < model->states.count; i++) {
        Node initial = model->states.items[i].initial;
        point->states[i] = graph_uses(model->graph, initial, KIND_PARAMETER)
                               ? model_evaluate(model, initial, point)
                               : model->start.states[i];
    }
    for (size_t k = 0; k < count; k++)
        if (symbols[k].kind == KIND_STATE)
            point->states[symbols[k].index] = values[k];
}
