#include "storage/db/db.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_STATEMENTS = 192, BUSY_MILLISECONDS = 10000 };

struct Db {
    sqlite3 *handle;
    StoreStatus status;
    char message[256];
    size_t count;
    Row *statements[MAX_STATEMENTS];
};

static StoreStatus classify(int code)
{
    /* A quota or a limit on file size arrives as a failed write. */
    if (code == SQLITE_FULL || code == SQLITE_IOERR_WRITE || code == SQLITE_IOERR_SHMSIZE ||
        code == SQLITE_IOERR_FSYNC)
        return STORE_FULL;
    if ((code & 0xFF) == SQLITE_BUSY)
        return STORE_LOCKED;
    return (code & 0xFF) == SQLITE_CONSTRAINT ? STORE_CONFLICT : STORE_FAILED;
}

static bool check(Db *db, int code)
{
    if (code != SQLITE_OK && !db->status) {
        db->status = classify(code);
        snprintf(db->message, sizeof db->message, "%s", sqlite3_errmsg(db->handle));
    }
    return !db->status;
}

/* SQLite would count its memory under one lock for all threads. */
static void configure_library(void)
{
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

Db *db_open(const char *path, int flags, Error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, configure_library);
    Db *db = calloc(1, sizeof *db);
    flags |= SQLITE_OPEN_NOMUTEX | SQLITE_OPEN_EXRESCODE;
    if (!db || sqlite3_open_v2(path, &db->handle, flags, NULL) != SQLITE_OK) {
        error_set(error, STATUS_INVALID, "cannot open %s: %s", path, sqlite3_errmsg(db ? db->handle : NULL));
        db_close(db);
        return NULL;
    }
    sqlite3_busy_timeout(db->handle, BUSY_MILLISECONDS);
    return db;
}

void db_close(Db *db)
{
    if (!db)
        return;
    for (size_t i = 0; i < db->count; i++)
        sqlite3_finalize(db->statements[i]);
    sqlite3_close(db->handle);
    free(db);
}

sqlite3 *db_handle(Db *db)
{
    return db->handle;
}

static Row *prepare(Db *db, const char *sql)
{
    for (size_t i = 0; i < db->count; i++)
        if (strcmp(sqlite3_sql(db->statements[i]), sql) == 0) {
            sqlite3_reset(db->statements[i]);
            return db->statements[i];
        }
    Row *row = NULL;
    if (!check(db, db->count < MAX_STATEMENTS
                       ? sqlite3_prepare_v3(db->handle, sql, -1, SQLITE_PREPARE_PERSISTENT, &row, NULL)
                       : SQLITE_NOMEM))
        return NULL;
    return db->statements[db->count++] = row;
}

static int bind(Row *row, int index, char type, va_list *values)
{
    switch (type) {
    case 'i':
        return sqlite3_bind_int64(row, index, va_arg(*values, int64_t));
    case 'n':
        return sqlite3_bind_int(row, index, va_arg(*values, int));
    case 'd':
        return sqlite3_bind_double(row, index, va_arg(*values, double));
    case 't':
        return sqlite3_bind_text(row, index, va_arg(*values, const char *), -1, SQLITE_STATIC);
    default: {
        const void *bytes = va_arg(*values, const void *);
        return sqlite3_bind_blob64(row, index, bytes ? bytes : "", va_arg(*values, size_t), SQLITE_STATIC);
    }
    }
}

static Row *start(Db *db, const char *sql, const char *types, va_list *values)
{
    Row *row = db->status ? NULL : prepare(db, sql);
    for (int i = 0; row && types[i]; i++)
        if (!check(db, bind(row, i + 1, types[i], values)))
            return NULL;
    return row;
}

Row *db_query(Db *db, const char *sql, const char *types, ...)
{
    va_list values;
    va_start(values, types);
    Row *row = start(db, sql, types, &values);
    va_end(values);
    return row;
}

bool db_next(Db *db, Row *row)
{
    if (db->status)
        return false;
    int code = sqlite3_step(row);
    if (code == SQLITE_ROW)
        return true;
    check(db, code == SQLITE_DONE ? SQLITE_OK : code);
    sqlite3_reset(row);
    return false;
}

int db_run(Db *db, const char *sql, const char *types, ...)
{
    va_list values;
    va_start(values, types);
    Row *row = start(db, sql, types, &values);
    va_end(values);
    while (db_next(db, row))
        continue;
    return db->status ? 0 : sqlite3_changes(db->handle);
}

int64_t db_integer(Db *db, const char *sql, const char *types, ...)
{
    va_list values;
    va_start(values, types);
    Row *row = start(db, sql, types, &values);
    va_end(values);
    if (!db_next(db, row))
        return 0;
    int64_t value = row_integer(row, 0);
    check(db, sqlite3_reset(row));
    return value;
}

void db_script(Db *db, const char *sql)
{
    if (!db->status)
        check(db, sqlite3_exec(db->handle, sql, NULL, NULL, NULL));
}

size_t db_slice(Db *db, const char *table, const char *column, int64_t rowid, size_t offset, size_t most,
                Buffer *out)
{
    sqlite3_blob *text = NULL;
    if (db->status || !check(db, sqlite3_blob_open(db->handle, "main", table, column, rowid, 0, &text)))
        return 0;
    size_t size = (size_t)sqlite3_blob_bytes(text), left = offset < size ? size - offset : 0;
    size_t count = left < most ? left : most;
    char *place = count ? buffer_reserve(out, count) : NULL;
    if (place && check(db, sqlite3_blob_read(text, place, (int)count, (int)offset)))
        buffer_commit(out, count);
    sqlite3_blob_close(text);
    return size;
}

const char *row_text(Row *row, int column)
{
    return (const char *)sqlite3_column_text(row, column);
}

int64_t row_integer(Row *row, int column)
{
    return sqlite3_column_int64(row, column);
}

void row_append(Row *row, int column, Buffer *out)
{
    const void *bytes = sqlite3_column_blob(row, column);
    buffer_append(out, bytes, (size_t)sqlite3_column_bytes(row, column));
}

StoreStatus db_status(const Db *db)
{
    return db->status;
}

const char *db_message(const Db *db)
{
    return db->message;
}

StoreStatus db_settle(Db *db)
{
    for (size_t i = 0; i < db->count; i++)
        if (sqlite3_stmt_busy(db->statements[i]))
            sqlite3_reset(db->statements[i]);
    StoreStatus status = db->status;
    db->status = STORE_OK;
    return status;
}
