/* Gathers rows into chunks, encodes them on the caller's thread and hands them to the store's writer. */
#include "storage/series/series.h"

#include "storage/db/owner.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CHUNK_BYTES = 4 << 20, MAX_CHUNK_ROWS = 8000, FIRST_STRIDE = 125 };

struct SeriesWriter {
    Store *store;
    int64_t id;
    char owner[OWNER_NAME_SIZE];
    Buffer names;
    size_t columns, chunk_rows;
    size_t sent;   /* rows handed to the store */
    size_t staged; /* rows in `values`, where column c starts at c * stride */
    size_t stride;
    double *values;
    int64_t entry_bytes;
    _Atomic StoreStatus status;
};

typedef struct Chunk {
    SeriesWriter *writer;
    int64_t first_row, rows, bytes;
    Buffer blocks; /* of Block */
} Chunk;

static void note_outcome(void *context, StoreStatus status)
{
    SeriesWriter *writer = context;
    StoreStatus none = STORE_OK;
    atomic_compare_exchange_strong(&writer->status, &none, status);
}

static StoreStatus insert_series(Db *db, void *context)
{
    const SeriesWriter *writer = context;
    db_run(db, "INSERT INTO series (id, owner, columns) VALUES (?, ?, ?)", "itb", writer->id, writer->owner,
           writer->names.data, writer->names.size);
    return STORE_OK;
}

SeriesWriter *series_writer_resume(Store *store, const char *owner, int64_t id, size_t columns, size_t rows)
{
    SeriesWriter *writer = columns ? calloc(1, sizeof *writer) : NULL;
    if (!writer)
        return NULL;
    writer->store = store;
    writer->id = id;
    snprintf(writer->owner, sizeof writer->owner, "%s", owner);
    writer->columns = columns;
    writer->sent = rows;
    size_t fitting = CHUNK_BYTES / sizeof(double) / columns + 1;
    writer->chunk_rows = fitting < MAX_CHUNK_ROWS ? fitting : MAX_CHUNK_ROWS;
    return writer;
}

SeriesWriter *series_writer_new(Store *store, const char *owner, const Column *columns, size_t count)
{
    SeriesWriter *writer = series_writer_resume(store, owner, store_new_series_id(store), count, 0);
    if (!writer)
        return NULL;
    for (size_t i = 0; i < count; i++) {
        buffer_append(&writer->names, columns[i].name, strlen(columns[i].name) + 1);
        buffer_append(&writer->names, columns[i].unit, strlen(columns[i].unit) + 1);
    }
    if (writer->names.failed)
        writer->status = STORE_FAILED;
    else
        store_post(store, (Write){.work = insert_series, .done = note_outcome, .context = writer});
    return writer;
}

int64_t series_writer_id(const SeriesWriter *writer)
{
    return writer->id;
}

StoreStatus series_writer_status(const SeriesWriter *writer)
{
    return writer->status;
}

static StoreStatus insert_chunk(Db *db, void *context)
{
    const Chunk *chunk = context;
    const SeriesWriter *writer = chunk->writer;
    /* The chunk that crosses the allowance is let in, so that the owner's next submission is refused at once.
     */
    if (!store_within_allowance(writer->store, db, writer->owner)) {
        /* Noted at once, since the run's end may be in this same transaction. */
        note_outcome(chunk->writer, STORE_OVER_LIMIT);
        return STORE_OVER_LIMIT;
    }
    if (!db_run(db,
                "UPDATE series SET rows = rows + ?, bytes = bytes + ? "
                "WHERE id = ? AND state = 'draft' AND rows = ?",
                "iiii", chunk->rows, chunk->bytes, writer->id, chunk->first_row))
        return STORE_CONFLICT;
    db_run(db, "INSERT INTO chunks VALUES (?, ?, ?)", "iii", writer->id, chunk->first_row, chunk->rows);
    const Block *blocks = (const Block *)chunk->blocks.data;
    for (size_t i = 0; i < chunk->blocks.size / sizeof *blocks; i++)
        db_run(db, "INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", "iiibb", writer->id, chunk->first_row,
               (int64_t)blocks[i].first_column, blocks[i].head.data, blocks[i].head.size,
               blocks[i].samples.data, blocks[i].samples.size);
    return STORE_OK;
}

static void end_chunk(void *context, StoreStatus status)
{
    Chunk *chunk = context;
    note_outcome(chunk->writer, status);
    for (size_t i = 0; i < chunk->blocks.size / sizeof(Block); i++)
        block_release((Block *)chunk->blocks.data + i);
    buffer_free(&chunk->blocks);
    free(chunk);
}

static bool encode_chunk(Chunk *chunk, const ChunkValues *values)
{
    for (size_t column = 0; column < values->columns;) {
        Block block = {.first_column = column};
        column = block_encode(&block, values);
        if (block.head.failed || block.samples.failed || !buffer_reserve(&chunk->blocks, sizeof block)) {
            block_release(&block);
            return false;
        }
        buffer_append(&chunk->blocks, &block, sizeof block);
        chunk->bytes += (int64_t)(block.head.size + block.samples.size);
    }
    return true;
}

