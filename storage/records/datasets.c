#include "storage/records/datasets.h"

#include "storage/db/moment.h"

#include <stdio.h>
#include <string.h>

#define DATASETS                                                                             \
    "SELECT id, owner, name, private, created_at, series, description, number FROM datasets" \
    " WHERE (NOT private OR ?1 OR owner = ?2)"

static size_t visit_rows(Db *db, Row *row, DatasetVisitor visit, void *context)
{
    size_t count = 0;
    for (; db_next(db, row); count++)
        visit(context, &(StoredDataset){.id = row_text(row, 0),
                                        .owner = row_text(row, 1),
                                        .name = row_text(row, 2),
                                        .private = row_integer(row, 3),
                                        .created_at = row_integer(row, 4),
                                        .series = row_integer(row, 5),
                                        .description = row_text(row, 6),
                                        .number = row_integer(row, 7)});
    return count;
}

StoreStatus dataset_visit(Store *store, const Caller *caller, const char *id, DatasetVisitor visit,
                          void *context)
{
    Db *db = store_begin_read(store);
    bool is_server = caller->admin && !*caller->name;
    Row *row = db_query(db, DATASETS " AND id = ?3 AND (NOT deleted OR ?4)", "nttn", caller->admin,
                        caller->name, id, is_server);
    return store_end_read(store, db, visit_rows(db, row, visit, context) ? STORE_OK : STORE_MISSING);
}

StoreStatus datasets_list(Store *store, const Caller *caller, int64_t before, int64_t limit,
                          DatasetVisitor visit, void *context)
{
    Db *db = store_begin_read(store);
    Row *row = db_query(db, DATASETS " AND NOT deleted AND number < ?3 ORDER BY number DESC LIMIT ?4", "ntii",
                        caller->admin, caller->name, before, limit);
    visit_rows(db, row, visit, context);
    return store_end_read(store, db, STORE_OK);
}

static void take_series(void *series, const StoredDataset *dataset)
{
    *(int64_t *)series = dataset->series;
}

StoreStatus dataset_series(Store *store, const Caller *caller, const char *id, int64_t *series)
{
    return dataset_visit(store, caller, id, take_series, series);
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
    bool force;
    DatasetUses *uses;
} Change;

static StoreStatus check_rights(Db *db, const Change *change)
{
    Row *row =
        db_query(db, "SELECT owner, private FROM datasets WHERE id = ? AND NOT deleted", "t", change->id);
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
    return store_write(store, relabel, &(Change){caller, id, name, .private = private});
}

static StoreStatus delete_dataset(Db *db, void *context)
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
    while (!change->force && db_next(db, row)) {
        if (!caller_sees(change->caller, row_text(row, 1), row_integer(row, 2)))
            continue;
        if (uses->count++ < MAX_LISTED_USES)
            snprintf(uses->ids[uses->listed++], ID_SIZE, "%s", row_text(row, 0));
    }
    if (uses->count)
        return STORE_CONFLICT;
    db_run(db, "UPDATE datasets SET deleted = 1 WHERE id = ?", "t", change->id);
    db_run(db,
           "DELETE FROM dataset_uses WHERE dataset = ?"
           " AND (SELECT finished_at FROM experiments WHERE number = experiment) IS NOT NULL",
           "t", change->id);
    db_run(
        db,
        "DELETE FROM datasets WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM dataset_uses WHERE dataset = ?1)",
        "t", change->id);
    return STORE_OK;
}

StoreStatus dataset_delete(Store *store, const Caller *caller, const char *id, bool force, DatasetUses *uses)
{
    return store_write(store, delete_dataset,
                       &(Change){.caller = caller, .id = id, .force = force, .uses = uses});
}
