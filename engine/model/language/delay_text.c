#include "engine/model/language/delay_text.h"

#include "engine/model/rewrite.h"
#include "engine/spec/limits.h"

static const char NOT_OF_PARAMETERS[] = "the time of a delay may depend only on parameters";

static const char *mistake_in(const Graph *graph, const Node *arguments, size_t count)
{
    if (count != 2)
        return "delay takes an expression and a time, as in delay(u, 3)";
    if (graph_uses(graph, arguments[0], KIND_FIELD | KIND_CELL))
        return "what is delayed cannot vary along z; read a field with at() or mean() first";
    /* What a term depends on is known only once the model is finished. */
    if (graph_uses(graph, arguments[1], ~(unsigned)(KIND_PARAMETER | KIND_TERM)))
        return NOT_OF_PARAMETERS;
    return graph_node(graph, arguments[1]).value < 0 ? "a delay cannot be negative" : NULL;
}

Node delay_call(const Model *model, const Node *arguments, size_t count, Error *error)
{
    const char *mistake = mistake_in(model->graph, arguments, count);
    if (!mistake)
        return graph_delay(model->graph, arguments[0], arguments[1]);
    error_set(error, STATUS_INVALID, "%s", mistake);
    return NODE_NONE;
}

bool delays_check(Place place, const Model *model)
{
    NodeList delays = model_delays(place.reader->arena, model);
    if (delays.count > LIMIT_DELAYS)
        return refuse(place, "the model has %zu different delays; the limit is %d", delays.count,
                      LIMIT_DELAYS);
    for (size_t k = 0; k < delays.count; k++) {
        Node time = graph_node(model->graph, delays.items[k]).operands[1];
        if (graph_uses(model->graph, time, ~(unsigned)KIND_PARAMETER))
            return refuse(place, "%s, but one depends on '%s'", NOT_OF_PARAMETERS,
                          model_name_in(model, time, ~(unsigned)KIND_PARAMETER));
        double value = model_evaluate(model, time, &model->start);
        if (value >= 0 && isfinite(value))
            continue;
        Place parameter =
            place_member(place_member(place, "parameters"), model_name_in(model, time, KIND_PARAMETER));
        return refuse(parameter.value ? parameter : place,
                      "the delay of '%s' is %g; a delay must be finite and cannot be negative",
                      model_name_in(model, graph_node(model->graph, delays.items[k]).operands[0], ~0u),
                      value);
    }
    return true;
}