void series_writer_flush(SeriesWriter *writer)
{
    if (!writer->staged || writer->status)
        return;
    Chunk *chunk = malloc(sizeof *chunk);
    if (!chunk) {
        note_outcome(writer, STORE_FAILED);
        return;
    }
    *chunk = (Chunk){.writer = writer, .first_row = (int64_t)writer->sent, .rows = (int64_t)writer->staged};
    ChunkValues values = {writer->values, writer->staged, writer->columns, writer->stride};
    writer->sent += writer->staged;
    writer->staged = 0;
    if (encode_chunk(chunk, &values))
        store_post(writer->store, (Write){insert_chunk, end_chunk, chunk, .bytes = (size_t)chunk->bytes});
    else
        end_chunk(chunk, STORE_FAILED);
}

/* Most runs are short, so the room for a chunk is not taken at once. The strides are no powers of two,
 * which would put every column in the same lines of the cache. */
static bool widen(SeriesWriter *writer)
{
    size_t stride = writer->stride ? writer->stride * 8 : FIRST_STRIDE;
    if (stride > writer->chunk_rows)
        stride = writer->chunk_rows;
    double *values = malloc((stride * writer->columns + 1) * sizeof *values);
    if (!values)
        return false;
    for (size_t c = 0; writer->staged && c < writer->columns; c++)
        memcpy(values + c * stride, writer->values + c * writer->stride, writer->staged * sizeof *values);
    free(writer->values);
    writer->values = values;
    writer->stride = stride;
    return true;
}

void series_writer_append(SeriesWriter *writer, const double *values, size_t count)
{
    for (size_t row = 0; row < count && !writer->status; row++) {
        if (writer->staged == writer->stride && !widen(writer)) {
            note_outcome(writer, STORE_FAILED);
            return;
        }
        double *place = writer->values + writer->staged;
        for (size_t c = 0; c < writer->columns; c++)
            place[c * writer->stride] = *values++;
        if (++writer->staged == writer->chunk_rows)
            series_writer_flush(writer);
    }
}

typedef struct Entry {
    SeriesWriter *writer;
    int64_t position;
    char text[];
} Entry;

static StoreStatus insert_entry(Db *db, void *context)
{
    const Entry *entry = context;
    if (!db_run(db, "UPDATE series SET rows = rows + 1 WHERE id = ? AND state = 'draft' AND rows = ?", "ii",
                entry->writer->id, entry->position))
        return STORE_CONFLICT;
    db_run(db, "INSERT INTO entries VALUES (?, ?, ?)", "iit", entry->writer->id, entry->position,
           entry->text);
    return STORE_OK;
}

static void end_entry(void *context, StoreStatus status)
{
    note_outcome(((Entry *)context)->writer, status);
    free(context);
}

void series_writer_add_entry(SeriesWriter *writer, const char *text, size_t size)
{
    Entry *entry = writer->status ? NULL : calloc(1, sizeof *entry + size + 1);
    if (!entry) {
        note_outcome(writer, STORE_FAILED);
        return;
    }
    entry->writer = writer;
    entry->position = (int64_t)writer->sent++;
    memcpy(entry->text, text, size);
    writer->entry_bytes += (int64_t)size;
    store_post(writer->store, (Write){insert_entry, end_entry, entry, .bytes = size});
}

void series_keep(Db *db, int64_t id)
{
    db_run(db, "UPDATE series SET state = 'kept' WHERE id = ? AND state = 'draft'", "i", id);
}

StoreStatus series_writer_keep(const SeriesWriter *writer, Db *db)
{
    if (writer->status)
        return writer->status;
    /* A chunk in this same transaction may have failed without having been reported yet. */
    if (!db_integer(db, "SELECT rows = ? FROM series WHERE id = ? AND state = 'draft'", "ii",
                    (int64_t)(writer->sent + writer->staged), writer->id))
        return STORE_CONFLICT;
    if (writer->entry_bytes)
        db_run(db, "UPDATE series SET bytes = ? WHERE id = ?", "ii", writer->entry_bytes, writer->id);
    series_keep(db, writer->id);
    return STORE_OK;
}

static StoreStatus discard_draft(Db *db, void *context)
{
    db_run(db, "UPDATE series SET state = 'discarded', bytes = 0 WHERE id = ? AND state = 'draft'", "i",
           series_writer_id(context));
    return STORE_OK;
}

static void free_writer(void *context, StoreStatus status)
{
    (void)status;
    SeriesWriter *writer = context;
    buffer_free(&writer->names);
    free(writer);
}

void series_writer_free(SeriesWriter *writer)
{
    if (!writer)
        return;
    free(writer->values);
    store_post(writer->store, (Write){.work = discard_draft, .done = free_writer, .context = writer});
}

void series_writer_leave(SeriesWriter *writer)
{
    if (!writer)
        return;
    free(writer->values);
    store_post(writer->store, (Write){.done = free_writer, .context = writer});
}
