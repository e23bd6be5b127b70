/* Reads a series a block at a time. No connection is held between calls, so a slow download pins nothing. */
#include "storage/series/series.h"

#include <stdlib.h>
#include <string.h>

/* A wide series has many columns in a block, and a download comes back to each block for the next column.
 * A narrow one has large blocks, and needs only the latest. */
enum { WIDE_COLUMNS = 256, WIDE_SLOTS = 128 };

typedef struct Slot {
    size_t chunk;
    Block block;
    bool has_samples;
} Slot;

struct SeriesReader {
    Store *store;
    int64_t id;
    Buffer names;
    Column *columns;
    size_t column_count;
    Buffer starts; /* of size_t: each chunk's first row, then the number of rows */
    size_t chunk_count;
    size_t slot_count;
    Slot slots[WIDE_SLOTS];
};

/* One column of one chunk. */
typedef struct Stretch {
    size_t first_row, rows;
    Slot *slot;
    const BlockEntry *entry;
} Stretch;

static size_t chunk_start(const SeriesReader *reader, size_t chunk)
{
    return ((const size_t *)reader->starts.data)[chunk];
}

static StoreStatus load_outline(SeriesReader *reader)
{
    Db *db = store_begin_read(reader->store);
    Row *row =
        db_query(db, "SELECT columns FROM series WHERE id = ? AND state != 'discarded'", "i", reader->id);
    bool found = db_next(db, row);
    if (found)
        row_append(row, 0, &reader->names);
    row = db_query(db, "SELECT first_row + rows FROM chunks WHERE series = ? ORDER BY first_row", "i",
                   reader->id);
    for (; db_next(db, row); reader->chunk_count++) {
        size_t end = (size_t)row_integer(row, 0);
        buffer_append(&reader->starts, &end, sizeof end);
    }
    return store_end_read(reader->store, db, found ? STORE_OK : STORE_MISSING);
}

static bool index_columns(SeriesReader *reader)
{
    size_t texts = 0;
    for (size_t i = 0; i < reader->names.size; i++)
        texts += !reader->names.data[i];
    reader->column_count = texts / 2;
    reader->columns = texts < 2 ? NULL : calloc(reader->column_count, sizeof *reader->columns);
    const char *text = reader->names.data;
    for (size_t i = 0; reader->columns && i < reader->column_count; i++) {
        const char *unit = text + strlen(text) + 1;
        reader->columns[i] = (Column){.name = text, .unit = unit};
        text = unit + strlen(unit) + 1;
    }
    reader->slot_count = reader->column_count > WIDE_COLUMNS ? WIDE_SLOTS : 1;
    return reader->columns;
}

StoreStatus series_open(Store *store, int64_t id, SeriesReader **opened)
{
    SeriesReader *reader = *opened = calloc(1, sizeof *reader);
    if (!reader)
        return STORE_FAILED;
    reader->store = store;
    reader->id = id;
    buffer_append(&reader->starts, &(size_t){0}, sizeof(size_t));
    if (!id)
        buffer_append(&reader->names, "t\0", 3);
    StoreStatus status = id ? load_outline(reader) : STORE_OK;
    if (!status && (reader->starts.failed || !index_columns(reader)))
        status = STORE_FAILED;
    if (status) {
        series_close(reader);
        *opened = NULL;
    }
    return status;
}

void series_close(SeriesReader *reader)
{
    if (!reader)
        return;
    for (size_t i = 0; i < reader->slot_count; i++)
        block_release(&reader->slots[i].block);
    buffer_free(&reader->names);
    buffer_free(&reader->starts);
    free(reader->columns);
    free(reader);
}

size_t series_rows(const SeriesReader *reader)
{
    return chunk_start(reader, reader->chunk_count);
}

const Column *series_columns(const SeriesReader *reader, size_t *count)
{
    *count = reader->column_count;
    return reader->columns;
}

static size_t chunk_of(const SeriesReader *reader, size_t row)
{
    size_t low = 0, high = reader->chunk_count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(chunk_start(reader, middle) <= row ? &low : &high) = middle;
    }
    return low;
}

#define BLOCK_HOLDING                                                                                   \
    " FROM blocks WHERE series = ? AND first_row = ? AND first_column <= ? ORDER BY first_column DESC " \
    "LIMIT 1"

static bool fetch_block(SeriesReader *reader, Slot *slot, size_t column, bool with_samples)
{
    buffer_clear(&slot->block.head);
    buffer_clear(&slot->block.samples);
    slot->has_samples = with_samples;
    Db *db = store_begin_read(reader->store);
    Row *row = db_query(db,
                        with_samples ? "SELECT first_column, head, samples" BLOCK_HOLDING
                                     : "SELECT first_column, head" BLOCK_HOLDING,
                        "iii", reader->id, (int64_t)chunk_start(reader, slot->chunk), (int64_t)column);
    if (db_next(db, row)) {
        slot->block.first_column = (size_t)row_integer(row, 0);
        row_append(row, 1, &slot->block.head);
        if (with_samples)
            row_append(row, 2, &slot->block.samples);
    }
    return !store_end_read(reader->store, db, STORE_OK);
}

