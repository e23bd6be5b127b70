/* Choosing and ordering experiments for a list, and reading single numbers of their results. */
#pragma once

#include "storage/records/experiments.h"

enum { SCORE_PATH_SIZE = 320 };

/* Where a number is in a result, in SQLite's notation. */
typedef struct ScorePath {
    char text[SCORE_PATH_SIZE];
} ScorePath;

/* False if `pointer` is no JSON Pointer, is too long, or has a quotation mark or a backslash in it. */
bool score_path_from_pointer(ScorePath *path, const char *pointer);
/* NAN if there is no number. A distribution stands for its mean. */
double experiment_score(Db *db, int64_t number, const ScorePath *path);

/* The members of a record by which a list can be sorted, ended by NULL. */
extern const char *const SORT_KEYS[];

typedef struct ExperimentFilter {
    const char *status, *owner, *tag, *words; /* NULL lets all through */
    const char *sort;                         /* one of SORT_KEYS, or NULL */
    const ScorePath *score;                   /* to sort by instead, or NULL */
    bool descending;
    int64_t cursor; /* 0 for the first page */
    int64_t limit;  /* negative for none */
} ExperimentFilter;

/* Appends the numbers of a page of experiments, as int64_t: newest first, unless they are sorted. Those with
 * nothing to sort by come last. Returns the cursor of the next page, or 0 if this is the last. */
int64_t experiments_select(Db *db, const Caller *caller, const ExperimentFilter *filter, Buffer *numbers);
