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
    " created_at, started_at, finished_at, warning_count, checks_passed, checks_total,"                    \
    " runs, (SELECT rows FROM series s WHERE s.id = runs), live FROM experiments"

static ExperimentRecord read_summary(Row *row)
{
    ExperimentRecord found = {
        .standing = {.number = row_integer(row, 0),
                     .progress = sqlite3_column_double(row, 4),
                     .series = row_integer(row, 5),
                     .samples = row_integer(row, 6),
                     .runs = row_integer(row, 21),
                     .run_count = row_integer(row, 22),
                     .private = row_integer(row, 7)},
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
        .checks_passed = row_integer(row, 19),
        .checks_total = row_integer(row, 20),
        .live = row_integer(row, 23),
    };
    Standing *standing = &found.standing;
    snprintf(standing->id, sizeof standing->id, "%s", row_text(row, 1));
    snprintf(standing->owner, sizeof standing->owner, "%s", row_text(row, 2));
    while (standing->stage < STAGE_CANCELLED && strcmp(STAGE_NAMES[standing->stage], row_text(row, 3)) != 0)
        standing->stage++;
    return found;
}

static bool visit_row(Db *db, Row *row, const Caller *caller, ExperimentVisitor visit, void *context)
{
    if (!db_next(db, row))
        return false;
    ExperimentRecord found = read_summary(row);
    bool seen = caller_sees(caller, found.standing.owner, found.standing.private);
    if (seen)
        visit(context, &found);
    return seen;
}

bool experiment_find(Db *db, const Caller *caller, const char *id, ExperimentVisitor visit, void *context)
{
    return visit_row(db, db_query(db, SUMMARY " WHERE id = ?", "t", id), caller, visit, context);
}

bool experiment_find_number(Db *db, const Caller *caller, int64_t number, ExperimentVisitor visit,
                            void *context)
{
    return visit_row(db, db_query(db, SUMMARY " WHERE number = ?", "i", number), caller, visit, context);
}

StoreStatus experiment_visit(Store *store, const Caller *caller, const char *id, ExperimentVisitor visit,
                             void *context)
{
    Db *db = store_begin_read(store);
    return store_end_read(store, db,
                          experiment_find(db, caller, id, visit, context) ? STORE_OK : STORE_MISSING);
}

static void copy_standing(void *standing, const ExperimentRecord *experiment)
{
    *(Standing *)standing = experiment->standing;
}

StoreStatus experiment_standing(Store *store, const Caller *caller, const char *id, Standing *standing)
{
    return experiment_visit(store, caller, id, copy_standing, standing);
}

size_t experiment_read_text(Db *db, int64_t number, StoredText text, size_t offset, size_t most, Buffer *out)
{
    /* typeof() does not load the text. */
#define PLACE(table, column)                                                                    \
    {                                                                                           \
        table, column, "SELECT typeof(" column ") = 'text' FROM " table " WHERE experiment = ?" \
    }
    static const struct {
        const char *table, *column, *exists;
    } places[] = {
        [TEXT_WARNINGS] = PLACE("outcomes", "warnings"),
        [TEXT_RESULT] = PLACE("outcomes", "result"),
        [TEXT_DEFINITION] = PLACE("definitions", "submitted"),
        [TEXT_RESOLVED] = PLACE("definitions", "resolved"),
    };
#undef PLACE
    if (!db_integer(db, places[text].exists, "i", number))
        return 0;
    return db_slice(db, places[text].table, places[text].column, number, offset, most, out);
}

