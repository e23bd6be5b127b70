#include "api/check/library.h"

#include "storage/records/datasets.h"
#include "storage/records/plants.h"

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

static void parse_description(void *description, const StoredDataset *dataset)
{
    *(json_t **)description = json_loads(dataset->description, 0, NULL);
}

static json_t *find_dataset(void *context, const char *id)
{
    const Lab *lab = context;
    json_t *description = NULL;
    datasets_visit(lab->store, lab->caller, id, parse_description, &description);
    return description;
}

static bool read_column(void *context, const char *id, const char *column, double *values)
{
    const Lab *lab = context;
    return dataset_read_column(lab->store, lab->caller, id, column, values);
}

Library lab_library(Lab *lab)
{
    return (Library){lab, find_plant, list_plant_names, find_dataset, read_column};
}
