/* A data folder: its database, the one thread that writes it, and connections for reading.
 *
 * Writes are applied in the order given. Those that wait together share a transaction and one fsync, yet each
 * stands or falls alone. Any thread may call any function here. */
#pragma once

#include "storage/db/db.h"

typedef struct Store Store;

typedef struct StoreOptions {
    const char *folder;
    bool serving;        /* claims the folder for this process, and clears up after the last server */
    int64_t owner_bytes; /* how much one owner may store; 0 for no limit */
    void (*complain)(const char *message); /* hears of failures of the database; may be NULL */
    double lock_seconds; /* how long a durable write waits for another program's lock; 0 for 30 */
} StoreOptions;

typedef enum FolderState { FOLDER_EMPTY, FOLDER_NEVER_SERVED, FOLDER_SERVED } FolderState;

/* Only looks. A folder that is not there is empty. */
FolderState store_folder_state(const char *folder);

/* Makes the folder and the database if need be, and migrates. */
Store *store_open(const StoreOptions *options, Error *error);
/* Finishes the writes that wait. */
void store_close(Store *store);
const char *store_folder(const Store *store);
/* Some hexadecimal digits that differ between data folders, even between copies of one. */
const char *store_identity(const Store *store);
/* Writes wait for as long as another program holds the write lock. After this call they fail instead. */
void store_stop_waiting(Store *store);

/* Lends a connection that sees one moment of the database. Give it back before waiting for anything, and
 * before borrowing another. store_end_read() returns the connection's failure, or else `status`. */
Db *store_begin_read(Store *store);
StoreStatus store_end_read(Store *store, Db *db, StoreStatus status);

/* Runs on the writing thread, and is undone unless it returns STORE_OK. It is run a second time if a
 * neighbour spoils the shared transaction. */
typedef StoreStatus (*StoreWork)(Db *db, void *context);

typedef struct Write {
    StoreWork work; /* may be NULL, to learn when earlier writes are through */
    /* Called on the writing thread once the outcome is final. It must not write. May be NULL. */
    void (*done)(void *context, StoreStatus status);
    void *context;
    size_t bytes; /* what it adds. Such a write is refused when the disk is nearly full. */
    bool durable; /* must survive a power cut, not only the death of this process */
} Write;

/* Waits for a durable write. */
StoreStatus store_write(Store *store, StoreWork work, void *context);
StoreStatus store_await(Store *store, Write write);
/* Does not wait, unless the writer is several megabytes behind. */
void store_post(Store *store, Write write);

/* False when the disk is down to the reserve that is kept so that deleting still works. */
bool store_has_room(const Store *store);
/* Whether what `owner` stores, as this transaction sees it, is within the allowance. */
bool store_within_allowance(const Store *store, Db *db, const char *owner);
/* The size of the database and its log. */
int64_t store_bytes(const Store *store);
int64_t store_new_series_id(Store *store);

/* Copies the database in `folder`, which may be in use, to the new file `target`, and checks the copy. */
bool store_back_up(const char *folder, const char *target, Error *error);
