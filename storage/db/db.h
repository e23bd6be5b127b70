/* One SQLite connection, with its prepared statements. One thread uses it at a time.
 *
 * A failure sticks: later calls do nothing and find no rows, so a piece of work is written straight through
 * and its outcome is read once, from db_status(). Values are bound by a string with a letter for each:
 *     i  int64_t      n  int or bool      d  double      t  text, NULL allowed      b  pointer, then size_t
 * Texts and blobs are not copied, and must last until the statement is done. */
#pragma once

#include "engine/base/buffer.h"

#include <sqlite3.h>
#include <stdint.h>

typedef enum StoreStatus {
    STORE_OK,
    STORE_MISSING,    /* no such thing, or none that the caller may see */
    STORE_FORBIDDEN,  /* it belongs to somebody else */
    STORE_CONFLICT,   /* its present state rules the change out */
    STORE_OVER_LIMIT, /* the owner's allowance is used up */
    STORE_LOCKED,     /* another program has held the write lock for too long */
    STORE_FULL,       /* the disk takes no more */
    STORE_FAILED,
} StoreStatus;

typedef struct Db Db;
typedef sqlite3_stmt Row;

/* `flags` are those of sqlite3_open_v2(). */
Db *db_open(const char *path, int flags, Error *error);
void db_close(Db *db);
sqlite3 *db_handle(Db *db);

/* Starts a query. Each db_next() that returns true makes one more row readable. */
Row *db_query(Db *db, const char *sql, const char *types, ...);
bool db_next(Db *db, Row *row);
/* Runs a statement to its end and returns how many rows it changed. */
int db_run(Db *db, const char *sql, const char *types, ...);
/* The first value of the first row, or 0. */
int64_t db_integer(Db *db, const char *sql, const char *types, ...);
/* Runs any number of statements without keeping them. */
void db_script(Db *db, const char *sql);

/* Appends at most `most` bytes of a stored text, from `offset` on, without loading the rest. Returns the size
 * of the whole text. It must not be NULL. */
size_t db_slice(Db *db, const char *table, const char *column, int64_t rowid, size_t offset, size_t most,
                Buffer *out);

/* A value lasts until the next row. NULL reads as NULL, 0 or nothing. */
const char *row_text(Row *row, int column);
int64_t row_integer(Row *row, int column);
void row_append(Row *row, int column, Buffer *out);

StoreStatus db_status(const Db *db);
/* SQLite's words for the latest failure. */
const char *db_message(const Db *db);
/* Ends unfinished queries, which would pin the log, then returns the failure and forgets it. */
StoreStatus db_settle(Db *db);
