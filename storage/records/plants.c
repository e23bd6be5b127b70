#include "storage/records/plants.h"

#include "storage/db/moment.h"

#include <string.h>

#define SEEN " FROM plants WHERE (NOT private OR ?1 OR owner = ?2)"

static size_t visit_rows(Db *db, Row *row, PlantVisitor visit, void *context)
{
    size_t count = 0;
    for (; db_next(db, row); count++)
        visit(context, &(SavedPlant){.name = row_text(row, 0),
                                     .owner = row_text(row, 1),
                                     .private = row_integer(row, 2),
                                     .version = row_integer(row, 3),
                                     .model = row_text(row, 4)});
    return count;
}

StoreStatus plant_visit(Store *store, const Caller *caller, const char *name, PlantVisitor visit,
                        void *context)
{
    Db *db = store_begin_read(store);
    Row *row = db_query(db, "SELECT name, owner, private, version, model" SEEN " AND name = ?3", "ntt",
                        caller->admin, caller->name, name);
    return store_end_read(store, db, visit_rows(db, row, visit, context) ? STORE_OK : STORE_MISSING);
}

StoreStatus plants_list(Store *store, const Caller *caller, const char *after, int64_t limit,
                        PlantVisitor visit, void *context)
{
    Db *db = store_begin_read(store);
    Row *row = db_query(
        db, "SELECT name, owner, private, version, NULL" SEEN " AND name > ?3 ORDER BY name LIMIT ?4", "ntti",
        caller->admin, caller->name, after, limit);
    visit_rows(db, row, visit, context);
    return store_end_read(store, db, STORE_OK);
}

typedef struct Change {
    Store *store;
    const Caller *caller;
    const char *name, *model;
    int private;
    bool private_by_default, created;
} Change;

/* STORE_CONFLICT stands for a plant that the caller does not see. */
static StoreStatus check_rights(Db *db, const Change *change)
{
    Row *row = db_query(db, "SELECT owner, private FROM plants WHERE name = ?", "t", change->name);
    if (!db_next(db, row))
        return STORE_MISSING;
    if (!caller_sees(change->caller, row_text(row, 0), row_integer(row, 1)))
        return STORE_CONFLICT;
    return caller_changes(change->caller, row_text(row, 0)) ? STORE_OK : STORE_FORBIDDEN;
}

static StoreStatus write_plant(Db *db, void *context)
{
    Change *change = context;
    StoreStatus rights = check_rights(db, change);
    change->created = rights == STORE_MISSING && change->model;
    if (rights && !change->created)
        return rights == STORE_CONFLICT && !change->model ? STORE_MISSING : rights;
    if (change->created)
        db_run(db, "INSERT INTO plants VALUES (?, ?, ?, 1, ?, ?)", "ttnit", change->name,
               change->caller->name, change->private_by_default, moment_now(), change->model);
    else if (change->model)
        db_run(db, "UPDATE plants SET model = ?1, version = version + 1, saved_at = ?2 WHERE name = ?3",
               "tit", change->model, moment_now(), change->name);
    if (change->private >= 0)
        db_run(db, "UPDATE plants SET private = ? WHERE name = ?", "nt", change->private, change->name);
    bool fits = !change->model || store_within_allowance(change->store, db, change->caller->name);
    return fits ? STORE_OK : STORE_OVER_LIMIT;
}

StoreStatus plant_save(Store *store, const Caller *caller, const char *name, const char *model, int private,
                       bool private_by_default, bool *created)
{
    Change change = {store, caller, name, model, private, .private_by_default = private_by_default};
    StoreStatus status = store_await(store, (Write){.work = write_plant,
                                                    .context = &change,
                                                    .bytes = model ? strlen(model) : 0,
                                                    .durable = true});
    *created = change.created;
    return status;
}

static StoreStatus delete_plant(Db *db, void *context)
{
    const Change *change = context;
    StoreStatus rights = check_rights(db, change);
    if (!rights)
        db_run(db, "DELETE FROM plants WHERE name = ?", "t", change->name);
    return rights == STORE_CONFLICT ? STORE_MISSING : rights;
}

StoreStatus plant_delete(Store *store, const Caller *caller, const char *name)
{
    return store_write(store, delete_plant, &(Change){.caller = caller, .name = name});
}
