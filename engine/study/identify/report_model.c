/* Writes the fitted values into the model's own text, so that it can be saved and controlled. */
#include "engine/base/json.h"
#include "engine/model/grid.h"
#include "engine/study/identify/record.h"
#include "engine/study/identify/report.h"

#include <stdlib.h>
#include <string.h>

/* Takes over `value`. What has no entry of its own, as an element of a range, goes under the model's
 * `initial`. */
static void set_initial(json_t *text, const char *name, json_t *value)
{
    static const char *const sections[] = {"states", "inputs", "fields"};
    for (size_t k = 0; k < COUNT_OF(sections) && !json_object_get(json_object_get(text, "initial"), name);
         k++) {
        json_t *section = json_object_get(text, sections[k]), *entry = json_object_get(section, name);
        if (json_is_object(entry)) {
            json_object_set_new(entry, "initial", value);
            return;
        }
        if (entry && strcmp(sections[k], "inputs") == 0) {
            json_object_set_new(section, name, value);
            return;
        }
    }
    json_object_set_new(json_put_object(text, "initial"), name, value);
}

/* Takes over `value`. A parameter that is written as a lone value stays one. */
static void set_value(json_t *section, const char *key, json_t *value)
{
    json_t *entry = json_object_get(section, key);
    if (json_is_object(entry))
        json_object_set_new(entry, "value", value);
    else
        json_object_set_new(section, key, value);
}

static json_t *value_of(const json_t *section, const char *key)
{
    json_t *entry = json_object_get(section, key);
    return json_is_object(entry) ? json_object_get(entry, "value") : entry;
}

/* A list has as many of the name's indices as it has dimensions, and they are the last. */
static void set_item(json_t *list, const char *name, double value)
{
    const char *index = name + strlen(name);
    for (const json_t *inner = list; json_is_array(inner) && index; inner = json_array_get(inner, 0))
        index = memrchr(name, '[', (size_t)(index - name));
    for (; index; index = strchr(index + 1, '[')) {
        size_t position = strtoul(index + 1, NULL, 10) - 1;
        if (!json_is_array(json_array_get(list, position))) {
            json_array_set_new(list, position, json_from_number(value));
            return;
        }
        list = json_array_get(list, position);
    }
}

/* A range is written out, since its elements now differ. */
static void set_parameters(json_t *section, const Variables *parameters, const double *values)
{
    for (size_t i = 0; i < parameters->count; i++) {
        const char *name = parameters->items[i].name, *key = parameters->items[i].key;
        if (!strchr(key, '[') && json_is_array(value_of(section, key))) {
            set_item(value_of(section, key), name, values[i]);
            continue;
        }
        bool is_last = i + 1 == parameters->count || strcmp(parameters->items[i + 1].key, key) != 0;
        if (strcmp(key, name) != 0)
            json_object_set_new(section, name, json_deep_copy(json_object_get(section, key)));
        set_value(section, name, json_from_number(values[i]));
        if (strcmp(key, name) != 0 && is_last)
            json_object_del(section, key);
    }
}

static size_t lumped_count(const Model *model)
{
    return model->grid ? model->grid->lumped : model->states.count;
}

static void copy_plant_overrides(json_t *text, const Model *model, const json_t *plant)
{
    json_t *initial = json_object_get(plant, "initial"), *value = NULL;
    const char *name = NULL;
    json_object_foreach (json_object_get(plant, "parameters"), name, value)
        if (json_is_array(value))
            set_value(json_object_get(text, "parameters"), name, json_deep_copy(value));
    json_object_foreach (initial, name, value)
        set_initial(text, name, json_deep_copy(value));
    for (size_t i = 0; json_is_string(initial) && i < lumped_count(model); i++)
        set_initial(text, model->states.items[i].name, json_from_number(model->start.states[i]));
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
    set_parameters(json_object_get(text, "parameters"), &model->parameters, start.parameters);
    /* An initial value that follows from the parameters stays an expression. */
    for (size_t i = 0; i < lumped_count(model); i++)
        if (start.states[i] != model_evaluate(model, model->states.items[i].initial, &start))
            set_initial(text, model->states.items[i].name, json_from_number(start.states[i]));
    json_object_set(study->result, "model", text);
}
