/* The thread that writes. It commits whatever has gathered as one transaction, with a savepoint around each
 * write, so that the cost of an fsync is shared. Between commits it gives freed space back to the disk. */
#include "storage/db/store_private.h"

#include "storage/db/moment.h"

#include <fcntl.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    BACKLOG_BYTES = 6 << 20,  /* store_post() waits beyond this */
    CHECKPOINT_PAGES = 2000,  /* 16 MB of log */
    LONG_LOG_PAGES = 16000,   /* readers have kept the log from restarting: wait for them */
    CHECKPOINT_WAIT_MS = 100, /* but not for a backup */
    LOCKED_PAUSE_MICROSECONDS = 5000,
    SLICE_BLOCKS = 64,
    SLICE_PARTS = 2,
    SPARE_PAGES = 32, /* not worth giving back */
    EMERGENCY_BYTES = 512 << 10,
};

/* Tidying yields to writes, but gets a turn this often however busy the server is. */
static const double TIDY_INTERVAL = 0.02;
/* After this much quiet the log is emptied. */
static const double QUIET_SECONDS = 0.5;

typedef struct Pending {
    Write write;
    StoreStatus status;
    double since;    /* when it was given */
    sem_t *finished; /* NULL if nobody waits; the writer then frees this */
    struct Pending *next;
} Pending;

struct Writer {
    Store *store;
    pthread_t thread;
    pthread_mutex_t mutex;
    pthread_cond_t work_arrived, backlog_shrank;
    Pending *first, **end;
    size_t backlog;
    bool stopping;

    /* The thread's own. */
    int log_pages;
    off_t held; /* of the emergency space */
    bool syncing, untidy, locked_out;
    double tidied_at;
};

static int note_log_size(void *context, sqlite3 *handle, const char *name, int pages)
{
    (void)handle, (void)name;
    ((Writer *)context)->log_pages = pages;
    return SQLITE_OK;
}

static void checkpoint(Writer *writer, int mode)
{
    if (sqlite3_wal_checkpoint_v2(db_handle(writer->store->db), NULL, mode, NULL, NULL) == SQLITE_OK)
        writer->log_pages = 0;
}

static StoreStatus apply(Store *store, const Write *write)
{
    Db *db = store->db;
    db_run(db, "SAVEPOINT one", "");
    StoreStatus status = write->work(db, write->context);
    StoreStatus failure = store_settle(store, db);
    if ((failure || status) && !sqlite3_get_autocommit(db_handle(db)))
        db_run(db, "ROLLBACK TO one", "");
    if (!sqlite3_get_autocommit(db_handle(db)))
        db_run(db, "RELEASE one", "");
    return failure ? failure : status;
}

/* How many bytes may be added. Each needs room twice, in the log and in the database, and what is in the log
 * still needs its place in the database: a log that cannot be checkpointed would keep the disk full for good.
 */
static int64_t find_room(Writer *writer, size_t wanted)
{
    int64_t room = (store_room(writer->store) - (int64_t)writer->log_pages * PAGE_BYTES) / 2;
    if (room > (int64_t)wanted || !writer->log_pages)
        return room;
    checkpoint(writer, SQLITE_CHECKPOINT_TRUNCATE);
    return (store_room(writer->store) - (int64_t)writer->log_pages * PAGE_BYTES) / 2;
}

/* Something else may fill the disk to the last byte, and even a deletion has to be logged. So a little space
 * is held in the lock file, and on a full disk let go only while we write: whatever filled it would take it.
 */
static void hold_emergency_space(Writer *writer)
{
    int file = writer->store->server_lock;
    for (off_t size = EMERGENCY_BYTES; file >= 0 && size > writer->held && size >= PAGE_BYTES; size /= 2)
        if (posix_fallocate(file, 0, size) == 0)
            writer->held = size;
}

static void release_emergency_space(Writer *writer)
{
    if (writer->held && ftruncate(writer->store->server_lock, 0) == 0)
        writer->held = 0;
}

/* Applies the writes from `first` up to `end` in one transaction, and returns the fate of that. */
static StoreStatus commit(Writer *writer, Pending *first, const Pending *end)
{
    Store *store = writer->store;
    Db *db = store->db;
    bool durable = false;
    size_t bytes = 0;
    for (const Pending *one = first; one != end; one = one->next) {
        durable |= one->write.durable;
        bytes += one->write.bytes;
    }
    int64_t room = bytes ? find_room(writer, bytes) : 0;
    if (durable != writer->syncing)
        db_script(db, durable ? "PRAGMA synchronous = FULL" : "PRAGMA synchronous = NORMAL");
    writer->syncing = durable;

    db_run(db, "BEGIN IMMEDIATE", "");
    for (Pending *one = first; one != end && !db_status(db); one = one->next) {
        bool fits = !one->write.bytes || (int64_t)one->write.bytes < room;
        room -= fits ? (int64_t)one->write.bytes : 0;
        one->status = !fits ? STORE_FULL : one->write.work ? apply(store, &one->write) : STORE_OK;
        if (sqlite3_get_autocommit(db_handle(db))) {
            db_settle(db);
            return one->status ? one->status : STORE_FAILED;
        }
    }
    db_run(db, "COMMIT", "");
    StoreStatus status = store_settle(store, db);
    if (!sqlite3_get_autocommit(db_handle(db)))
        db_run(db, "ROLLBACK", "");
    db_settle(db);
    return status;
}

