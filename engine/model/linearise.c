#include "engine/model/linearise.h"

#include "engine/model/evaluator.h"

#include <math.h>

static Status check_slopes(const double *slopes, const char *what, const Variables *rows,
                           const Variables *columns, Error *error)
{
    for (size_t k = 0; k < rows->count * columns->count; k++)
        if (!isfinite(slopes[k]))
            return error_set(
                error, STATUS_NOT_FINITE,
                "the %s '%s' has no finite slope with respect to '%s' at the operating point; choose another "
                "with operating_point",
                what, rows->items[k / columns->count].name, columns->items[k % columns->count].name);
    return STATUS_OK;
}

Status model_linearise(Arena *arena, const Model *model, const Point *point, LinearSystem *system,
                       Error *error)
{
    *system = linear_system_new(arena, model->states.count, model->inputs.count, model->outputs.count);
    Evaluator *evaluator = evaluator_new(arena, model);
    evaluator_rate_slopes(evaluator, point, system->a, system->b);
    evaluator_output_slopes(evaluator, point, system->c, system->d);
    Status status = check_slopes(system->a, "rate of", &model->states, &model->states, error);
    status = status ? status : check_slopes(system->b, "rate of", &model->states, &model->inputs, error);
    status = status ? status : check_slopes(system->c, "output", &model->outputs, &model->states, error);
    return status ? status : check_slopes(system->d, "output", &model->outputs, &model->inputs, error);
}
