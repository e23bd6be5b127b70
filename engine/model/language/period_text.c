#include "engine/model/language/period_text.h"

static void read_state(Place place, VariableText *text, bool is_discrete)
{
    if (!json_is_object(place.value))
        return;
    Place rate = place_member(place, "rate"), next = place_member(place, "next");
    bool has_rate = rate.value && !json_is_null(rate.value),
         has_next = next.value && !json_is_null(next.value);
    if (is_discrete && has_rate)
        refuse(rate, "in a model with a period, every state has 'next' in place of 'rate'");
    else if (is_discrete && !has_next)
        refuse(next, "'next' is missing. The state's value one period later.");
    else if (!is_discrete && has_next)
        refuse(next, "'next' needs the model's 'period'; discrete and continuous states cannot be mixed");
    else if (!is_discrete && !has_rate)
        refuse(rate, "'rate' is missing. The state's derivative with respect to time.");
    if (is_discrete)
        text->expression = text->next;
}

void period_read(Place place, ModelText *text, Model *model)
{
    model->period = text->period > 0 ? text->period : 0;
    bool is_discrete = json_is_number(json_object_get(place.value, "period"));
    if (is_discrete && text->fields.count)
        refuse(place_member(place, "period"), "a model with fields is continuous, so it has no period");
    for (size_t i = 0; i < text->states.count; i++)
        read_state(place_member(place_member(place, "states"), text->states.keys[i]), &text->states.items[i],
                   is_discrete);
}