StoreStatus experiment_by_key(Db *db, const char *owner, const KeyedRequest *request, char id[ID_SIZE])
{
    /* A record from before the first privacy was kept agrees with a request that states none. */
    Row *row = db_query(
        db,
        "SELECT id, fingerprint = ?1 AND iif(?2 < 0, default_private IS first_private,"
        " ?2 = coalesce(first_private, private)) FROM experiments WHERE owner = ?3 AND idempotency_key = ?4",
        "bntt", request->fingerprint, sizeof request->fingerprint, request->private, owner, request->key);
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
    /* The definitions say so too, so that whatever is run from them is as private. */
    if (labels->private > 0)
        db_run(db,
               "UPDATE definitions SET resolved = json_set(resolved, '$.private', json('true')),"
               " submitted = json_set(submitted, '$.private', json('true')) WHERE experiment = ?",
               "i", labels->number);
    if (labels->private == 0)
        db_run(db,
               "UPDATE definitions SET resolved = json_remove(resolved, '$.private'),"
               " submitted = json_remove(submitted, '$.private') WHERE experiment = ? AND resolved ->> "
               "'private'",
               "i", labels->number);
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
           " engine_version, shards, created_at, idempotency_key, fingerprint, default_private, "
           "checks_total, first_private)"
           " VALUES (?, ?, ?, 'queued', ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?3)",
           "ttnttttttiitbni", id, s->owner, s->private, s->name, s->tags, s->plant, s->controller, s->study,
           ENGINE_VERSION, (int64_t)s->shards, moment_now(), s->keyed.key, s->keyed.fingerprint,
           s->keyed.key ? sizeof s->keyed.fingerprint : 0, s->private_by_default, (int64_t)s->checks);
    int64_t number = sqlite3_last_insert_rowid(db_handle(db));
    db_run(db, "INSERT INTO definitions (experiment, datasets, resolved, submitted) VALUES (?, ?, ?, ?)",
           "ittt", number, s->datasets, s->resolved, s->definition);
    db_run(db, "UPDATE experiments SET bytes = ? WHERE number = ?", "ii",
           length(s->resolved) + length(s->definition), number);
    if (s->datasets)
        db_run(db,
               "INSERT INTO dataset_uses (experiment, dataset) SELECT ?, key FROM json_each(?)"
               " WHERE key IN (SELECT id FROM datasets)",
               "it", number, s->datasets);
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

void experiment_add_part(Db *db, int64_t number, size_t shard, const Buffer *part)
{
    if (db_run(db,
               "INSERT OR IGNORE INTO parts SELECT number, ?, ? FROM experiments WHERE number = ? AND "
               "finished_at IS NULL",
               "ibi", (int64_t)shard, part->data, part->size, number))
        db_run(db,
               "UPDATE experiments SET bytes = bytes + ?1, part_bytes = part_bytes + ?1 WHERE number = ?2",
               "ii", (int64_t)part->size, number);
}

void experiment_drop_parts(Db *db, int64_t number)
{
    db_run(
        db,
        "UPDATE experiments SET bytes = bytes - part_bytes, part_bytes = 0 WHERE number = ? AND part_bytes",
        "i", number);
}

bool experiment_end(Db *db, int64_t number, const Ending *ending)
{
    if (!db_run(
            db,
            "UPDATE experiments SET status = ?, progress = ?, error = ?, warning_count = ?, finished_at = ?,"
            " bytes = bytes + ?, runs = nullif(?, 0) WHERE number = ? AND finished_at IS NULL",
            "tdtiiiii", STAGE_NAMES[ending->stage], ending->progress, ending->error, ending->warning_count,
            moment_now(), length(ending->result) + length(ending->warnings), ending->runs, number))
        return false;
    if (ending->result || ending->warnings)
        db_run(db, "INSERT INTO outcomes (experiment, warnings, result) VALUES (?, ?, ?)", "itt", number,
               ending->warnings, ending->result);
    series_keep(db, db_integer(db, "SELECT series FROM experiments WHERE number = ?", "i", number));
    if (ending->result)
        db_run(db,
               "UPDATE experiments SET checks_passed = (SELECT count(*) FROM json_each(?, '$.checks') WHERE "
               "value ->> 'passed')"
               " WHERE number = ? AND checks_total",
               "ti", ending->result, number);
    experiment_drop_parts(db, number);
    return true;
}
