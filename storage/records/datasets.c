#include "storage/records/datasets.h"

#include "storage/db/moment.h"

#include <stdio.h>
#include <string.h>

#define DATASETS "SELECT id, owner, name, private, created_at, series, description FROM datasets"

StoreStatus datasets_visit(Store *store, const Caller *caller, const char *id, DatasetVisitor visit,
                           void *context)
{
    Db *db = store_begin_read(store);
    Row *row = id ? db_query(db, DATASETS " WHERE id = ?", "t", id)
                  : db_query(db, DATASETS " ORDER BY number DESC", "");
    bool found = !id;
    while (db_next(db, row)) {
        if (!caller_sees(caller, row_text(row, 1), row_integer(row, 3)))
            continue;
        found = true;
        visit(context,
              &(StoredDataset){row_text(row, 0), row_text(row, 1), row_text(row, 2), row_integer(row, 3),
                               row_integer(row, 4), row_integer(row, 5), row_text(row, 6)});
    }
    return store_end_read(store, db, found ? STORE_OK : STORE_MISSING);
}

static void take_series(void *series, const StoredDataset *dataset)
{
    *(int64_t *)series = dataset->series;
}

StoreStatus dataset_series(Store *store, const Caller *caller, const char *id, int64_t *series)
{
    return datasets_visit(store, caller, id, take_series, series);
}

bool dataset_read_column(Store *store, const Caller *caller, const char *id, const char *column,
                         double *values)
{
    int64_t series = 0;
    SeriesReader *reader = NULL;
    if (dataset_series(store, caller, id, &series) || series_open(store, series, &reader))
        return false;
    size_t count = 0, k = 1;
    const Column *columns = series_columns(reader, &count);
    while (k < count && strcmp(columns[k].name, column) != 0)
        k++;
    bool read = k < count && series_read(reader, k, 0, series_rows(reader), values);
    series_close(reader);
    return read;
}

typedef struct Saving {
    const StoredDataset *dataset;
    const SeriesWriter *writer;
} Saving;

static StoreStatus insert_dataset(Db *db, void *context)
{
    const Saving *saving = context;
    const StoredDataset *d = saving->dataset;
    db_run(db,
           "INSERT INTO datasets (id, owner, private, name, created_at, series, description) VALUES (?, ?, "
           "?, ?, ?, ?, ?)",
           "ttntiit", d->id, d->owner, d->private, d->name, moment_now(), series_writer_id(saving->writer),
           d->description);
    return series_writer_keep(saving->writer, db);
}

StoreStatus dataset_save(Store *store, const StoredDataset *dataset, SeriesWriter *writer)
{
    series_writer_flush(writer);
    StoreStatus status = store_await(store, (Write){.work = insert_dataset,
                                                    .context = &(Saving){dataset, writer},
                                                    .bytes = strlen(dataset->description),
                                                    .durable = true});
    /* A chunk that failed knows the cause. */
    return status && series_writer_status(writer) ? series_writer_status(writer) : status;
}

typedef struct Change {
    const Caller *caller;
    const char *id, *name;
    int private;
    DatasetUses *uses;
} Change;

static StoreStatus check_rights(Db *db, const Change *change)
{
    Row *row = db_query(db, "SELECT owner, private FROM datasets WHERE id = ?", "t", change->id);
    if (!db_next(db, row) || !caller_sees(change->caller, row_text(row, 0), row_integer(row, 1)))
        return STORE_MISSING;
    return caller_changes(change->caller, row_text(row, 0)) ? STORE_OK : STORE_FORBIDDEN;
}

static StoreStatus relabel(Db *db, void *context)
{
    const Change *change = context;
    StoreStatus rights = check_rights(db, change);
    if (!rights)
        db_run(
            db,
            "UPDATE datasets SET name = coalesce(?1, name), private = iif(?2 < 0, private, ?2) WHERE id = ?3",
            "tnt", change->name, change->private, change->id);
    return rights;
}

StoreStatus dataset_relabel(Store *store, const Caller *caller, const char *id, const char *name, int private)
{
    return store_write(store, relabel, &(Change){caller, id, name, private, NULL});
}

static StoreStatus delete_unused(Db *db, void *context)
{
    const Change *change = context;
    DatasetUses *uses = change->uses;
    *uses = (DatasetUses){0};
    StoreStatus rights = check_rights(db, change);
    if (rights)
        return rights;
    Row *row = db_query(db,
                        "SELECT id, owner, private FROM dataset_uses JOIN experiments ON number = experiment"
                        " WHERE dataset = ? ORDER BY experiment DESC",
                        "t", change->id);
    for (; db_next(db, row); uses->count++)
        if (uses->listed < MAX_LISTED_USES &&
            caller_sees(change->caller, row_text(row, 1), row_integer(row, 2)))
            snprintf(uses->ids[uses->listed++], ID_SIZE, "%s", row_text(row, 0));
    if (uses->count)
        return STORE_CONFLICT;
    db_run(db, "DELETE FROM datasets WHERE id = ?", "t", change->id);
    return STORE_OK;
}

StoreStatus dataset_delete(Store *store, const Caller *caller, const char *id, DatasetUses *uses)
{
    return store_write(store, delete_unused, &(Change){.caller = caller, .id = id, .uses = uses});
}