/* Finds `column` in the chunk that holds `row`, following a twin to the column that has the values. */
static bool locate(SeriesReader *reader, size_t column, size_t row, bool with_samples, Stretch *stretch)
{
    if (row >= series_rows(reader))
        return false;
    size_t chunk = chunk_of(reader, row);
    Slot *slot = &reader->slots[chunk % reader->slot_count];
    for (;;) {
        const BlockEntry *entry = slot->chunk == chunk ? block_entry(&slot->block, column) : NULL;
        if (!entry || (entry->kind == BLOCK_STORED && with_samples && !slot->has_samples)) {
            slot->chunk = chunk;
            entry =
                fetch_block(reader, slot, column, with_samples) ? block_entry(&slot->block, column) : NULL;
        }
        if (!entry || (entry->kind == BLOCK_SAME && entry->index >= column))
            return false;
        if (entry->kind != BLOCK_SAME) {
            size_t first_row = chunk_start(reader, chunk);
            *stretch = (Stretch){first_row, chunk_start(reader, chunk + 1) - first_row, slot, entry};
            return true;
        }
        column = entry->index;
    }
}

bool series_read(SeriesReader *reader, size_t column, size_t first, size_t count, double *values)
{
    while (count) {
        Stretch stretch;
        if (!locate(reader, column, first, true, &stretch))
            return false;
        size_t offset = first - stretch.first_row;
        size_t taken = stretch.rows - offset < count ? stretch.rows - offset : count;
        if (stretch.entry->kind == BLOCK_CONSTANT) {
            for (size_t i = 0; i < taken; i++)
                values[i] = stretch.entry->constant;
        } else {
            const double *samples = block_samples(&stretch.slot->block, stretch.entry, stretch.rows);
            if (!samples)
                return false;
            memcpy(values, samples + offset, taken * sizeof *values);
        }
        values += taken;
        first += taken;
        count -= taken;
    }
    return true;
}

/* Widens `extremes` by the rows from `from` up to `to` of a chunk. */
static bool widen(const Stretch *stretch, size_t from, size_t to, bool by_segments, Extremes *extremes)
{
    const Block *block = &stretch->slot->block;
    if (stretch->entry->kind == BLOCK_CONSTANT) {
        extremes_scan(extremes, &stretch->entry->constant, 1, stretch->first_row + from);
        return true;
    }
    if (by_segments) {
        const Extremes *segments = block_extremes(block, stretch->entry, stretch->rows);
        for (size_t row = from; segments && row < to; row += SEGMENT_ROWS)
            extremes_merge(extremes, &segments[row / SEGMENT_ROWS], stretch->first_row);
        return segments;
    }
    const double *samples = block_samples(block, stretch->entry, stretch->rows);
    if (samples)
        extremes_scan(extremes, samples + from, to - from, stretch->first_row + from);
    return samples;
}

bool series_extremes(SeriesReader *reader, size_t column, size_t first, size_t count, Extremes *extremes)
{
    *extremes = NO_EXTREMES;
    for (size_t row = first, end = first + count; row < end;) {
        size_t chunk = chunk_of(reader, row), start = chunk_start(reader, chunk);
        size_t rows = chunk_start(reader, chunk + 1) - start;
        size_t from = row - start, to = end - start < rows ? end - start : rows;
        bool by_segments =
            block_segments(rows) && from % SEGMENT_ROWS == 0 && (to % SEGMENT_ROWS == 0 || to == rows);
        Stretch stretch;
        if (!locate(reader, column, row, !by_segments, &stretch) ||
            !widen(&stretch, from, to, by_segments, extremes))
            return false;
        row = start + to;
    }
    return true;
}

bool series_rows_before(SeriesReader *reader, double time, bool inclusive, size_t *rows)
{
    size_t low = 0, high = series_rows(reader);
    while (low < high) {
        size_t middle = (low + high) / 2;
        double found = 0;
        if (!series_read(reader, 0, middle, 1, &found))
            return false;
        if (found < time || (inclusive && found == time))
            low = middle + 1;
        else
            high = middle;
    }
    *rows = low;
    return true;
}

size_t series_segment_start(const SeriesReader *reader, size_t row)
{
    return row - (row - chunk_start(reader, chunk_of(reader, row))) % SEGMENT_ROWS;
}

size_t series_read_entries(Db *db, int64_t id, size_t first, size_t count, size_t enough, Buffer *out)
{
    Row *row = db_query(db,
                        "SELECT entry FROM entries WHERE series = ?1 AND position >= ?2"
                        " AND (SELECT state FROM series WHERE id = ?1) = 'kept' ORDER BY position",
                        "ii", id, (int64_t)first);
    size_t read = 0;
    for (; read < count && (!read || out->size < enough) && db_next(db, row); read++) {
        buffer_text(out, read ? "," : "");
        row_append(row, 0, out);
    }
    return read;
}
