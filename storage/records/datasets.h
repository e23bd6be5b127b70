/* Uploaded logs. Each is a series whose column 0 has no name and holds the time, or else the row's number;
 * the log's own columns follow. The values never change, and stay for as long as an unfinished experiment
 * needs them. */
#pragma once

#include "storage/db/owner.h"
#include "storage/series/series.h"

typedef struct StoredDataset {
    const char *id, *owner, *name;
    bool private;
    int64_t created_at, series;
    const char *description; /* JSON */
    int64_t number;          /* rises with the time of upload */
} StoredDataset;

/* The dataset's texts last only for the call, during which the store must not be used. */
typedef void (*DatasetVisitor)(void *context, const StoredDataset *dataset);

StoreStatus dataset_visit(Store *store, const Caller *caller, const char *id, DatasetVisitor visit,
                          void *context);
/* Visits up to `limit` of those that the caller sees, newest first, starting below the number `before`. */
StoreStatus datasets_list(Store *store, const Caller *caller, int64_t before, int64_t limit,
                          DatasetVisitor visit, void *context);

StoreStatus dataset_series(Store *store, const Caller *caller, const char *id, int64_t *series);
bool dataset_read_column(Store *store, const Caller *caller, const char *id, const char *column,
                         double *values);

/* Keeps the writer's series as a dataset, durably. `created_at` and `series` are not read. */
StoreStatus dataset_save(Store *store, const StoredDataset *dataset, SeriesWriter *writer);

/* A NULL `name` or a negative `private` leaves that part as it is. */
StoreStatus dataset_relabel(Store *store, const Caller *caller, const char *id, const char *name,
                            int private);

enum { MAX_LISTED_USES = 20 };

/* The experiments that use a dataset and that the caller sees, and the newest of them. */
typedef struct DatasetUses {
    size_t count, listed;
    char ids[MAX_LISTED_USES][ID_SIZE];
} DatasetUses;

/* STORE_CONFLICT if there are such experiments, unless `force`. No experiment loses its results either way.
 */
StoreStatus dataset_delete(Store *store, const Caller *caller, const char *id, bool force, DatasetUses *uses);
