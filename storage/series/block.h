/* The bytes of a block: some neighbouring columns of one chunk of rows. All is little-endian.
 *
 *     head:     count (8 bytes) | count BlockEntry | for each stored column, an Extremes a segment
 *     samples:  for each stored column, its rows as doubles
 *
 * A column that is constant, or the same as an earlier one, is only an entry. The extremes let a long series
 * be thinned from the heads alone. */
#pragma once

#include "engine/base/buffer.h"

#include <stdint.h>

enum { SEGMENT_ROWS = 128 };

typedef enum BlockKind { BLOCK_STORED, BLOCK_CONSTANT, BLOCK_SAME } BlockKind;

typedef struct BlockEntry {
    uint32_t kind;
    uint32_t index; /* stored: its place among the block's stored columns; same: the series' column */
    double constant;
} BlockEntry;

/* The least and greatest finite values, and the first rows that have them. With none, min > max. */
typedef struct Extremes {
    double min, max;
    uint32_t min_row, max_row;
} Extremes;

extern const Extremes NO_EXTREMES;

/* Widens `extremes` by later rows: `values`, the first of which is `row`, or `later`, counted from `row`. */
void extremes_scan(Extremes *extremes, const double *values, size_t count, size_t row);
void extremes_merge(Extremes *extremes, const Extremes *later, size_t row);

/* How many Extremes a stored column has. Short chunks have none. */
size_t block_segments(size_t rows);

typedef struct Block {
    size_t first_column;
    Buffer head, samples;
} Block;

/* Column c of the chunk is values[c * stride] onwards. */
typedef struct ChunkValues {
    const double *values;
    size_t rows, columns, stride;
} ChunkValues;

/* Fills an empty block from its first column on, and returns the first column that did not fit. */
size_t block_encode(Block *block, const ChunkValues *chunk);

/* These return NULL if the bytes do not hold what is asked for. */
const BlockEntry *block_entry(const Block *block, size_t column);
const Extremes *block_extremes(const Block *block, const BlockEntry *entry, size_t rows);
const double *block_samples(const Block *block, const BlockEntry *entry, size_t rows);

void block_release(Block *block);
