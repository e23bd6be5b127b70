#include "storage/series/block.h"

#include <math.h>
#include <string.h>

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "blocks are stored as they lie in memory");

enum {
    BLOCK_BYTES = 16 << 10, /* a reader fetches a whole block for one column */
    MAX_ENTRIES = 256,
    TWIN_REACH = 64, /* how many columns back a twin is looked for */
};

const Extremes NO_EXTREMES = {.min = INFINITY, .max = -INFINITY};

void extremes_scan(Extremes *extremes, const double *values, size_t count, size_t row)
{
    Extremes found = *extremes;
    for (size_t i = 0; i < count; i++) {
        if (values[i] < found.min && isfinite(values[i])) {
            found.min = values[i];
            found.min_row = (uint32_t)(row + i);
        }
        if (values[i] > found.max && isfinite(values[i])) {
            found.max = values[i];
            found.max_row = (uint32_t)(row + i);
        }
    }
    *extremes = found;
}

void extremes_merge(Extremes *extremes, const Extremes *later, size_t row)
{
    extremes_scan(extremes, &later->min, 1, row + later->min_row);
    extremes_scan(extremes, &later->max, 1, row + later->max_row);
}

size_t block_segments(size_t rows)
{
    return rows < SEGMENT_ROWS / 2 ? 0 : (rows + SEGMENT_ROWS - 1) / SEGMENT_ROWS;
}

/* Bits are compared, so that NaN equals NaN and -0 differs from 0. */
static bool same_bits(const void *a, const void *b, size_t count)
{
    return memcmp(a, b, count * sizeof(double)) == 0;
}

static BlockEntry describe_column(const ChunkValues *chunk, size_t column)
{
    const double *values = chunk->values + column * chunk->stride;
    if (same_bits(values, values + 1, chunk->rows - 1))
        return (BlockEntry){.kind = BLOCK_CONSTANT, .constant = values[0]};
    for (size_t twin = column > TWIN_REACH ? column - TWIN_REACH : 0; twin < column; twin++)
        if (same_bits(values, chunk->values + twin * chunk->stride, chunk->rows))
            return (BlockEntry){.kind = BLOCK_SAME, .index = (uint32_t)twin};
    return (BlockEntry){.kind = BLOCK_STORED};
}

static void append_extremes(Buffer *head, const double *values, size_t rows)
{
    for (size_t segment = 0; segment < block_segments(rows); segment++) {
        size_t row = segment * SEGMENT_ROWS;
        Extremes extremes = NO_EXTREMES;
        extremes_scan(&extremes, values + row, rows - row < SEGMENT_ROWS ? rows - row : SEGMENT_ROWS, row);
        buffer_append(head, &extremes, sizeof extremes);
    }
}

size_t block_encode(Block *block, const ChunkValues *chunk)
{
    BlockEntry entries[MAX_ENTRIES];
    uint64_t count = 0;
    size_t stored = 0, column_bytes = chunk->rows * sizeof(double);
    while (count < MAX_ENTRIES && block->first_column + count < chunk->columns &&
           stored * column_bytes < BLOCK_BYTES) {
        entries[count] = describe_column(chunk, block->first_column + count);
        if (entries[count].kind == BLOCK_STORED)
            entries[count].index = (uint32_t)stored++;
        count++;
    }
    buffer_append(&block->head, &count, sizeof count);
    buffer_append(&block->head, entries, count * sizeof *entries);
    for (size_t i = 0; i < count; i++) {
        if (entries[i].kind != BLOCK_STORED)
            continue;
        const double *values = chunk->values + (block->first_column + i) * chunk->stride;
        append_extremes(&block->head, values, chunk->rows);
        buffer_append(&block->samples, values, column_bytes);
    }
    return block->first_column + count;
}

static const void *slice(const Buffer *bytes, size_t offset, size_t size)
{
    return size && offset + size <= bytes->size ? bytes->data + offset : NULL;
}

static size_t entry_count(const Block *block)
{
    const uint64_t *count = slice(&block->head, 0, sizeof *count);
    return count && *count <= MAX_ENTRIES ? *count : 0;
}

const BlockEntry *block_entry(const Block *block, size_t column)
{
    if (column < block->first_column || column - block->first_column >= entry_count(block))
        return NULL;
    size_t offset = sizeof(uint64_t) + (column - block->first_column) * sizeof(BlockEntry);
    return slice(&block->head, offset, sizeof(BlockEntry));
}

const Extremes *block_extremes(const Block *block, const BlockEntry *entry, size_t rows)
{
    size_t size = block_segments(rows) * sizeof(Extremes);
    size_t start = sizeof(uint64_t) + entry_count(block) * sizeof(BlockEntry);
    return slice(&block->head, start + entry->index * size, size);
}

const double *block_samples(const Block *block, const BlockEntry *entry, size_t rows)
{
    return slice(&block->samples, entry->index * rows * sizeof(double), rows * sizeof(double));
}

void block_release(Block *block)
{
    buffer_free(&block->head);
    buffer_free(&block->samples);
}
