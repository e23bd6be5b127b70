#include "storage/db/migrate.h"

#include <stdio.h>

enum { APPLICATION_ID = 0x6C6F6F70 }; /* "loop" */

static int count_files(const EmbeddedFile *files)
{
    int count = 0;
    while (files[count].name)
        count++;
    return count;
}

bool migrate_check(Db *db, const EmbeddedFile *migrations, Error *error)
{
    const char *path = sqlite3_db_filename(db_handle(db), "main");
    int version = (int)db_integer(db, "PRAGMA user_version", "");
    bool ours = db_integer(db, "PRAGMA application_id", "") == APPLICATION_ID;
    bool empty = !version && !db_integer(db, "SELECT count(*) FROM sqlite_schema", "");
    if (db_settle(db))
        return !error_set(error, STATUS_INVALID, "cannot read %s: %s", path, db_message(db));
    if ((!ours && !empty) || version < 0)
        return !error_set(error, STATUS_INVALID, "%s is not a looplab database", path);
    if (version > count_files(migrations))
        return !error_set(error, STATUS_INVALID,
                          "%s was written by a newer looplab (schema %d; this one knows %d) and is left "
                          "untouched. Upgrade looplab, or use another data folder",
                          path, version, count_files(migrations));
    return true;
}

bool migrate(Db *db, const EmbeddedFile *migrations, Error *error)
{
    if (!migrate_check(db, migrations, error))
        return false;
    int version = (int)db_integer(db, "PRAGMA user_version", "");
    if (!migrations[version].name)
        return true;
    db_script(db, "BEGIN IMMEDIATE");
    while (!db_status(db) && migrations[version].name)
        db_script(db, migrations[version++].data);
    char ending[128];
    snprintf(ending, sizeof ending, "PRAGMA application_id = %d; PRAGMA user_version = %d; COMMIT",
             APPLICATION_ID, version);
    db_script(db, ending);
    if (!db_settle(db))
        return true;
    error_set(error, STATUS_INVALID, "migration %d failed, and the database is as it was: %s", version,
              db_message(db));
    db_script(db, "ROLLBACK");
    db_settle(db);
    return false;
}
