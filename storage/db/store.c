#include "storage/db/store_private.h"

#include "storage/db/migrate.h"
#include "storage/db/search.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { RESERVE_BYTES = 64 << 20, RESERVE_SHARE_OF_DISK = 8, LOCK_SECONDS = 30 };

static bool make_folders(const char *folder, Error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/", folder);
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (mkdir(path, slash[1] ? 0755 : 0700) != 0 && errno != EEXIST)
            return !error_set(error, STATUS_INVALID, "cannot make the folder %s: %s", path, strerror(errno));
        *slash = '/';
    }
    return true;
}

/* Locks are on files of their own: closing any descriptor of the database would drop SQLite's. */
static int open_lock(const Store *store, const char *name, Error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", store->options.folder, name);
    int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (descriptor < 0)
        error_set(error, STATUS_INVALID, "cannot use %s as the data folder: %s", store->options.folder,
                  strerror(errno));
    return descriptor;
}

static bool claim_folder(Store *store, Error *error)
{
    store->server_lock = open_lock(store, "server.lock", error);
    if (store->server_lock < 0)
        return false;
    /* A server that was just killed takes a moment to let go. */
    for (int tries = 0; tries < 50; tries++) {
        if (flock(store->server_lock, LOCK_EX | LOCK_NB) == 0)
            return ftruncate(store->server_lock, 0) == 0 || /* its space may be needed to start at all */
                   !error_set(error, STATUS_INVALID, "cannot write in %s", store->options.folder);
        usleep(10000);
    }
    return !error_set(error, STATUS_INVALID, "the data folder %s is already in use by another looplab server",
                      store->options.folder);
}

static void read_identity(Store *store)
{
    char path[PATH_MAX];
    Buffer text = {0};
    Row *row = db_query(store->db, "SELECT id FROM lab", "");
    while (db_next(store->db, row))
        row_append(row, 0, &text);
    buffer_text(&text, realpath(store->path, path) ? path : store->path);
    unsigned char hash[crypto_generichash_BYTES_MIN];
    crypto_generichash(hash, sizeof hash, (const unsigned char *)text.data, text.size, NULL, 0);
    sodium_bin2hex(store->identity, sizeof store->identity, hash, sizeof store->identity / 2);
    buffer_free(&text);
}

static bool open_database(Store *store, Error *error)
{
    Db *db = store->db = db_open(store->path, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE, error);
    if (!db)
        return false;
    /* Closing would otherwise checkpoint a database that is about to be refused. */
    sqlite3_db_config(db_handle(db), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    if (!migrate_check(db, embedded_migrations, error))
        return false;
    sqlite3_db_config(db_handle(db), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, NULL);
    if (!db_integer(db, "PRAGMA user_version", ""))
        db_script(db, "PRAGMA page_size = 8192; PRAGMA auto_vacuum = INCREMENTAL");
    db_script(db, "PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON; PRAGMA secure_delete = FAST;"
                  "PRAGMA temp_store = MEMORY; PRAGMA cache_size = -4096");
    if (!db_status(db) && !migrate(db, embedded_migrations, error))
        return false;
    if (store->options.serving)
        db_script(
            db,
            "UPDATE series SET state = 'discarded', bytes = 0 "
            "WHERE state != 'kept' AND state = 'draft' AND id NOT IN"
            " (SELECT series FROM experiments WHERE live AND finished_at IS NULL AND series IS NOT NULL)");
    read_identity(store);
    store->last_series_id = db_integer(db, "SELECT seq FROM sqlite_sequence WHERE name = 'series'", "");
    if (db_settle(db))
        return !error_set(error, STATUS_INVALID, "cannot write %s: %s", store->path, db_message(db));
    return true;
}

static bool open_readers(Store *store, Error *error)
{
    while (store->idle_readers < READER_COUNT) {
        Db *db = db_open(store->path, SQLITE_OPEN_READONLY, error);
        if (!db)
            return false;
        db_script(db, "PRAGMA cache_size = -512");
        db_settle(db);
        search_register(db);
        store->readers[store->idle_readers++] = db;
    }
    return true;
}

static bool open_folder(Store *store, Error *error)
{
    const char *folder = store->options.folder;
    if (!*folder || strlen(folder) > PATH_MAX - 64)
        return !error_set(error, STATUS_INVALID, "the name of the data folder is empty or too long");
    snprintf(store->path, sizeof store->path, "%s%s/" DATABASE_FILE, *folder == '/' ? "" : "./", folder);
    if (!make_folders(folder, error) || (store->options.serving && !claim_folder(store, error)))
        return false;
    store->write_lock = open_lock(store, "write.lock", error);
    if (store->write_lock < 0)
        return false;
    flock(store->write_lock, LOCK_EX);
    bool opened = open_database(store, error);
    flock(store->write_lock, LOCK_UN);
    return opened && open_readers(store, error);
}

static bool has_file(const char *folder, const char *name)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return access(path, F_OK) == 0 || errno != ENOENT;
}