/* Another program holds the write lock. The batch goes back to the head of the line, except for the writes
 * that have waited long enough, which are returned. A job's writes are not durable, and wait without limit.
 */
static Pending *put_back(Writer *writer, Pending *batch)
{
    const Store *store = writer->store;
    double earliest = steady_seconds() - store->options.lock_seconds;
    Pending *failed = NULL, **failed_end = &failed, *kept = NULL, **kept_end = &kept;
    for (Pending *one = batch; one; one = one->next) {
        bool waits = !store->impatient && (!one->write.durable || one->since > earliest);
        Pending ***end = waits ? &kept_end : &failed_end;
        one->status = STORE_LOCKED;
        **end = one;
        *end = &one->next;
    }
    *failed_end = NULL;
    pthread_mutex_lock(&writer->mutex);
    if (kept && !writer->first)
        writer->end = kept_end;
    *kept_end = writer->first;
    writer->first = kept;
    pthread_mutex_unlock(&writer->mutex);
    return failed;
}

/* Returns the writes whose outcome is final. */
static Pending *write_batch(Writer *writer, Pending *batch)
{
    StoreStatus together = commit(writer, batch, NULL);
    if (together == STORE_LOCKED && !writer->locked_out && writer->store->options.complain)
        writer->store->options.complain("another program has locked the database; writes wait for it");
    writer->locked_out = together == STORE_LOCKED;
    if (writer->locked_out)
        return put_back(writer, batch);
    if (!together)
        return batch;
    /* Emptying the log may make room. Then each goes alone, so that a large write cannot sink a deletion. */
    checkpoint(writer, SQLITE_CHECKPOINT_RESTART);
    for (Pending *one = batch; one; one = one->next) {
        StoreStatus status = commit(writer, one, one->next);
        if (status)
            one->status = status;
    }
    return batch;
}

static void report_batch(Writer *writer, Pending *batch)
{
    size_t bytes = 0;
    for (Pending *one = batch, *next = NULL; one; one = next) {
        next = one->next;
        bytes += one->write.bytes;
        if (one->write.done)
            one->write.done(one->write.context, one->status);
        if (one->finished)
            sem_post(one->finished);
        else
            free(one);
    }
    pthread_mutex_lock(&writer->mutex);
    writer->backlog -= bytes;
    pthread_cond_broadcast(&writer->backlog_shrank);
    pthread_mutex_unlock(&writer->mutex);
}

static bool remove_some_parts(Db *db)
{
    int64_t number = db_integer(db, "SELECT experiment FROM discarded_parts", "");
    if (number &&
        db_run(db, "DELETE FROM parts WHERE rowid IN (SELECT rowid FROM parts WHERE experiment = ? LIMIT ?)",
               "in", number, SLICE_PARTS) < SLICE_PARTS)
        db_run(db, "DELETE FROM discarded_parts WHERE experiment = ?", "i", number);
    return number;
}

/* Removes a slice of discarded shards or series, or else shortens the file a little. STORE_MISSING: all is
 * tidy. */
static StoreStatus tidy_slice(Db *db, void *context)
{
    (void)context;
    if (remove_some_parts(db))
        return STORE_OK;
    int64_t id = db_integer(db, "SELECT id FROM series WHERE state != 'kept' AND state = 'discarded'", "");
    if (!id) {
        if (db_integer(db, "PRAGMA freelist_count", "") <= SPARE_PAGES ||
            !db_integer(db, "PRAGMA auto_vacuum", ""))
            return STORE_MISSING;
        db_script(db, "PRAGMA incremental_vacuum(32)");
        return STORE_OK;
    }
    int removed =
        db_run(db, "DELETE FROM blocks WHERE rowid IN (SELECT rowid FROM blocks WHERE series = ? LIMIT ?)",
               "in", id, SLICE_BLOCKS);
    removed +=
        db_run(db, "DELETE FROM entries WHERE rowid IN (SELECT rowid FROM entries WHERE series = ? LIMIT ?)",
               "in", id, SLICE_BLOCKS);
    if (removed < SLICE_BLOCKS) {
        db_run(db, "DELETE FROM chunks WHERE series = ?", "i", id);
        db_run(db, "DELETE FROM series WHERE id = ?", "i", id);
    }
    return STORE_OK;
}

