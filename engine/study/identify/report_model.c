/* Writes the fitted values into the model's own text, so that it can be saved and controlled. */
#include "engine/base/json.h"
#include "engine/study/identify/record.h"
#include "engine/study/identify/report.h"

/* Takes over `value`. A variable that is written as a lone value stays one. */
static void set_member(json_t *section, const char *name, const char *key, json_t *value)
{
    json_t *variable = json_object_get(section, name);
    if (json_is_object(variable))
        json_object_set_new(variable, key, value);
    else if (variable)
        json_object_set_new(section, name, value);
    else
        json_decref(value);
}

static void copy_plant_overrides(json_t *text, const Model *model, const json_t *plant)
{
    static const char *const sections[] = {"states", "inputs", "fields"};
    json_t *initial = json_object_get(plant, "initial"), *value = NULL;
    const char *name = NULL;
    json_object_foreach (initial, name, value)
        for (size_t k = 0; k < COUNT_OF(sections); k++)
            set_member(json_object_get(text, sections[k]), name, "initial", json_deep_copy(value));
    for (size_t i = 0; json_is_string(initial) && i < model->states.count; i++)
        set_member(json_object_get(text, "states"), model->states.items[i].name, "initial",
                   json_from_number(model->start.states[i]));
    if (json_object_get(plant, "cells"))
        json_object_set(json_object_get(text, "grid"), "cells", json_object_get(plant, "cells"));
}

void report_model(StudyRun *study, const Problem *problem, const double *values)
{
    const Model *model = problem->model;
    const json_t *plant = json_object_get(study->experiment->root.value, "plant");
    json_t *text = arena_keep(study->arena, json_deep_copy(json_object_get(plant, "model")));
    json_object_del(text, "name");
    copy_plant_overrides(text, model, plant);

    Point start = point_copy(study->arena, model, &model->start);
    record_start(problem, 0, values, &start);
    for (size_t i = 0; i < model->parameters.count; i++)
        set_member(json_object_get(text, "parameters"), model->parameters.items[i].name, "value",
                   json_from_number(start.parameters[i]));
    /* An initial value that follows from the parameters stays an expression. */
    for (size_t i = 0; i < model->states.count; i++)
        if (start.states[i] != model_evaluate(model, model->states.items[i].initial, &start))
            set_member(json_object_get(text, "states"), model->states.items[i].name, "initial",
                       json_from_number(start.states[i]));
    json_object_set(study->result, "model", text);
}