FolderState store_folder_state(const char *folder)
{
    if (!has_file(folder, DATABASE_FILE))
        return FOLDER_EMPTY;
    return has_file(folder, "server.lock") ? FOLDER_SERVED : FOLDER_NEVER_SERVED;
}

Store *store_open(const StoreOptions *options, Error *error)
{
    error_set(error, STATUS_NO_MEMORY, "out of memory");
    Store *store = sodium_init() < 0 ? NULL : calloc(1, sizeof *store);
    if (!store)
        return NULL;
    store->options = *options;
    store->options.lock_seconds = options->lock_seconds ? options->lock_seconds : LOCK_SECONDS;
    store->server_lock = store->write_lock = -1;
    pthread_mutex_init(&store->mutex, NULL);
    pthread_cond_init(&store->reader_returned, NULL);
    if (open_folder(store, error) && writer_start(store))
        return store;
    store_close(store);
    return NULL;
}

void store_close(Store *store)
{
    if (!store)
        return;
    store_stop_waiting(store);
    writer_stop(store->writer);
    while (store->idle_readers)
        db_close(store->readers[--store->idle_readers]);
    if (store->write_lock >= 0)
        flock(store->write_lock, LOCK_EX);
    db_close(store->db);
    if (store->write_lock >= 0)
        close(store->write_lock);
    if (store->server_lock >= 0)
        close(store->server_lock);
    free(store);
}

const char *store_folder(const Store *store)
{
    return store->options.folder;
}

const char *store_identity(const Store *store)
{
    return store->identity;
}

void store_stop_waiting(Store *store)
{
    store->impatient = true;
}

StoreStatus store_settle(const Store *store, Db *db)
{
    StoreStatus status = db_settle(db);
    if (status >= STORE_FULL && store->options.complain)
        store->options.complain(db_message(db));
    return status;
}

Db *store_begin_read(Store *store)
{
    pthread_mutex_lock(&store->mutex);
    while (!store->idle_readers)
        pthread_cond_wait(&store->reader_returned, &store->mutex);
    Db *db = store->readers[--store->idle_readers];
    pthread_mutex_unlock(&store->mutex);
    db_run(db, "BEGIN", "");
    return db;
}

StoreStatus store_end_read(Store *store, Db *db, StoreStatus status)
{
    StoreStatus failure = store_settle(store, db);
    db_run(db, "ROLLBACK", "");
    db_settle(db);
    pthread_mutex_lock(&store->mutex);
    store->readers[store->idle_readers++] = db;
    pthread_cond_signal(&store->reader_returned);
    pthread_mutex_unlock(&store->mutex);
    return failure ? failure : status;
}

static int64_t beyond_reserve(int64_t free_bytes, int64_t all_bytes)
{
    int64_t reserve = all_bytes / RESERVE_SHARE_OF_DISK;
    return free_bytes - (reserve < RESERVE_BYTES ? reserve : RESERVE_BYTES);
}

int64_t store_room(const Store *store)
{
    int64_t room = INT64_MAX / 2;
    struct statvfs disk;
    if (statvfs(store->options.folder, &disk) == 0 && disk.f_blocks)
        room = beyond_reserve((int64_t)(disk.f_bavail * disk.f_frsize),
                              (int64_t)(disk.f_blocks * disk.f_frsize));
    /* A limit on the size of files makes the disk that much smaller. */
    struct rlimit limit;
    struct stat file;
    if (getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur > INT64_MAX || stat(store->path, &file) != 0)
        return room;
    int64_t allowed = beyond_reserve((int64_t)limit.rlim_cur - file.st_size, (int64_t)limit.rlim_cur);
    return allowed < room ? allowed : room;
}

bool store_has_room(const Store *store)
{
    return store_room(store) > 0;
}

bool store_within_allowance(const Store *store, Db *db, const char *owner)
{
    int64_t allowance = store->options.owner_bytes;
    return !allowance || db_integer(db, "SELECT bytes FROM usage WHERE owner = ?", "t", owner) <= allowance;
}

int64_t store_bytes(const Store *store)
{
    char log[sizeof store->path + 8];
    snprintf(log, sizeof log, "%s-wal", store->path);
    struct stat file;
    int64_t bytes = stat(store->path, &file) == 0 ? file.st_size : 0;
    return bytes + (stat(log, &file) == 0 ? file.st_size : 0);
}

int64_t store_new_series_id(Store *store)
{
    return ++store->last_series_id;
}
