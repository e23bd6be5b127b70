/* A stored series as an answer: the columns, the stretch of time, the thinning and the format asked for. */
#pragma once

#include "api/export/table.h"
#include "api/http/route.h"
#include "storage/series/view.h"

extern const Parameter series_parameters[];
extern const char *const series_types[];

/* Answers a request whose route has series_parameters. `stem` names the downloaded file, and must be ours. */
void respond_series(Request *request, Response *response, int64_t series, const char *stem);

/* The rows between the query's `from` and `to`. Answers, and returns false, if that goes wrong. */
bool series_query_rows(SeriesReader *reader, const Request *request, Response *response, size_t *first,
                       size_t *rows);

/* Some columns and rows of a series, as a table. It must not be moved. */
typedef struct Excerpt {
    SeriesReader *reader;
    size_t *picked; /* the series' column for each of the table's */
    Column *columns;
    SeriesView view;
    Table table;
} Excerpt;

/* Picks the columns that the query's `names` lists, or all. STORE_CONFLICT adds to `errors` the names that
 * the series lacks. Close the excerpt either way. */
StoreStatus excerpt_open(Excerpt *excerpt, const Request *request, int64_t series, json_t **errors);
/* Sets the rows, thinned as the query's `points` says. */
void excerpt_frame(Excerpt *excerpt, const Request *request, size_t first, size_t rows);
/* The members "samples" and "thinned". */
void excerpt_write_counts(const Excerpt *excerpt, Buffer *out);
void excerpt_close(Excerpt *excerpt);
