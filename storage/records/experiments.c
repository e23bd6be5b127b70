#include "storage/records/experiments.h"

#include "storage/db/moment.h"
#include "storage/series/series.h"

#include <stdio.h>
#include <string.h>

enum { EXPIRED_AT_ONCE = 200 };

const char *const STAGE_NAMES[STAGE_COUNT + 1] = {"queued", "running", "succeeded", "failed", "cancelled"};

#define SUMMARY                                                                                            \
    "SELECT number, id, owner, status, progress, series, (SELECT rows FROM series s WHERE s.id = series)," \
    " private, name, plant, controller, study, engine_version, tags, error,"                               \
    " created_at, started_at, finished_at, warning_count"
enum { SUMMARY_COLUMNS = 19 };

static ExperimentRecord read_summary(Row *row)
{
    ExperimentRecord found = {
        .standing = {.number = row_integer(row, 0),
                     .progress = sqlite3_column_double(row, 4),
                     .series = row_integer(row, 5),
                     .samples = row_integer(row, 6)},
        .private = row_integer(row, 7),
        .name = row_text(row, 8),
        .plant = row_text(row, 9),
        .controller = row_text(row, 10),
        .study = row_text(row, 11),
        .engine_version = row_text(row, 12),
        .tags = row_text(row, 13),
        .error = row_text(row, 14),
        .created_at = row_integer(row, 15),
        .started_at = row_integer(row, 16),
        .finished_at = row_integer(row, 17),
        .warning_count = row_integer(row, 18),
    };
    Standing *standing = &found.standing;
    snprintf(standing->id, sizeof standing->id, "%s", row_text(row, 1));
    snprintf(standing->owner, sizeof standing->owner, "%s", row_text(row, 2));
    while (standing->stage < STAGE_CANCELLED && strcmp(STAGE_NAMES[standing->stage], row_text(row, 3)) != 0)
        standing->stage++;
    return found;
}

StoreStatus experiment_visit(Store *store, const Caller *caller, const char *id, bool in_full,
                             ExperimentVisitor visit, void *context)
{
    Db *db = store_begin_read(store);
    Row *row = db_query(db,
                        in_full ? SUMMARY ", submitted, resolved, warnings, result FROM experiments"
                                          " JOIN definitions ON definitions.experiment = number"
                                          " LEFT JOIN outcomes ON outcomes.experiment = number WHERE id = ?"
                                : SUMMARY " FROM experiments WHERE id = ?",
                        "t", id);
    if (!db_next(db, row))
        return store_end_read(store, db, STORE_MISSING);
    ExperimentRecord found = read_summary(row);
    if (!caller_sees(caller, found.standing.owner, found.private))
        return store_end_read(store, db, STORE_MISSING);
    if (in_full) {
        found.definition = row_text(row, SUMMARY_COLUMNS);
        found.resolved = row_text(row, SUMMARY_COLUMNS + 1);
        found.warnings = row_text(row, SUMMARY_COLUMNS + 2);
        found.result = row_text(row, SUMMARY_COLUMNS + 3);
    }
    visit(context, &found);
    return store_end_read(store, db, STORE_OK);
}

static void copy_standing(void *standing, const ExperimentRecord *experiment)
{
    *(Standing *)standing = experiment->standing;
}

StoreStatus experiment_standing(Store *store, const Caller *caller, const char *id, Standing *standing)
{
    return experiment_visit(store, caller, id, false, copy_standing, standing);
}

StoreStatus experiments_list(Store *store, const Caller *caller, const ExperimentFilter *filter,
                             ExperimentVisitor visit, void *context, int64_t *next)
{
    Db *db = store_begin_read(store);
    Row *row = db_query(
        db,
        SUMMARY " FROM experiments WHERE number < ?1 AND (NOT private OR ?2 OR owner = ?3)"
                " AND (?4 IS NULL OR status = ?4) AND (?5 IS NULL OR owner = ?5 COLLATE NOCASE)"
                " AND (?6 IS NULL OR instr(tags, json_quote(?6))"
                "   AND EXISTS (SELECT 1 FROM json_each(tags) WHERE value = ?6))"
                " AND (?7 IS NULL OR has_words(?7, name, tags, plant, controller, study, owner) OR id = ?7)"
                " ORDER BY number DESC LIMIT ?8",
        "inttttti", filter->before ? filter->before : INT64_MAX, caller->admin, caller->name, filter->status,
        filter->owner, filter->tag, filter->words, filter->limit + 1);
    *next = 0;
    for (int64_t count = 0, last = 0; db_next(db, row); count++) {
        ExperimentRecord found = read_summary(row);
        if (count == filter->limit)
            *next = last;
        else
            visit(context, &found);
        last = found.standing.number;
    }
    return store_end_read(store, db, STORE_OK);
}