static void tidy(Writer *writer)
{
    double until = steady_seconds() + TIDY_INTERVAL / 4;
    do {
        Pending slice = {.write = {.work = tidy_slice}};
        writer->untidy = !commit(writer, &slice, NULL) && !slice.status;
        writer->tidied_at = steady_seconds();
    } while (writer->untidy && writer->tidied_at < until && writer->log_pages < CHECKPOINT_PAGES);
}

/* Takes all that waits. NULL means that it is time to tidy, or to stop. */
static Pending *take_batch(Writer *writer, bool settled, bool *stopping)
{
    double deadline = steady_seconds() + QUIET_SECONDS;
    pthread_mutex_lock(&writer->mutex);
    while (!writer->first && !writer->stopping && !writer->untidy) {
        if (settled)
            pthread_cond_wait(&writer->work_arrived, &writer->mutex);
        else if (!steady_wait(&writer->work_arrived, &writer->mutex, deadline))
            break;
    }
    Pending *batch = writer->first;
    writer->first = NULL;
    writer->end = &writer->first;
    *stopping = writer->stopping;
    pthread_mutex_unlock(&writer->mutex);
    return batch;
}

static void *write_until_stopped(void *context)
{
    Writer *writer = context;
    Store *store = writer->store;
    for (bool settled = false, stopping = false;;) {
        Pending *batch = take_batch(writer, settled, &stopping);
        if (!batch && stopping)
            return NULL;
        flock(store->write_lock, LOCK_EX);
        bool roomy = store_has_room(store);
        if (!roomy)
            release_emergency_space(writer);
        if (batch)
            report_batch(writer, write_batch(writer, batch));
        if (batch && writer->locked_out) {
            flock(store->write_lock, LOCK_UN);
            usleep(LOCKED_PAUSE_MICROSECONDS);
            continue;
        }
        if (store->options.serving && (!batch || steady_seconds() > writer->tidied_at + TIDY_INTERVAL))
            tidy(writer);
        settled = !batch && !writer->untidy;
        if (settled || !roomy)
            checkpoint(writer, SQLITE_CHECKPOINT_TRUNCATE);
        else if (writer->log_pages >= CHECKPOINT_PAGES)
            checkpoint(writer, writer->log_pages < LONG_LOG_PAGES ? SQLITE_CHECKPOINT_PASSIVE
                                                                  : SQLITE_CHECKPOINT_RESTART);
        hold_emergency_space(writer);
        flock(store->write_lock, LOCK_UN);
    }
}

Writer *writer_start(Store *store)
{
    Writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return NULL;
    writer->store = store;
    writer->end = &writer->first;
    writer->syncing = true;
    db_script(store->db, "PRAGMA synchronous = FULL");
    sqlite3_wal_hook(db_handle(store->db), note_log_size, writer);
    sqlite3_busy_timeout(db_handle(store->db), CHECKPOINT_WAIT_MS);
    pthread_mutex_init(&writer->mutex, NULL);
    steady_condition_init(&writer->work_arrived);
    pthread_cond_init(&writer->backlog_shrank, NULL);
    if (pthread_create(&writer->thread, NULL, write_until_stopped, writer) == 0)
        return store->writer = writer;
    free(writer);
    return NULL;
}

void writer_stop(Writer *writer)
{
    if (!writer)
        return;
    pthread_mutex_lock(&writer->mutex);
    writer->stopping = true;
    pthread_cond_signal(&writer->work_arrived);
    pthread_mutex_unlock(&writer->mutex);
    pthread_join(writer->thread, NULL);
    sqlite3_wal_hook(db_handle(writer->store->db), NULL, NULL);
    free(writer);
}

static void enqueue(Writer *writer, Pending *pending)
{
    pending->since = steady_seconds();
    pthread_mutex_lock(&writer->mutex);
    while (!pending->finished && pending->write.bytes && writer->backlog > BACKLOG_BYTES)
        pthread_cond_wait(&writer->backlog_shrank, &writer->mutex);
    writer->backlog += pending->write.bytes;
    *writer->end = pending;
    writer->end = &pending->next;
    pthread_cond_signal(&writer->work_arrived);
    pthread_mutex_unlock(&writer->mutex);
}

StoreStatus store_await(Store *store, Write write)
{
    sem_t finished;
    sem_init(&finished, 0, 0);
    Pending pending = {.write = write, .finished = &finished};
    enqueue(store->writer, &pending);
    while (sem_wait(&finished) != 0)
        continue;
    sem_destroy(&finished);
    return pending.status; /* NOLINT(clang-analyzer-core.StackAddressEscape): the writer has let go of it */
}

StoreStatus store_write(Store *store, StoreWork work, void *context)
{
    return store_await(store, (Write){.work = work, .context = context, .durable = true});
}

void store_post(Store *store, Write write)
{
    Pending *pending = calloc(1, sizeof *pending);
    if (!pending) {
        store_await(store, write);
        return;
    }
    pending->write = write;
    enqueue(store->writer, pending);
}
