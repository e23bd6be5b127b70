#include "storage/records/experiment_list.h"

#include "engine/base/pointer.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *const SORT_KEYS[] = {"name",  "owner",      "status",  "plant",         "controller",
                                 "study", "created_at", "seconds", "checks_passed", NULL};

/* The text of the number, which keeps all its digits. */
#define SCORE(path, number)                                                                             \
    "(SELECT found FROM (SELECT coalesce(result -> (" path " || '.mean'), result -> " path ") AS found" \
    " FROM outcomes WHERE experiment = " number ") WHERE found GLOB '[-0-9]*')"

#define CHOSEN                                                                                               \
    " FROM experiments WHERE (NOT private OR ?1 OR owner = ?2)"                                              \
    " AND (?3 IS NULL OR status = ?3) AND (?4 IS NULL OR owner = ?4 COLLATE NOCASE)"                         \
    " AND (?5 IS NULL OR instr(tags, json_quote(?5)) AND EXISTS (SELECT 1 FROM json_each(tags) WHERE value " \
    "= ?5))"                                                                                                 \
    " AND (?6 IS NULL OR has_words(?6, name, tags, plant, controller, study, owner) OR id = ?6)"

#define RANK                                                                                        \
    "CASE ?9 WHEN 'name' THEN lower(name) WHEN 'owner' THEN lower(owner) WHEN 'status' THEN status" \
    " WHEN 'plant' THEN lower(plant) WHEN 'controller' THEN controller WHEN 'study' THEN study"     \
    " WHEN 'created_at' THEN number WHEN 'seconds' THEN finished_at - started_at"                   \
    " WHEN 'checks_passed' THEN iif(checks_total, checks_passed, NULL)"                             \
    " ELSE CAST(" SCORE("?10", "number") " AS REAL) END"

bool score_path_from_pointer(ScorePath *path, const char *pointer)
{
    char token[SCORE_PATH_SIZE];
    size_t length = (size_t)snprintf(path->text, sizeof path->text, "$");
    if (*pointer != '/' || strpbrk(pointer, "\"\\"))
        return false;
    while (*pointer && length < sizeof path->text) {
        if (!(pointer = pointer_next(pointer, token, sizeof token)))
            return false;
        size_t digits = strspn(token, "0123456789");
        bool is_index = digits && digits < 9 && !token[digits];
        length += (size_t)snprintf(path->text + length, sizeof path->text - length,
                                   is_index ? "[%s]" : ".\"%s\"", token);
    }
    return length < sizeof path->text;
}

double experiment_score(Db *db, int64_t number, const ScorePath *path)
{
    Row *row = db_query(db, "SELECT " SCORE("?1", "?2"), "ti", path->text, number);
    const char *text = db_next(db, row) ? row_text(row, 0) : NULL;
    return text ? strtod(text, NULL) : NAN;
}

/* The cursor of a sorted list counts rows. That of the plain one is a number, so new runs do not shift its
 * pages. */
int64_t experiments_select(Db *db, const Caller *caller, const ExperimentFilter *filter, Buffer *numbers)
{
    const ExperimentFilter *f = filter;
    bool sorted = f->sort || f->score;
    int64_t most = f->limit < 0 ? -1 : f->limit + 1;
    Row *row = NULL;
    if (sorted)
        row = db_query(
            db,
            "WITH ranked AS MATERIALIZED (SELECT number, " RANK " AS rank" CHOSEN
            ") SELECT number FROM ranked"
            " ORDER BY rank IS NULL, iif(?11, NULL, rank), rank DESC, number DESC LIMIT ?8 OFFSET ?7",
            "ntttttiittn", caller->admin, caller->name, f->status, f->owner, f->tag, f->words, f->cursor,
            most, f->sort, f->score ? f->score->text : "$", f->descending);
    else
        row = db_query(db, "SELECT number" CHOSEN " AND number < ?7 ORDER BY number DESC LIMIT ?8",
                       "ntttttii", caller->admin, caller->name, f->status, f->owner, f->tag, f->words,
                       f->cursor ? f->cursor : INT64_MAX, most);
    for (int64_t count = 0, number = 0; db_next(db, row); count++) {
        if (count == f->limit)
            return sorted ? f->cursor + count : number;
        number = row_integer(row, 0);
        buffer_append(numbers, &number, sizeof number);
    }
    return 0;
}
