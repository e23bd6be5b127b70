#include "engine/model/language/event_text.h"

#include "engine/graph/parser.h"
#include "engine/spec/limits.h"

#include <string.h>

static const Option event_members[] = {
    {"when", "A condition. The event fires when it becomes true, or if it is true at the start.",
     &option_expression, offsetof(EventText, when), .required = true},
    {"set", "The new values of states, all computed from the values before the event.", &option_map,
     offsetof(EventText, set), "{}", .range = BETWEEN(0, LIMIT_STATES), .item = &any_expression},
    {"description", "What happens.", &option_text, .offset = offsetof(EventText, description)},
    {0},
};

const Option event_option = {.type = &option_object, .members = event_members, .size = sizeof(EventText)};

static Node parse_under(Builder *b, Expression expression, const RangeIndex *index)
{
    expression.index = index;
    return builder_parse(b, &expression, ALL_KINDS);
}

/* Whether the value changes smoothly with time or with a state that is no mode. */
static bool moves(Builder *b, Node node)
{
    const Model *model = b->model;
    size_t length = 0, count = 0;
    const Node *order = graph_walk(model->graph, &node, 1, &length);
    Node *moving = NULL;
    for (size_t i = 0; i < length; i++) {
        Symbol symbol = graph_node(model->graph, order[i]).symbol;
        if (symbol.kind == KIND_TIME ||
            (symbol.kind == KIND_STATE && model->rates[symbol.index] != NODE_ZERO))
            APPEND(b->arena, moving, count, order[i]);
    }
    return count && graph_jacobian(b->arena, model->graph, &node, 1, moving, count).count;
}

/* Other tools take a function whose zeros are the events. Here it would be true from the start. */
static void check_condition(Builder *b, Place place, Node condition)
{
    if (b->model->period == 0 && !b->model->grid && moves(b, condition))
        refuse(
            place,
            "must be a comparison, such as \"x < 0\"; this number would count as true whenever it is not 0");
}

static void build_assignments(Builder *b, Place place, const EventText *text, const RangeIndex *index,
                              Event *event)
{
    const Model *model = b->model;
    size_t *sources = NULL;
    Elements states = declare_elements(b, place_member(place, "set"), text->set.keys, text->set.count, index,
                                       LIMIT_STATES, &sources);
    event->states = NEW(b->arena, size_t, states.count);
    event->values = NEW(b->arena, Node, states.count);
    for (size_t k = 0; k < states.count; k++) {
        const Expression *value = &text->set.items[sources[k]];
        const char *name = states.items[k].name;
        Symbol symbol;
        if (!value->place.value || !reader_lists_mistakes(place.reader))
            continue;
        if (!model_find(model, name, KIND_STATE, &symbol)) {
            refuse(value->place, "%s. An event sets only states; a mode is a state with \"rate\": 0",
                   model_explain_unknown(b->arena, model, name, KIND_STATE));
            continue;
        }
        for (size_t earlier = 0; earlier < event->count; earlier++)
            if (event->states[earlier] == symbol.index)
                refuse(value->place, "the event sets '%s' twice", name);
        event->states[event->count] = symbol.index;
        event->values[event->count++] = parse_under(b, *value, states.items[k].index);
    }
}

void events_build(Builder *b)
{
    Model *model = b->model;
    if (!b->text.events.count)
        return;
    Place section = place_member(b->place, "events");
    size_t *sources = NULL;
    Elements events =
        declare_elements(b, section, b->text.events.keys, b->text.events.count, NULL, LIMIT_EVENTS, &sources);
    model->event_count = events.count;
    model->events = NEW(b->arena, Event, events.count);
    for (size_t e = 0; e < events.count; e++) {
        const EventText *written = &b->text.events.items[sources[e]];
        const Element *element = &events.items[e];
        const char *name = element->name;
        Place place = place_member(section, element->key);
        if (!strchr(name, '[') && (!is_identifier(name) || strlen(name) > LIMIT_NAME_LENGTH))
            refuse(place, "a name has at most %d letters, digits and _, and no digit first",
                   LIMIT_NAME_LENGTH);
        for (size_t earlier = 0; earlier < e; earlier++)
            if (strcmp(events.items[earlier].name, name) == 0)
                refuse(place, "the event '%s' is declared twice", name);
        model->events[e] = (Event){.name = name, .condition = parse_under(b, written->when, element->index)};
        if (place.reader->mistakes == b->earlier_mistakes)
            check_condition(b, written->when.place, model->events[e].condition);
        build_assignments(b, place, written, element->index, &model->events[e]);
    }
}
