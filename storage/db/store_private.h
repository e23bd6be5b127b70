/* What store.c, writer.c and backup.c share. */
#pragma once

#include "storage/db/store.h"

#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>

#define DATABASE_FILE "looplab.db"

enum { READER_COUNT = 8, PAGE_BYTES = 8192 };

typedef struct Writer Writer;

struct Store {
    StoreOptions options;
    char path[PATH_MAX];
    int server_lock; /* also holds some disk space, which the writer gives up in an emergency */
    /* Held across each transaction and checkpoint, since `looplab user` writes from another process and this
     * SQLite can corrupt its log when one connection writes while another checkpoints. */
    int write_lock;
    Db *db;
    Writer *writer;
    _Atomic int64_t last_series_id;
    char identity[9];
    atomic_bool impatient;

    pthread_mutex_t mutex;
    pthread_cond_t reader_returned;
    Db *readers[READER_COUNT];
    size_t idle_readers;
};

/* Takes over store->db until writer_stop(). */
Writer *writer_start(Store *store);
void writer_stop(Writer *writer);

/* The free bytes beyond the reserve; negative within it. */
int64_t store_room(const Store *store);

/* db_settle(), telling the operator of a failure. */
StoreStatus store_settle(const Store *store, Db *db);
