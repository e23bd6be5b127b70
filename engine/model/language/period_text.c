#include "engine/model/language/period_text.h"

static void check_state(Place place, bool is_discrete)
{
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
}

void period_read(Place place, ModelText *text, Model *model)
{
    model->period = text->period > 0 ? text->period : 0;
    bool is_discrete = json_is_number(json_object_get(place.value, "period"));
    if (is_discrete && text->fields.count)
        refuse(place_member(place, "period"), "a model with fields is continuous, so it has no period");
    for (size_t i = 0; is_discrete && i < text->states.count; i++)
        if (text->states.items[i].next.place.value)
            text->states.items[i].expression = text->states.items[i].next;
}

void period_check_states(Place place, const ModelText *text)
{
    bool is_discrete = json_is_number(json_object_get(place.value, "period"));
    const json_t *checked = NULL;
    for (size_t i = 0; i < text->states.count; i++) {
        const VariableText *state = &text->states.items[i];
        /* A linear block with a mistake has not claimed its states. */
        bool may_lack = state->linear_row || (text->linear && !text->states.items[0].linear_row);
        if (json_is_object(state->place.value) && state->place.value != checked && !may_lack)
            check_state(state->place, is_discrete);
        checked = state->place.value;
    }
}
