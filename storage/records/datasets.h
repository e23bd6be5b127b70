/* Uploaded logs. Each is a series whose column 0 has no name and holds the time, or else the row's number;
 * the log's own columns follow. The values never change, and stay for as long as an experiment uses them. */
#pragma once

#include "storage/db/owner.h"
#include "storage/series/series.h"

typedef struct StoredDataset {
    const char *id, *owner, *name;
    bool private;
    int64_t created_at, series;
    const char *description; /* JSON */
} StoredDataset;

/* The dataset's texts last only for the call, during which the store must not be used. */
typedef void (*DatasetVisitor)(void *context, const StoredDataset *dataset);

/* Visits the dataset `id`, or with NULL all that the caller sees, newest first. */
StoreStatus datasets_visit(Store *store, const Caller *caller, const char *id, DatasetVisitor visit,
                           void *context);
StoreStatus dataset_series(Store *store, const Caller *caller, const char *id, int64_t *series);
bool dataset_read_column(Store *store, const Caller *caller, const char *id, const char *column,
                         double *values);

/* Keeps the writer's series as a dataset, durably. `created_at` and `series` are not read. */
StoreStatus dataset_save(Store *store, const StoredDataset *dataset, SeriesWriter *writer);

/* A NULL `name` or a negative `private` leaves that part as it is. */
StoreStatus dataset_relabel(Store *store, const Caller *caller, const char *id, const char *name,
                            int private);

enum { MAX_LISTED_USES = 20 };

/* The experiments that use a dataset, and the newest of those that the caller sees. */
typedef struct DatasetUses {
    size_t count, listed;
    char ids[MAX_LISTED_USES][ID_SIZE];
} DatasetUses;

/* STORE_CONFLICT if it is in use. */
StoreStatus dataset_delete(Store *store, const Caller *caller, const char *id, DatasetUses *uses);