StoreStatus experiment_by_key(Db *db, const char *owner, const char *key, const unsigned char *fingerprint,
                              char id[ID_SIZE])
{
    Row *row =
        db_query(db, "SELECT id, fingerprint = ? FROM experiments WHERE owner = ? AND idempotency_key = ?",
                 "btt", fingerprint, (size_t)FINGERPRINT_SIZE, owner, key);
    if (!db_next(db, row))
        return STORE_MISSING;
    snprintf(id, ID_SIZE, "%s", row_text(row, 0));
    return row_integer(row, 1) ? STORE_OK : STORE_CONFLICT;
}

typedef struct Labels {
    int64_t number;
    const char *name, *tags;
    int private;
} Labels;

static StoreStatus write_labels(Db *db, void *context)
{
    const Labels *labels = context;
    int changed = db_run(db,
                         "UPDATE experiments SET name = coalesce(?1, name), tags = coalesce(?2, tags),"
                         " private = iif(?3 < 0, private, ?3) WHERE number = ?4",
                         "ttni", labels->name, labels->tags, labels->private, labels->number);
    return changed ? STORE_OK : STORE_MISSING;
}

StoreStatus experiment_relabel(Store *store, int64_t number, const char *name, const char *tags, int private)
{
    return store_write(store, write_labels, &(Labels){number, name, tags, private});
}

typedef struct Expiry {
    int64_t moment;
    int count;
} Expiry;

static StoreStatus delete_expired(Db *db, void *context)
{
    Expiry *expiry = context;
    expiry->count = db_run(db,
                           "DELETE FROM experiments WHERE number IN"
                           " (SELECT number FROM experiments WHERE finished_at < ? LIMIT ?)",
                           "in", expiry->moment, EXPIRED_AT_ONCE);
    return STORE_OK;
}

int experiments_expire(Store *store, int64_t moment)
{
    Expiry expiry = {.moment = moment};
    return store_write(store, delete_expired, &expiry) ? 0 : expiry.count;
}

static int64_t length(const char *text)
{
    return text ? (int64_t)strlen(text) : 0;
}

int64_t experiment_insert(Db *db, const Submission *submission, const char *id)
{
    const Submission *s = submission;
    db_run(db,
           "INSERT INTO experiments (id, owner, private, status, name, tags, plant, controller, study,"
           " engine_version, shards, created_at, idempotency_key, fingerprint)"
           " VALUES (?, ?, ?, 'queued', ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
           "ttnttttttiitb", id, s->owner, s->private, s->name, s->tags, s->plant, s->controller, s->study,
           ENGINE_VERSION, (int64_t)s->shards, moment_now(), s->idempotency_key, s->fingerprint,
           s->idempotency_key ? sizeof s->fingerprint : 0);
    int64_t number = sqlite3_last_insert_rowid(db_handle(db));
    db_run(db, "INSERT INTO definitions (experiment, datasets, resolved, submitted) VALUES (?, ?, ?, ?)",
           "ittt", number, s->datasets, s->resolved, s->definition);
    db_run(db, "UPDATE experiments SET bytes = ? WHERE number = ?", "ii",
           length(s->resolved) + length(s->definition), number);
    if (s->datasets)
        db_run(db, "INSERT INTO dataset_uses (experiment, dataset) SELECT ?, key FROM json_each(?)", "it",
               number, s->datasets);
    return number;
}

bool experiment_start(Db *db, int64_t number)
{
    return db_run(db,
                  "UPDATE experiments SET status = 'running', started_at = coalesce(started_at, ?)"
                  " WHERE number = ? AND finished_at IS NULL",
                  "ii", moment_now(), number);
}

bool experiment_set_series(Db *db, int64_t number, int64_t series)
{
    return db_run(db, "UPDATE experiments SET series = nullif(?, 0) WHERE number = ? AND finished_at IS NULL",
                  "ii", series, number);
}

bool experiment_end(Db *db, int64_t number, const Ending *ending)
{
    if (!db_run(
            db,
            "UPDATE experiments SET status = ?, progress = ?, error = ?, warning_count = ?, finished_at = ?,"
            " bytes = bytes + ? WHERE number = ? AND finished_at IS NULL",
            "tdtiiii", STAGE_NAMES[ending->stage], ending->progress, ending->error, ending->warning_count,
            moment_now(), length(ending->result) + length(ending->warnings), number))
        return false;
    if (ending->result || ending->warnings)
        db_run(db, "INSERT INTO outcomes (experiment, warnings, result) VALUES (?, ?, ?)", "itt", number,
               ending->warnings, ending->result);
    series_keep(db, db_integer(db, "SELECT series FROM experiments WHERE number = ?", "i", number));
    db_run(db, "DELETE FROM parts WHERE experiment = ?", "i", number);
    return true;
}
