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

static void build_assignments(const EventText *text, const Model *model, Event *event, EventParser *parse,
                              const void *context)
{
    for (size_t k = 0; k < text->set.count; k++) {
        const Expression *value = &text->set.items[k];
        Symbol symbol;
        if (!value->place.value)
            continue;
        if (!model_find(model, text->set.keys[k], KIND_STATE, &symbol)) {
            refuse(value->place, "%s. An event sets only states; a mode is a state with \"rate\": 0",
                   model_explain_unknown(value->place.reader->arena, model, text->set.keys[k], KIND_STATE));
            continue;
        }
        event->states[event->count] = symbol.index;
        event->values[event->count++] = parse(context, value);
    }
}

void events_build(Place place, const ModelText *text, Model *model, EventParser *parse, const void *context)
{
    Arena *arena = place.reader->arena;
    model->event_count = text->events.count;
    model->events = NEW(arena, Event, model->event_count);
    for (size_t e = 0; e < model->event_count; e++) {
        const EventText *written = &text->events.items[e];
        const char *name = text->events.keys[e];
        if (!is_identifier(name) || strlen(name) > LIMIT_NAME_LENGTH)
            refuse(place_member(place_member(place, "events"), name),
                   "a name has at most %d letters, digits and _, and no digit first", LIMIT_NAME_LENGTH);
        model->events[e] = (Event){.name = name,
                                   .condition = parse(context, &written->when),
                                   .states = NEW(arena, size_t, written->set.count),
                                   .values = NEW(arena, Node, written->set.count)};
        build_assignments(written, model, &model->events[e], parse, context);
    }
}
