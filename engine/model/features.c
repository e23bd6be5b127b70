#include "engine/model/features.h"

#include "engine/model/grid.h"
#include "engine/model/rewrite.h"
#include "engine/spec/limits.h"

static const struct {
    Feature feature;
    const char *what, *remedy;
} explanations[] = {
    {FEATURE_ALGEBRAIC, "algebraic equations that are nonlinear in their unknowns",
     "solve them for the unknowns and write those as terms"},
    {FEATURE_DELAYS, "delays", "replace each delay with a few lags in series"},
    {FEATURE_DELAYED_STATES, "a delayed state in a rate", "replace that delay with a few lags in series"},
    {FEATURE_DISCRETE, "discrete time", "write the model with rates"},
    {FEATURE_EVENTS, "events", "write the model for one mode"},
};

static bool has_delayed_states(const Model *model)
{
    size_t length = 0, count = model->grid ? model->grid->lumped : model->states.count;
    const Node *order = graph_walk(model->graph, model->rates, count, &length);
    for (size_t i = 0; i < length; i++) {
        NodeInfo info = graph_node(model->graph, order[i]);
        if (info.operation == OP_DELAY && (info.kinds & KIND_STATE))
            return true;
    }
    return false;
}

unsigned model_features(const Model *model)
{
    unsigned features = 0;
    if (!model_is_written_out(model))
        features |= FEATURE_FIELDS;
    if (model_uses(model, KIND_DELAYED))
        features |= FEATURE_DELAYS | (has_delayed_states(model) ? FEATURE_DELAYED_STATES : 0);
    if (graph_implicit_at(model->graph, 0))
        features |= FEATURE_ALGEBRAIC;
    if (model->period > 0)
        features |= FEATURE_DISCRETE;
    if (model->event_count)
        features |= FEATURE_EVENTS;
    return features;
}

/* "use a, b or c, or ", or nothing if no other method takes all these features. */
static const char *recommend(Arena *arena, Alternatives alternatives, unsigned features)
{
    const char *list = NULL, *last = NULL;
    for (size_t i = 0; alternatives.at && alternatives.at(i).name; i++) {
        Method method = alternatives.at(i);
        if (features & ~method.takes)
            continue;
        if (last)
            list = list ? arena_format(arena, "%s, %s", list, last) : last;
        last = method.name;
    }
    if (!last)
        return "";
    return list ? arena_format(arena, "use %s or %s, or ", list, last)
                : arena_format(arena, "use %s, or ", last);
}

bool features_require(Place place, const Model *model, Method method, Alternatives alternatives)
{
    unsigned features = model_features(model), missing = features & ~method.takes;
    for (size_t i = 0; i < COUNT_OF(explanations); i++)
        if (missing & explanations[i].feature)
            return refuse(place, "%s does not take a model with %s; %s%s", method.name, explanations[i].what,
                          recommend(place.reader->arena, alternatives, features), explanations[i].remedy);
    if (!missing)
        return true;
    const Grid *grid = model->grid;
    return refuse(place, "%s takes at most %d states, but %zu cells make %zu; %s to %zu or fewer",
                  method.name, LIMIT_STATES, grid->cells, model->states.count, alternatives.coarser,
                  (LIMIT_STATES - grid->lumped) / grid->field_count);
}
