#include "api/check/library.h"

#include "storage/records/datasets.h"
#include "storage/records/plants.h"

typedef struct Lookup {
    Lab *lab;
    json_t *found;
} Lookup;

static void parse_model(void *context, const SavedPlant *plant)
{
    Lookup *lookup = context;
    lookup->found = json_loads(plant->model, 0, NULL);
    lookup->lab->gave_private |= plant->private;
}

static json_t *find_plant(void *context, const char *name)
{
    Lookup lookup = {.lab = context};
    plant_visit(lookup.lab->store, lookup.lab->caller, name, parse_model, &lookup);
    return lookup.found;
}

static void append_name(void *names, const SavedPlant *plant)
{
    json_array_append_new(names, json_string(plant->name));
}

static json_t *list_plant_names(void *context)
{
    const Lab *lab = context;
    json_t *names = json_array();
    plants_list(lab->store, lab->caller, "", INT64_MAX, append_name, names);
    return names;
}

static void parse_description(void *context, const StoredDataset *dataset)
{
    Lookup *lookup = context;
    lookup->found = json_loads(dataset->description, 0, NULL);
    lookup->lab->gave_private |= dataset->private;
}

static json_t *find_dataset(void *context, const char *id)
{
    Lookup lookup = {.lab = context};
    dataset_visit(lookup.lab->store, lookup.lab->caller, id, parse_description, &lookup);
    return lookup.found;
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
