/* Tables of doubles of any length, written row by row and read column by column in bounded memory. Column 0
 * is the time, and never falls. One thread uses a writer or a reader at a time. */
#pragma once

#include "engine/engine.h"
#include "storage/db/store.h"
#include "storage/series/block.h"

typedef struct SeriesWriter SeriesWriter;

/* Starts a draft. Readers see it grow, without gaps; a restart discards it. NULL if memory runs out. */
SeriesWriter *series_writer_new(Store *store, const char *owner, const Column *columns, size_t count);
/* Goes on with a draft that has `rows` already. */
SeriesWriter *series_writer_resume(Store *store, const char *owner, int64_t id, size_t columns, size_t rows);
int64_t series_writer_id(const SeriesWriter *writer);
/* Takes `count` samples, row after row. They are written a chunk at a time, in the background. */
void series_writer_append(SeriesWriter *writer, const double *values, size_t count);
/* Sends off the rows that do not fill a chunk yet. */
void series_writer_flush(SeriesWriter *writer);
/* For a series of texts, such as the runs of a sweep: takes the next one. Their bytes count as the owner's
 * only once the series is kept. */
void series_writer_add_entry(SeriesWriter *writer, const char *text, size_t size);
/* The first failure so far. */
StoreStatus series_writer_status(const SeriesWriter *writer);
/* For a StoreWork given after the last flush: keeps the series, provided that every row was stored. */
StoreStatus series_writer_keep(const SeriesWriter *writer, Db *db);
/* Discards the series unless it was kept. The writer is freed once its writes are through. */
void series_writer_free(SeriesWriter *writer);

/* The same, but a draft stays one. */
void series_writer_leave(SeriesWriter *writer);
/* Keeps a draft as far as it has come, and takes no more rows for it. */
void series_keep(Db *db, int64_t id);

/* The rows that a series had when it was opened. */
typedef struct SeriesReader SeriesReader;

/* Id 0 gives a series with no rows and only the column "t". */
StoreStatus series_open(Store *store, int64_t id, SeriesReader **reader);
void series_close(SeriesReader *reader);
size_t series_rows(const SeriesReader *reader);
const Column *series_columns(const SeriesReader *reader, size_t *count);

/* These return false if the series has been discarded meanwhile, or cannot be read. */
bool series_read(SeriesReader *reader, size_t column, size_t first, size_t count, double *values);
bool series_extremes(SeriesReader *reader, size_t column, size_t first, size_t count, Extremes *extremes);
/* Counts the rows whose time is below `time`, or with `inclusive` not above it. */
bool series_rows_before(SeriesReader *reader, double time, bool inclusive, size_t *rows);

/* The last row up to `row` at which series_extremes() can start or stop without reading samples. */
size_t series_segment_start(const SeriesReader *reader, size_t row);

/* Appends entries of a series of texts from `first` on, with a comma between them, until `count` have been
 * read or `out` has `enough` bytes. Returns how many were read. */
size_t series_read_entries(Db *db, int64_t id, size_t first, size_t count, size_t enough, Buffer *out);
