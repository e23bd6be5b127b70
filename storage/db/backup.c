/* A backup is one moment of the database, compacted. It gets its name only once it is checked and on disk. */
#include "storage/db/store_private.h"

#include "storage/db/migrate.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool copy_database(const char *source, const char *copy, Error *error)
{
    Db *db = db_open(source, SQLITE_OPEN_READONLY, error);
    bool copied = db && migrate_check(db, embedded_migrations, error);
    if (copied) {
        db_run(db, "VACUUM INTO ?", "t", copy);
        if (db_status(db))
            copied = !error_set(error, STATUS_INVALID, "cannot write the backup: %s", db_message(db));
    }
    db_close(db);
    return copied;
}

static bool check_copy(const char *copy, Error *error)
{
    Db *db = db_open(copy, SQLITE_OPEN_READONLY, error);
    if (!db)
        return false;
    Row *row = db_query(db, "PRAGMA integrity_check(1)", "");
    const char *verdict = db_next(db, row) ? row_text(row, 0) : db_message(db);
    bool sound = strcmp(verdict, "ok") == 0;
    if (!sound)
        error_set(error, STATUS_INVALID, "the copy fails its integrity check: %s", verdict);
    db_close(db);
    return sound;
}

bool store_back_up(const char *folder, const char *target, Error *error)
{
    char source[PATH_MAX], copy[PATH_MAX];
    snprintf(source, sizeof source, "%s%s/" DATABASE_FILE, *folder == '/' ? "" : "./", folder);
    snprintf(copy, sizeof copy, "%s%s.XXXXXX", *target == '/' ? "" : "./", target);
    if (access(source, F_OK) != 0)
        return !error_set(error, STATUS_INVALID, "there is no database in %s; name the folder with --data",
                          folder);
    if (access(target, F_OK) == 0)
        return !error_set(error, STATUS_INVALID, "%s exists already; a backup replaces nothing", target);
    int descriptor = mkostemp(copy, O_CLOEXEC);
    if (descriptor < 0)
        return !error_set(error, STATUS_INVALID, "cannot write %s: %s", target, strerror(errno));
    bool done = copy_database(source, copy, error) && check_copy(copy, error);
    if (done && (fsync(descriptor) != 0 || rename(copy, target) != 0))
        done = !error_set(error, STATUS_INVALID, "cannot write %s: %s", target, strerror(errno));
    close(descriptor);
    if (!done)
        unlink(copy);
    return done;
}
