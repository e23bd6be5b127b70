#include "engine/model/equilibrium/operating_point.h"

#include "engine/base/json.h"
#include "engine/model/equilibrium/equilibrium.h"

Status operating_point_find(Arena *arena, const Model *model, const NumberMap *conditions, Point *point,
                            Error *error)
{
    *point = point_copy(arena, model, &model->start);
    Symbol *symbols = NEW(arena, Symbol, conditions->count);
    double *values = NEW(arena, double, conditions->count);
    size_t count = 0;
    for (size_t i = 0; i < conditions->count; i++)
        if (model_find(model, conditions->keys[i], KIND_STATE | KIND_INPUT | KIND_OUTPUT, &symbols[count]))
            values[count++] = conditions->items[i];
    if (count == 0)
        return equilibrium_of_inputs(arena, model, point, error);
    return equilibrium_solve(arena, model,
                             &(EquilibriumProblem){.symbols = symbols, .values = values, .count = count},
                             point, error);
}

json_t *point_json(const Model *model, const Point *point)
{
    json_t *values = json_object();
    for (size_t i = 0; i < model->states.count; i++)
        json_put_number(values, model->states.items[i].name, point->states[i]);
    for (size_t j = 0; j < model->inputs.count; j++)
        json_put_number(values, model->inputs.items[j].name, point->inputs[j]);
    return values;
}
