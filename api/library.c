#include "api/library.h"

#include "storage/plants.h"

static void parse_model(void *model, const SavedPlant *plant)
{
    *(json_t **)model = json_loads(plant->model, 0, NULL);
}

static json_t *find_plant(void *context, const char *name)
{
    const Lab *lab = context;
    json_t *model = NULL;
    plants_visit(lab->store, lab->caller, name, parse_model, &model);
    return model;
}

static void append_name(void *names, const SavedPlant *plant)
{
    json_array_append_new(names, json_string(plant->name));
}

static json_t *list_plant_names(void *context)
{
    const Lab *lab = context;
    json_t *names = json_array();
    plants_visit(lab->store, lab->caller, NULL, append_name, names);
    return names;
}

Library lab_library(Lab *lab)
{
    return (Library){.context = lab, .plant = find_plant, .plant_names = list_plant_names};
}
